"""The distribution of the past rates that are latent. Symbols are those of `stzoo.TFR`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.phases import NONE
from stzoo.priors.structured import only_if, structured
from stzoo.samplers.kernels.tfr.decline_density import Rules

LATENT, LATENT_RATE = "tfr_latent", "latent_rate"
#: Of a first rate. Under a flat prior, a past that no estimate reaches runs to impossible rates.
FIRST_SD = 1.0
_LARGE = 5000  # rates, whose draws are then kept in single precision
_OF_THE_WORLD = ("a", "b", "S", "sigma0", "c1975", "phi", "m_tau", "s_tau", "sigma_eps")


def LatentRates(
    histories: Histories, own: Mapping[str, Any], hyper: Mapping[str, Any], rules: Rules
) -> Any:
    """Every rate of these countries, which have no gaps, by country and then period.

    The first is normal around the data's, and the others follow their phases. U is f[tau] where
    there is a tau. `own` has their ``d``, ``U``, ``Delta4_logit``, ``gamma``, ``mu_c``, ``rho_c``.
    """
    parents = {**own, **{name: hyper[name] for name in _OF_THE_WORLD if name in hyper}}
    start = histories.rates[histories.cells]

    def by_name(function: Callable[..., Any], given: Any, values: Any) -> Any:
        return function(histories, rules, dict(zip(parents, values, strict=True)), given)

    variable = structured(
        LATENT,
        list(parents.values()),
        lambda value, *values: by_name(_log_density, value, values),
        lambda *values: by_name(_draw, values[-1], values[:-1]),
        (LATENT_RATE,),
        start,
    )
    if len(start) > _LARGE:
        variable.tag.stored_as = np.dtype("float32")
    return variable


def _log_density(histories: Histories, rules: Rules, given: Mapping[str, Any], value: Any) -> Any:
    f = pt.zeros(histories.rates.shape)[histories.cells].set(value)
    everyone = np.arange(len(histories.countries))
    start = pt.where(histories.tau == NONE, given["U"], f[everyone, histories.tau])
    delta = formulas.segments(start, given["Delta4_logit"], given["gamma"], pt)
    means_and_sds = (
        (histories.waiting_steps, lambda steps, level, _: (level, given["s_tau"])),
        (
            histories.decline_steps,
            partial(
                formulas.decline_step,
                curve=(given["d"], start, delta),
                world=given,
                rules=rules,
                xp=pt,
            ),
        ),
        (
            histories.recovery_steps,
            lambda steps, level, _: formulas.recovery_step(steps, level, given),
        ),
    )
    total = pm.logp(
        pm.Normal.dist(histories.first_rates, FIRST_SD), f[everyone, histories.first]
    ).sum()
    for steps, mean_and_sd in means_and_sds:
        if len(steps):
            rows, times = steps["row"].to_numpy(), steps["time"].to_numpy()
            level, following = f[rows, times], f[rows, times + 1]
            total += pm.logp(pm.Normal.dist(*mean_and_sd(steps, level, following)), following).sum()
    return only_if(total, start > delta[:, 3])


def _draw(
    histories: Histories, rules: Rules, given: Mapping[str, Any], rng: np.random.Generator
) -> np.ndarray:
    f = np.zeros(histories.rates.shape)
    first = rng.normal(histories.first_rates, FIRST_SD)
    start, residual = np.array(given["U"], dtype=float), np.zeros(len(f))
    for time in range(f.shape[1]):
        level = f[:, time] = np.where(time <= histories.first, first, f[:, time])
        start = np.where(time == histories.tau, level, start)
        delta = formulas.segments(start, given["Delta4_logit"], given["gamma"])
        step = {"level": level, "first": time == histories.tau}
        step["before_1975"] = histories.timeline.start(time) < formulas.CALMER_FROM
        mean, sd = formulas.step_noise(step, given, rules.least_sd)
        shock, is_waiting = (
            rng.standard_normal(len(f)),
            time < np.maximum(histories.tau, histories.first),
        )
        residual = np.where(is_waiting, 0, given.get("phi", 0) * residual + mean + sd * shock)
        f[:, time + 1 : time + 2] = np.select(
            [is_waiting, (histories.lam == NONE) | (time < histories.lam)],
            [
                level + given["s_tau"] * shock,
                level - formulas.decrement(level, given["d"], start, delta, rules) + residual,
            ],
            given["mu_c"] + given["rho_c"] * (level - given["mu_c"]) + given["sigma_eps"] * shock,
        )[:, None]
    return f[histories.cells]
