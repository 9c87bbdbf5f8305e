"""Each count's likelihood for LOO, with the latent values that only its cell has integrated out.

Given those values a large count is fitted almost exactly, and importance sampling cannot undo that.
Given all else they add up to one normal term, so a quadrature in one dimension removes them.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from stzoo.models.stm.distributions import Field
from stzoo.models.stm.layout import Layout, trend
from stzoo.models.stm.parameters import BY_STRATUM, COEFFICIENTS, STRUCTURES
from stzoo.models.stm.prediction import values_of
from stzoo.results.container import Result
from stzoo.samplers.kernels.stm import field

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_MOST_STEPS = 50  # of Newton's method, which takes about four


def log_likelihoods(
    layout: Layout, posterior: Callable[..., xr.Dataset], idata: Result
) -> Callable[[slice], np.ndarray]:
    """A function that gives those of some observed cells, on (chain, draw, cell)."""
    scalars = "sigma2", *STRUCTURES[layout.structure].parameters, *BY_STRATUM
    names = *COEFFICIENTS, *scalars, "level", "alpha", "delta"
    values, cells = values_of(posterior(idata, *names)), np.flatnonzero(layout.observed)
    shape = values["mu"].shape[:2]

    def of(chosen: slice) -> np.ndarray:
        at, rows = cells[chosen], []
        y, at_risk = layout.events.take(at), layout.at_risk.take(at)
        for index in np.ndindex(shape):
            moments = given_the_others(layout, {name: x[index] for name, x in values.items()})
            rows.append(log_marginal(layout.family, y, at_risk, *(x.take(at) for x in moments)))
        return np.reshape(rows, (*shape, -1))

    return of


def given_the_others(layout: Layout, draw: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each predictor's mean and variance, given all but its cell's own latent values.

    Those are its noise, its delta, and its alpha if there is a single stratum.
    """
    mean = np.zeros(layout.shape) + draw.get("alpha", 0.0) + draw.get("delta", 0.0)
    mean += trend(draw, np.arange(1, layout.shape[1] + 1), layout.filled_covariates)
    variance, own = np.full(layout.shape, draw["sigma2"]), {}
    if layout.form.by_stratum:
        own["delta"] = Field(field.SEPARABLE, layout.graph, *(draw.get(x, 0.0) for x in BY_STRATUM))
    if layout.shape[0] == 1 and layout.kind not in (field.NONE, field.ADDITIVE, field.REGIONAL):
        scale = draw[STRUCTURES[layout.structure].parameters[0]]
        phi = 1.0 if layout.kind == field.RANDOM_WALK else draw.get("phi", 0.0)
        own["alpha"] = Field(layout.kind, layout.car, scale, draw.get("rho", 0.0), phi)
    for name, prior in own.items():
        centre, spread = prior.conditionals(draw[name])
        mean += centre - draw[name]
        variance += spread
    return mean, variance


def log_marginal(
    family: str, y: np.ndarray, at_risk: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Of counts whose predictors are normal, by Gauss-Hermite quadrature around each one's mode."""
    is_poisson, sd = family == "poisson", np.sqrt(variance)
    z = np.zeros(len(y))  # the predictor is mean + sd z
    for _ in range(_MOST_STEPS):
        risk = (np.exp if is_poisson else special.expit)(mean + sd * z)
        curvature = 1 + variance * at_risk * (risk if is_poisson else risk * (1 - risk))
        step = (sd * (y - at_risk * risk) - z) / curvature
        z += step / np.maximum(1, sd * abs(step))  # a longer step could overshoot
        if (curvature * step**2 < 1e-4).all():
            break
    nodes = z + _NODES[:, None] / np.sqrt(curvature)
    x = mean + sd * nodes
    if is_poisson:
        terms = y * x - at_risk * np.exp(x) + y * np.log(at_risk) - special.gammaln(y + 1)
    else:
        ways = -np.log1p(at_risk) - special.betaln(at_risk - y + 1, y + 1)
        terms = y * x - at_risk * np.logaddexp(0, x) + ways
    terms += (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None] - nodes**2 / 2
    return np.asarray(special.logsumexp(terms, axis=0) - np.log(2 * np.pi * curvature) / 2)
