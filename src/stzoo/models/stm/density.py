"""STM's joint density, with the equation numbers of section 4.1 of Zhang et al.

Symbols are those of `stzoo.STM`. The Freeman-Tukey transform (1) has already given eta.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.inputs.cells import CELL
from stzoo.models.stm.car import CAR
from stzoo.models.stm.distributions import (
    DampedTrend,
    FromZeroCAR,
    RandomWalkCAR,
    RegionalCAR,
    SeparableCAR,
)
from stzoo.models.stm.layout import Layout, trend
from stzoo.priors.variables import PriorsInForce


def add_variables(
    pm_model: pm.Model, layout: Layout, priors: PriorsInForce, prior_only: bool
) -> None:
    """The priors (7), then the random effect, then the response."""
    parameters = {name: priors.variable(name) for name in priors.declared}
    effects = random_effect(layout, parameters)[None]
    if layout.form.has_level:
        parameters["level"] = level(parameters)
    if layout.form.by_stratum:
        effects = effects + field_by_stratum(layout, parameters)
    if not prior_only:
        pm_model.add_coord("cell", layout.cell_labels())
        response(layout, parameters, effects, priors.declared["sigma2"] != 0)


def response(layout: Layout, parameters: Mapping[str, Any], effects: Any, has_noise: bool) -> None:
    """(3) eta ~ N(mu + beta t + alpha, sigma2).

    Other forms put a level in the place of beta t, add delta to alpha, or add to sigma2. For
    counts, the log rate or the log odds takes eta's place.
    """
    t, seen = np.arange(1.0, layout.shape[1] + 1), np.nonzero(layout.observed)
    mean = trend(parameters, t, layout.filled_covariates) + effects
    sd = pt.sqrt(parameters["sigma2"])
    if not layout.has_counts:
        if layout.form.sampling_error:
            sd = pt.sqrt(parameters["sigma2"] + layout.sampling_variance[seen])
        pm.Normal("eta", mean[seen], sd, observed=layout.eta[seen], dims="cell")
    elif has_noise:
        counts(layout, pm.Normal(layout.predictor, mean, sd, dims=CELL)[seen])
    else:
        counts(layout, pm.Deterministic(layout.predictor, mean, dims=CELL)[seen])


def counts(layout: Layout, predictor: Any) -> None:
    """y ~ Poisson(at_risk exp(log_rate)), or Binomial(at_risk, logistic(log_odds))."""
    name = "births" if "women" in layout.inputs else "y"
    y, at_risk = layout.events[layout.observed].astype("int64"), layout.at_risk[layout.observed]
    if layout.family == "poisson":
        pm.Poisson(name, at_risk * pt.exp(predictor), observed=y, dims="cell")
    else:
        pm.Binomial(name, at_risk.astype("int64"), logit_p=predictor, observed=y, dims="cell")


def random_effect(layout: Layout, parameters: Mapping[str, Any]) -> Any:
    """alpha, on (time, region). The sub-models of section 4.1.2 hold rho or phi at zero."""
    zero, car = pt.constant(0.0, dtype="float64"), layout.car
    rho, phi = parameters.get("rho", zero), parameters.get("phi", zero)
    match layout.structure:
        case "regional":  # (4) alpha[t] = diag(phi) alpha[t-1] + N(0, omega2 D(rho))
            return RegionalCAR("alpha", car, parameters["omega2"], rho, phi)
        case "random_walk":  # (4) with every phi at 1
            return RandomWalkCAR("alpha", car, parameters["omega2"], rho)
        case "from_zero":  # (4) with one phi, and alpha[0] = 0
            return FromZeroCAR("alpha", car, parameters["omega2"], rho, phi)
        case "full" | "spatial" | "temporal":  # (5) alpha ~ N(0, tau2 A(phi) (x) D(rho))
            return SeparableCAR("alpha", car, parameters["tau2"], rho, phi)
        case "additive":  # u[s] + v[t], each with one factor of (5)
            u = SeparableCAR("u", car, parameters["tau2"], rho, zero, ("region",))
            v = SeparableCAR("v", CAR.islands(1), parameters["tau2_time"], zero, phi, ("time",))
            return pm.Deterministic("alpha", u[None, :] + v[:, None], dims=("time", "region"))
    return pt.zeros(layout.shape[1:])


def field_by_stratum(layout: Layout, parameters: Mapping[str, Any]) -> Any:
    """delta[g] ~ N(0, tau2_stratum A(phi_stratum) (x) D(rho_stratum)): the paper's footnote 1."""
    tau2, phi = parameters["tau2_stratum"], parameters.get("phi_stratum", 0.0)
    return SeparableCAR("delta", layout.graph, tau2, parameters.get("rho_stratum", 0.0), phi, CELL)


def level(parameters: Mapping[str, Any]) -> Any:
    """level[g,t] = level[g,t-1] + slope[g,t] + N(0, omega2_level). A random walk has no slope."""
    of_slope = parameters.get("omega2_slope", 0.0), parameters.get("damping", 0.0)
    return DampedTrend("level", parameters["omega2_level"], *of_slope)
