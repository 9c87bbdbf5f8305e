"""TFR's joint density, in the order of Online Resource 1 of Alkema et al. (2011).

Symbols are those of `stzoo.TFR`. `formulas` has the functions that projections share with it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.parameters import COMPONENT, EARLY_COUNTRY
from stzoo.priors.families import support_of
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.kernels.tfr.decline_density import Rules

RECOVERING_COUNTRY = "phase3_country"


def add_variables(
    pm_model: pm.Model, histories: Histories, priors: PriorsInForce, rules: Rules, prior_only: bool
) -> None:
    """The parts below, from the hyperparameters down. `histories` has the pooled countries."""
    pm_model.add_coords(
        {"country": histories.countries, COMPONENT: [1, 2, 3], "segment": [1, 2, 3, 4]}
    )
    hyper = {name: priors.variable(name) for name in priors.declared if name != "U"}
    start = start_of_decline(pm_model, histories, priors)
    d, delta = decline_curves(hyper, start, rules)
    if len(histories.early) and support_of(priors.declared["U"]).lower < formulas.MOST_DELTA4:
        pm.Potential("decline_ends_below_its_start", pt.where(start > delta[:, 3], 0.0, -np.inf))
    mu, rho = (own_recovery(pm_model, histories, hyper, name) for name in ("mu", "rho"))
    if not prior_only:
        decline(pm_model, histories, hyper, (d, start, delta), rules)
        recovery(pm_model, histories, mu, rho, hyper["sigma_eps"])


def decline(
    pm_model: pm.Model, histories: Histories, hyper: dict[str, Any], curve: Any, rules: Rules
) -> None:
    """Phase II: f[t+1] = f[t] - g(f[t]) + noise. The noise's sd has c1975 of equation (1)."""
    table = histories.decline_steps
    if not len(counted := np.flatnonzero(table["counted"])):
        return
    steps = {name: table[name].to_numpy() for name in table}
    f, rows = steps["level"], steps["row"]
    d, start, delta = (part[rows] for part in curve)
    expected = f - formulas.decrement(pt.constant(f), d, start, delta, rules, pt)
    mean, sd = formulas.step_noise(steps, hyper, rules.least_sd, pt)
    if histories.annual:
        residual_before = (steps["next"] - expected)[np.maximum(np.arange(len(table)) - 1, 0)]
        mean += hyper["phi"] * steps["follows"] * residual_before
    pm_model.add_coord("phase2_step", histories.step_labels(table.iloc[counted]))
    mean, observed = (expected + mean)[counted], steps["next"][counted]
    pm.Normal("phase2_tfr", mean, sd[counted], observed=observed, dims="phase2_step")


def start_of_decline(pm_model: pm.Model, histories: Histories, priors: PriorsInForce) -> Any:
    """U is f[tau], or has a prior where the decline began before the data."""
    start = pt.constant(np.nan_to_num(histories.observed_start))
    if len(early := histories.early):
        pm_model.add_coord(EARLY_COUNTRY, histories.labels(early))
        start = start[early].set(priors.variable("U", name="U_early"))
    return pm.Deterministic("U", start, dims="country")


def decline_curves(hyper: dict[str, Any], start: Any, rules: Rules) -> tuple[Any, Any]:
    """The hierarchical part: each country's d and Deltas, from the paper's d*, Delta4*, gamma."""
    d_logit = pm.Normal("d_logit", hyper["chi"], hyper["psi"], dims="country")
    end_logit = pm.Normal("Delta4_logit", hyper["Delta4"], hyper["delta4"], dims="country")
    gamma = pm.Normal("gamma", hyper["alpha"], hyper["delta"], dims=("country", COMPONENT))
    d = pm.Deterministic("d", formulas.pace(d_logit, rules, pt), dims="country")
    delta = formulas.segments(start, end_logit, gamma, pt)
    return d, pm.Deterministic("Delta", delta, dims=("country", "segment"))


def recovery(pm_model: pm.Model, histories: Histories, mu: Any, rho: Any, sd: Any) -> None:
    """Phase III, which follows bayesTFR: f[t+1] ~ N(mu_c + rho_c (f[t] - mu_c), sigma_eps)."""
    if (steps := histories.recovery_steps).empty:
        return
    rows, f, following = (steps[name].to_numpy() for name in ("row", "level", "next"))
    pm_model.add_coord("phase3_step", histories.step_labels(steps))
    mean = mu[rows] + rho[rows] * (f - mu[rows])
    pm.Normal("phase3_tfr", mean, sd, observed=following, dims="phase3_step")


def own_recovery(pm_model: pm.Model, histories: Histories, hyper: dict[str, Any], name: str) -> Any:
    """mu_c or rho_c. A country that has not begun to recover has the hyperparameter itself."""
    own = pt.full((len(histories.countries),), hyper[name])
    if f"sigma_{name}" in hyper and len(recovering := histories.recovering):
        pm_model.add_coord(RECOVERING_COUNTRY, histories.labels(recovering))
        mean, sd, upper = hyper[name], hyper[f"sigma_{name}"], 1.0 if name == "rho" else None
        free = pm.TruncatedNormal(
            f"{name}_phase3", mu=mean, sigma=sd, lower=0.0, upper=upper, dims=RECOVERING_COUNTRY
        )
        own = own[recovering].set(free)
    return pm.Deterministic(f"{name}_c", own, dims="country")
