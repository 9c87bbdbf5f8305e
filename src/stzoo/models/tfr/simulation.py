"""Fertility histories drawn from the model. Symbols are those of `stzoo.TFR`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.inputs.periods import Period, Timeline
from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.parameters import COMPONENT, LEAST_U, MOST_U, parameters_for
from stzoo.models.tfr.phases import NONE, PHASE2_START, PHASE3_START
from stzoo.models.tfr.reading import MOST_RATE
from stzoo.models.tfr.trajectories import truncated_normal
from stzoo.priors.resolve import numbers_for

# Round numbers near the posterior for the UN's five-year estimates.
_FIVE_YEAR = {
    **{"chi": -1.6, "psi": 0.9, "alpha": [-1.1, 0.4, 1.5], "delta": [0.9, 0.9, 0.9]},
    **{"Delta4": 0.7, "delta4": 1.3, "m_tau": -0.2, "s_tau": 0.3},
    **{"a": 0.03, "b": 0.03, "S": 4.0, "sigma0": 0.23, "c1975": 1.5},
    **{"mu": 1.8, "rho": 0.85, "sigma_mu": 0.1, "sigma_rho": 0.1, "sigma_eps": 0.09},
}
_ANNUAL = _FIVE_YEAR | {
    **{"a": 0.005, "b": 0.005, "sigma0": 0.06, "phi": 0.6, "m_tau": -0.03, "s_tau": 0.05},
    **{"rho": 0.95, "sigma_rho": 0.03, "sigma_eps": 0.04},
}
_EARLY_SHARE = 0.3
# Recovery starts by a rule on the rates alone, so that the phases say nothing of the parameters.
_RECOVERS_BELOW = 1.8


def simulate(
    countries: int, periods: int, annual: bool, truth: Mapping[str, Any], rng: np.random.Generator
) -> tuple[pd.DataFrame, xr.Dataset]:
    world = _world(annual, truth)
    own = _draw_countries(world, countries, annual, rng)
    timeline = Timeline(Period(1950, 0), 1) if annual else Timeline(Period(1950, 5), 5)
    early = rng.random(countries) < _EARLY_SHARE
    tau = np.where(early, NONE, rng.integers(0, max(periods // 2, 1), countries))
    rates = np.empty((countries, periods))
    rates[:, 0] = np.where(early, rng.uniform(2, 4.5, countries), own["U"])
    lam = _run(rates, tau, {**world, **own}, timeline, rng)

    labels: list[Any] = [f"Country {row + 1:0{len(str(countries))}}" for row in range(countries)]
    histories = Histories(labels, timeline, rates, tau, lam, np.ones(countries, dtype=bool))
    table = histories.to_dataset()["tfr"].rename(place="country").to_dataframe()
    phases = histories.phase_table()[[PHASE2_START, PHASE3_START]].astype(object)
    known = xr.Dataset(
        {name: ((COMPONENT,) * np.ndim(value), value) for name, value in world.items()}
        | {name: (("country", "segment")[: value.ndim], value) for name, value in own.items()}
        | {name: ("country", phases[name].to_numpy()) for name in phases},
        {"country": labels, COMPONENT: [1, 2, 3], "segment": [1, 2, 3, 4]},
    )
    return table.dropna().reset_index(), known


def _world(annual: bool, truth: Mapping[str, Any]) -> dict[str, Any]:
    usual: dict[str, Any] = _ANNUAL if annual else _FIVE_YEAR
    parameters = parameters_for(annual, True, False, np.array([]))
    world = numbers_for({name: parameters[name] for name in usual}, usual, truth)
    return world | {name: np.broadcast_to(world[name], 3).copy() for name in ("alpha", "delta")}


def _draw_countries(
    world: Mapping[str, Any], count: int, annual: bool, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    def truncated(name: str, upper: float) -> np.ndarray:
        mean, sd = np.full(count, world[name]), world[f"sigma_{name}"]
        return truncated_normal(mean, sd, 0, np.full(count, upper), rng.random(count))

    start = rng.uniform(LEAST_U, MOST_U, count)
    d_logit = rng.normal(world["chi"], world["psi"], count)
    end_logit = rng.normal(world["Delta4"], world["delta4"], count)
    gamma = rng.normal(world["alpha"], world["delta"], (count, 3))
    return {
        "d": formulas.pace(d_logit, formulas.rules_for(annual, paper=False)),
        "U": start,
        "Delta": formulas.segments(start, end_logit, gamma),
        "mu_c": truncated("mu", np.inf),
        "rho_c": truncated("rho", 1),
    }


def _run(
    rates: np.ndarray,
    tau: np.ndarray,
    values: Mapping[str, Any],
    timeline: Timeline,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill `rates` from its first column, and return each lambda.

    The model's noise is unbounded, so a series that leaves the possible rates ends there.
    """
    rules = formulas.rules_for(timeline.step == 1, paper=False)
    lam, residual = np.full(len(rates), NONE), np.zeros(len(rates))
    for time in range(rates.shape[1] - 1):
        f = rates[:, time]
        lam = np.where((lam == NONE) & (f < _RECOVERS_BELOW), time, lam)
        step = {"level": f, "first": tau == time}
        step["before_1975"] = timeline.start(time) < formulas.CALMER_FROM
        mean, sd = formulas.step_noise(step, values, rules.least_sd)
        shock = rng.standard_normal(len(rates))
        residual = np.where(time < tau, 0, values.get("phi", 0) * residual + mean + sd * shock)
        fall = formulas.decrement(f, values["d"], values["U"], values["Delta"], rules)
        recovered = values["mu_c"] + values["rho_c"] * (f - values["mu_c"])
        following = np.select(
            [time < tau, lam == NONE],
            [f, f - fall + residual],
            recovered + values["sigma_eps"] * shock,
        )
        rates[:, time + 1] = np.where((following > 0) & (following <= MOST_RATE), following, np.nan)
    return lam
