"""STM's structures and parameters, with the default priors of Zhang et al."""

import math
from dataclasses import replace
from typing import NamedTuple

from pymc_extras.prior import Prior

from stzoo.models.common.spread import rounded
from stzoo.models.stm.car import CAR
from stzoo.priors.parameter import POSITIVE, Parameter, Support
from stzoo.priors.shorthand import inverse_gamma, log_normal
from stzoo.samplers.kernels.stm import field


class Structure(NamedTuple):
    kind: int  # as the kernels know it
    parameters: tuple[str, ...]
    equation: str


_STEP = "N(0, omega2 D)"
STRUCTURES = {
    "none": Structure(field.NONE, (), "alpha = 0"),
    "spatial": Structure(
        field.SEPARABLE, ("tau2", "rho"), "alpha[t] ~ N(0, tau2 D), independently"
    ),
    "temporal": Structure(
        field.SEPARABLE, ("tau2", "phi"), "alpha[, s] ~ N(0, tau2 A), independently"
    ),
    "full": Structure(field.SEPARABLE, ("tau2", "rho", "phi"), "alpha ~ N(0, tau2 A \u2297 D)"),
    "additive": Structure(
        field.ADDITIVE,
        ("tau2", "rho", "tau2_time", "phi"),
        "alpha[t, s] = u[s] + v[t],  u ~ N(0, tau2 D),  v ~ N(0, tau2_time A)",
    ),
    "random_walk": Structure(
        field.RANDOM_WALK, ("omega2", "rho"), f"alpha[t] = alpha[t-1] + {_STEP},  alpha[0] = 0"
    ),
    "regional": Structure(
        field.REGIONAL,
        ("omega2", "rho", "phi"),
        f"alpha[t] = diag(phi) alpha[t-1] + {_STEP}, stationary, with a phi for each region",
    ),
}
COEFFICIENTS = ("mu", "beta", "effect")


_LOG_SD = 2.0  # of a variance: its sd is within a factor of 7 of the centre, with probability 0.95


def _variance(name: str, meaning: str) -> Parameter:
    note = "This is the paper's. For value=, the default is log-normal and follows the data."
    return Parameter(name, meaning, inverse_gamma(2, 0.01), POSITIVE, unruled=(0,), note=note)


_CORRELATION = Prior("Uniform", lower=-1, upper=1)
PARAMETERS = (
    Parameter("mu", "each stratum's intercept", Prior("Flat"), dim="stratum"),
    Parameter("beta", "each stratum's trend a time step", Prior("Flat"), dim="stratum"),
    Parameter("effect", "each covariate's coefficient", Prior("Flat"), dim="covariate"),
    _variance("sigma2", "variance of the noise"),
    _variance("tau2", "marginal variance scale of alpha, or of u"),
    _variance("tau2_time", "variance of v (additive only)"),
    _variance("omega2", "variance scale of a step of alpha (random_walk and regional only)"),
    Parameter("rho", "spatial dependence; the graph sets its bounds", _CORRELATION, Support(-1, 1)),
    Parameter("phi", "autocorrelation over time", _CORRELATION, Support(-1, 1)),
)


def parameters_for(structure: str, sizes: dict[str, int], car: CAR) -> dict[str, Parameter]:
    used = {*COEFFICIENTS, "sigma2", *STRUCTURES[structure].parameters}
    used -= {"effect"} if "covariate" not in sizes else set()
    used -= {"rho"} if not len(car.ends) else set()
    parameters = {parameter.name: parameter for parameter in PARAMETERS if parameter.name in used}
    if "rho" in used:
        lower, upper = car.rho_bounds()
        prior = Prior("Uniform", lower=lower, upper=upper)
        parameters["rho"] = replace(parameters["rho"], default=prior, support=Support(lower, upper))
    if structure == "regional":
        parameters["phi"] = replace(parameters["phi"], dim="region")
    return {name: replace(p, size=sizes.get(p.dim or "", 1)) for name, p in parameters.items()}


def in_the_datas_unit(
    parameters: dict[str, Parameter], spread: float, noise: float
) -> dict[str, Parameter]:
    """`spread` is the variance about the trends, and `noise` that of its steps over time, halved.

    The paper's inverse gamma, scaled, would have a spike near zero. That makes a second mode, in
    which the field takes all of the noise.
    """
    has_memory = "phi" in parameters or "omega2" in parameters
    centres = {"sigma2": noise if has_memory else spread, "tau2": spread}
    return parameters | {
        name: replace(
            p,
            default=log_normal(rounded(math.log(centres.get(name, noise) / 2)), _LOG_SD),
            earlier=p.default,
        )
        for name, p in parameters.items()
        if p.support == POSITIVE
    }
