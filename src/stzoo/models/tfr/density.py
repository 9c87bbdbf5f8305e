"""TFR's joint density, in the order of Online Resource 1 of Alkema et al. (2011).

Symbols are those of `stzoo.TFR`. `formulas` has the functions that projections share with it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.tfr import formulas
from stzoo.models.tfr.distributions import LATENT, LATENT_RATE, LatentRates
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.parameters import COMPONENT, EARLY_COUNTRY
from stzoo.models.tfr.phases import NONE
from stzoo.models.tfr.surveys import ESTIMATE, Surveys
from stzoo.priors.families import support_of
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.kernels.tfr.decline_density import Rules

RECOVERING_COUNTRY = "phase3_country"


def add_variables(
    pm_model: pm.Model,
    histories: Histories,
    surveys: Surveys | None,
    priors: PriorsInForce,
    rules: Rules,
    prior_only: bool,
) -> None:
    """The parts below, from the hyperparameters down. `histories` has the pooled countries."""
    pm_model.add_coords(
        {"country": histories.countries, COMPONENT: [1, 2, 3], "segment": [1, 2, 3, 4]}
    )
    hyper = {name: priors.variable(name) for name in priors.declared if name != "U"}
    own = {"U": start_of_decline(pm_model, histories, priors), **decline_curves(hyper, rules)}
    own |= {f"{x}_c": own_recovery(pm_model, histories, hyper, x) for x in ("mu", "rho")}
    exact = np.arange(len(histories.countries))
    if surveys is not None:
        rates = uncertain_past(pm_model, surveys, own, hyper, rules, prior_only)
        own["U"] = pt.where(histories.tau == NONE, own["U"], rates[exact, histories.tau])
        exact = np.setdiff1d(exact, surveys.rows)
    start = pm.Deterministic("U", own["U"], dims="country")
    delta = formulas.segments(start, own["Delta4_logit"], own["gamma"], pt)
    delta = pm.Deterministic("Delta", delta, dims=("country", "segment"))
    if len(histories.early) and support_of(priors.declared["U"]).lower < formulas.MOST_DELTA4:
        pm.Potential("decline_ends_below_its_start", pt.where(start > delta[:, 3], 0.0, -np.inf))
    if not prior_only:
        decline(pm_model, histories, exact, hyper, (own["d"], start, delta), rules)
        recovery(pm_model, histories, exact, own | hyper)


def decline(
    pm_model: pm.Model,
    histories: Histories,
    exact: np.ndarray,
    hyper: dict[str, Any],
    curve: Any,
    rules: Rules,
) -> None:
    """Phase II: f[t+1] = f[t] - g(f[t]) + noise. The noise's sd has c1975 of equation (1)."""
    steps = histories.decline_steps[histories.decline_steps["row"].isin(exact)]
    if not len(counted := np.flatnonzero(steps["counted"])):
        return
    f, following = pt.constant(steps["level"].to_numpy()), steps["next"].to_numpy()
    mean, sd = formulas.decline_step(steps, f, following, curve, hyper, rules, pt)
    pm_model.add_coord("phase2_step", histories.step_labels(steps.iloc[counted]))
    pm.Normal(
        "phase2_tfr", mean[counted], sd[counted], observed=following[counted], dims="phase2_step"
    )


def start_of_decline(pm_model: pm.Model, histories: Histories, priors: PriorsInForce) -> Any:
    """U is f[tau], or has a prior where the decline began before the data."""
    start = pt.constant(np.nan_to_num(histories.observed_start))
    if len(early := histories.early):
        pm_model.add_coord(EARLY_COUNTRY, histories.labels(early))
        start = start[early].set(priors.variable("U", name="U_early"))
    return start


def decline_curves(hyper: dict[str, Any], rules: Rules) -> dict[str, Any]:
    """The hierarchical part: each country's d, from the paper's d*, and its Delta4* and gamma."""
    d_logit = pm.Normal("d_logit", hyper["chi"], hyper["psi"], dims="country")
    end_logit = pm.Normal("Delta4_logit", hyper["Delta4"], hyper["delta4"], dims="country")
    gamma = pm.Normal("gamma", hyper["alpha"], hyper["delta"], dims=("country", COMPONENT))
    d = pm.Deterministic("d", formulas.pace(d_logit, rules, pt), dims="country")
    return {"d": d, "Delta4_logit": end_logit, "gamma": gamma}


def recovery(
    pm_model: pm.Model, histories: Histories, exact: np.ndarray, given: dict[str, Any]
) -> None:
    """Phase III, which follows bayesTFR: f[t+1] ~ N(mu_c + rho_c (f[t] - mu_c), sigma_eps)."""
    if (steps := histories.recovery_steps[histories.recovery_steps["row"].isin(exact)]).empty:
        return
    pm_model.add_coord("phase3_step", histories.step_labels(steps))
    mean, sd = formulas.recovery_step(steps, steps["level"].to_numpy(), given)
    pm.Normal("phase3_tfr", mean, sd, observed=steps["next"].to_numpy(), dims="phase3_step")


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


def uncertain_past(
    pm_model: pm.Model,
    surveys: Surveys,
    own: dict[str, Any],
    hyper: dict[str, Any],
    rules: Rules,
    prior_only: bool,
) -> Any:
    """Liu and Raftery (2020): estimate ~ N(f + bias, sd). Returns f on (country, period).

    With the likelihood off, nothing would hold the latent rates, so they stay at the data's.
    """
    latent, (rows, times) = surveys.latent, surveys.latent.cells
    pm_model.add_coord(LATENT_RATE, latent.cell_labels(rows, times))
    if prior_only:
        free = pm.Deterministic(LATENT, pt.constant(latent.rates[rows, times]), dims=LATENT_RATE)
    else:
        free = LatentRates(latent, {x: own[x][surveys.rows] for x in own}, hyper, rules)
    rates = pt.constant(np.nan_to_num(surveys.histories.rates))[surveys.rows[rows], times].set(free)
    if not prior_only:
        estimate, bias, sd = (surveys.table[name].to_numpy() for name in ("tfr", "bias", "sd"))
        mean = surveys.at_their_years(rates) + bias
        pm.Normal("estimated_tfr", mean, sd, observed=estimate, dims=ESTIMATE)
    return rates
