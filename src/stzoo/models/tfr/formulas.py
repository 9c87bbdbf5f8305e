"""The model's formulas. Each takes NumPy arrays, or PyTensor variables with ``xp=pytensor.tensor``.

Symbols are those of `stzoo.TFR`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from stzoo.samplers.kernels.tfr.decline_density import Rules

LEAST_DELTA4, MOST_DELTA4 = 1.0, 2.5
REPLACEMENT = 2.1
LEAST_SD = 0.04
CALMER_FROM = 1975  # steps that leave an earlier period have the extra noise c1975


def rules_for(annual: bool, paper: bool) -> Rules:
    years = 1 if annual else 5
    least_g, least_sd = (-math.inf, 0.0) if paper else (0.0, LEAST_SD)
    return Rules(0.05 * years, 0.5 * years, least_g, least_sd)


def _logistic(x: Any, xp: Any) -> Any:
    return 0.5 * (1 + xp.tanh(0.5 * x))


def pace(d_logit: Any, rules: Rules, xp: Any = np) -> Any:
    """d, from its logit."""
    return rules.least_d + (rules.most_d - rules.least_d) * _logistic(d_logit, xp)


def softmax(gamma: Any, xp: Any = np) -> Any:
    weights = xp.exp(gamma - gamma.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def segments(start: Any, end_logit: Any, gamma: Any, xp: Any = np) -> Any:
    """Delta_1 to Delta_4 along the last axis, from U, the logit of Delta_4 and the three gammas."""
    end = LEAST_DELTA4 + (MOST_DELTA4 - LEAST_DELTA4) * _logistic(end_logit, xp)
    upper = (start - end)[..., None] * softmax(gamma, xp)
    return xp.concatenate([upper, end[..., None]], axis=-1)


def decrement(f: Any, d: Any, start: Any, delta: Any, rules: Rules, xp: Any = np) -> Any:
    """g(f), given d, U and the four Deltas."""
    slope, tiny = 2 * math.log(9), 1e-100  # a share can round to zero under a vague prior
    bottom = _logistic(slope * ((f - delta[..., 3]) / (delta[..., 2] + tiny) - 0.5), xp)
    top = _logistic(slope * ((f - start) / (delta[..., 0] + tiny) + 0.5), xp)
    return xp.maximum(d * (bottom - top), rules.least_g) * (f > 1)


def noise_sd(f: Any, world: Mapping[str, Any], least_sd: float, xp: Any = np) -> Any:
    """sigma(f), without c1975."""
    above = f - world["S"]
    sd = world["sigma0"] - xp.where(above > 0, world["a"] * above, -world["b"] * above)
    return xp.maximum(sd, least_sd)


def step_noise(
    steps: Mapping[str, Any], world: Mapping[str, Any], least_sd: float, xp: Any = np
) -> tuple[Any, Any]:
    """The mean and sd of each Phase II step's noise, but for the autoregressive term."""
    sd = noise_sd(steps["level"], world, least_sd, xp)
    sd = sd * xp.where(steps["before_1975"], world["c1975"], 1.0)
    first = steps["first"]
    return xp.where(first, world["m_tau"], 0.0), xp.where(first, world["s_tau"], sd)


def decline_step(
    steps: Any, f: Any, following: Any, curve: Any, world: Mapping[str, Any], rules: Rules, xp: Any
) -> tuple[Any, Any]:
    """The mean and sd of each rate that follows f in Phase II.

    `steps` is a table like `Histories.decline_steps`, and `curve` has d, U and Delta by country.
    """
    columns = {name: steps[name].to_numpy() for name in steps} | {"level": f}
    d, start, delta = (part[columns["row"]] for part in curve)
    expected = f - decrement(f, d, start, delta, rules, xp)
    mean, sd = step_noise(columns, world, rules.least_sd, xp)
    if "phi" in world:
        residual_before = (following - expected)[np.maximum(np.arange(len(steps)) - 1, 0)]
        mean += world["phi"] * columns["follows"] * residual_before
    return expected + mean, sd


def recovery_step(steps: Any, f: Any, given: Mapping[str, Any]) -> tuple[Any, Any]:
    """The same in Phase III. `given` has mu_c and rho_c by country, and sigma_eps."""
    mu, rho = (given[name][steps["row"].to_numpy()] for name in ("mu_c", "rho_c"))
    return mu + rho * (f - mu), given["sigma_eps"]
