"""TFR's joint density, as the variables of a `pm.Model`. Symbols are those of `stzoo.TFR`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.parameters import COMPONENT, EARLY_COUNTRY
from stzoo.priors.families import support_of
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.variables import create_variable
from stzoo.samplers.kernels.tfr.decline_density import Rules

RECOVERING_COUNTRY = "phase3_country"


def add_variables(
    pm_model: pm.Model,
    histories: Histories,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Declared],
    rules: Rules,
    prior_only: bool,
) -> None:
    """`histories` holds the pooled countries alone."""
    pm_model.add_coords(
        {"country": histories.countries, COMPONENT: [1, 2, 3], "segment": [1, 2, 3, 4]}
    )
    world = {
        name: create_variable(parameters[name], priors[name]) for name in priors if name != "U"
    }

    start = pt.constant(np.nan_to_num(histories.observed_start))
    if len(early := histories.early):
        pm_model.add_coord(EARLY_COUNTRY, histories.labels(early))
        start = start[early].set(create_variable(parameters["U"], priors["U"], "U_early"))
    start = pm.Deterministic("U", start, dims="country")
    d_logit = pm.Normal("d_logit", world["chi"], world["psi"], dims="country")
    end_logit = pm.Normal("Delta4_logit", world["Delta4"], world["delta4"], dims="country")
    gamma = pm.Normal("gamma", world["alpha"], world["delta"], dims=("country", COMPONENT))
    d = pm.Deterministic("d", formulas.pace(d_logit, rules, pt), dims="country")
    delta = formulas.segments(start, end_logit, gamma, pt)
    delta = pm.Deterministic("Delta", delta, dims=("country", "segment"))
    if len(early) and support_of(priors["U"]).lower < formulas.MOST_DELTA4:
        pm.Potential("decline_ends_below_its_start", pt.where(start > delta[:, 3], 0.0, -np.inf))

    mu, rho = (_own_recovery(pm_model, histories, world, name) for name in ("mu", "rho"))
    if not prior_only:
        _observe_decline(pm_model, histories, world, (d, start, delta), rules)
        _observe_recovery(pm_model, histories, mu, rho, world["sigma_eps"])


def _own_recovery(
    pm_model: pm.Model, histories: Histories, world: dict[str, Any], name: str
) -> Any:
    """mu_c or rho_c. A country that has not begun to recover has the world's."""
    own = pt.full((len(histories.countries),), world[name])
    if f"sigma_{name}" in world and len(recovering := histories.recovering):
        pm_model.add_coord(RECOVERING_COUNTRY, histories.labels(recovering))
        free = pm.TruncatedNormal(
            f"{name}_phase3",
            mu=world[name],
            sigma=world[f"sigma_{name}"],
            lower=0.0,
            upper=1.0 if name == "rho" else None,
            dims=RECOVERING_COUNTRY,
        )
        own = own[recovering].set(free)
    return pm.Deterministic(f"{name}_c", own, dims="country")


def _observe_decline(
    pm_model: pm.Model,
    histories: Histories,
    world: dict[str, Any],
    curve: tuple[Any, Any, Any],
    rules: Rules,
) -> None:
    table = histories.decline_steps
    if not len(counted := np.flatnonzero(table["counted"])):
        return
    steps = {name: table[name].to_numpy() for name in table}
    level, rows = steps["level"], steps["row"]
    d, start, delta = (part[rows] for part in curve)
    expected = level - formulas.decrement(pt.constant(level), d, start, delta, rules, pt)
    mean, sd = formulas.step_noise(steps, world, rules.least_sd, pt)
    if histories.annual:
        residual_before = (steps["next"] - expected)[np.maximum(np.arange(len(table)) - 1, 0)]
        mean += world["phi"] * steps["follows"] * residual_before
    pm_model.add_coord("phase2_step", histories.step_labels(table.iloc[counted]))
    mean, observed = (expected + mean)[counted], steps["next"][counted]
    pm.Normal("phase2_tfr", mean, sd[counted], observed=observed, dims="phase2_step")


def _observe_recovery(pm_model: pm.Model, histories: Histories, mu: Any, rho: Any, sd: Any) -> None:
    if (steps := histories.recovery_steps).empty:
        return
    rows, level, following = (steps[name].to_numpy() for name in ("row", "level", "next"))
    pm_model.add_coord("phase3_step", histories.step_labels(steps))
    mean = mu[rows] + rho[rows] * (level - mu[rows])
    pm.Normal("phase3_tfr", mean, sd, observed=following, dims="phase3_step")
