"""The distributions and transforms that a prior may use, and the values that each can take.

These lists are also all that a spec file or a stored fit can name, so neither can reach other code.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from pymc_extras.prior import Prior
from scipy.special import expit

from stzoo.priors.parameter import POSITIVE, REAL, UNIT, Support

_ON_THE_LINE = (
    *("Normal", "StudentT", "Cauchy", "Laplace", "Logistic", "SkewNormal", "SkewStudentT"),
    *("Gumbel", "Moyal", "ExGaussian", "AsymmetricLaplace", "Flat"),
)
_POSITIVE = (
    *("HalfNormal", "HalfCauchy", "HalfStudentT", "Exponential", "Gamma", "InverseGamma"),
    *("LogNormal", "Lognormal", "Weibull", "Wald", "ChiSquared", "Rice", "HalfFlat"),
)
#: A family with bounds of its own is listed with their defaults.
FAMILIES: dict[str, Support] = {
    **dict.fromkeys(_ON_THE_LINE, REAL),
    **dict.fromkeys(_POSITIVE, POSITIVE),
    **dict.fromkeys(("Beta", "Kumaraswamy", "LogitNormal", "Uniform", "Triangular"), UNIT),
    "TruncatedNormal": REAL,
    "Pareto": POSITIVE,
}
IMPROPER = ("Flat", "HalfFlat")

#: Each transform, and the values it accepts. Each is monotone on either side of zero.
TRANSFORMS: dict[str, tuple[Callable[[Any], Any], Support]] = {
    "sqrt": (np.sqrt, POSITIVE),
    "log": (np.log, POSITIVE),
    "reciprocal": (np.reciprocal, POSITIVE),
    "exp": (np.exp, REAL),
    "square": (np.square, REAL),
    "abs": (np.abs, REAL),
    "tanh": (np.tanh, REAL),
    "softplus": (lambda x: np.logaddexp(0, x), REAL),
    **dict.fromkeys(("sigmoid", "expit", "invlogit"), (expit, REAL)),
}


def support_before_transform(prior: Prior) -> Support:
    family = FAMILIES[prior.distribution]
    lower = prior.parameters.get("m" if prior.distribution == "Pareto" else "lower", family.lower)
    upper = prior.parameters.get("upper", family.upper)
    return Support(support_of(lower).lower, support_of(upper).upper)


def support_of(declared: Any) -> Support:
    """The smallest interval that holds all that a prior, a number or an array can be."""
    if not isinstance(declared, Prior):
        return Support(float(np.min(declared)), float(np.max(declared)))
    lower, upper, _ = support_before_transform(declared)
    if declared.transform is None:
        return Support(lower, upper)
    with np.errstate(all="ignore"):
        ends = TRANSFORMS[declared.transform][0](np.array([lower, upper, np.clip(0, lower, upper)]))
    return Support(float(ends.min()), float(ends.max()))


def needed_by(family: str, parameter: str) -> Support:
    """The values that one of a family's own parameters may take."""
    if parameter in ("lower", "upper", "c"):
        return REAL
    if parameter in ("mu", "alpha"):
        if family == "Beta" and parameter == "mu":
            return UNIT
        is_location = FAMILIES[family].lower == -inf or family.lower().startswith("log")
        return REAL if is_location else POSITIVE
    return POSITIVE


def nested(prior: Prior) -> dict[str, Prior]:
    """The priors on this prior's own parameters."""
    return {name: part for name, part in prior.parameters.items() if isinstance(part, Prior)}


def is_improper(declared: Any) -> bool:
    return isinstance(declared, Prior) and (
        declared.distribution in IMPROPER or any(map(is_improper, nested(declared).values()))
    )
