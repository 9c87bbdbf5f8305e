"""Simulation-based calibration (Talts et al. 2018): the truth's rank among draws is uniform."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from stzoo.samplers.declared import PointFunction

_BINS = 5
_WARM_UP, _DRAWS = 5, 14


def calibrated(
    pm_model: pm.Model,
    step: Any,
    names: Sequence[str],
    observe: Callable[..., np.ndarray],
    quantities: Callable[..., Mapping[str, float]],
    replicates: int,
) -> pd.Series:
    """Each quantity's p-value.

    `observe(truth, rng)` draws data and gives them to the model, and `quantities(values, data)`
    says what to rank. Both take the values of the variables `names`.
    """
    variables, start = [pm_model[name] for name in names], pm_model.initial_point()
    read, ranks = PointFunction(pm_model, variables), []
    step.rng = rng = np.random.default_rng(2)
    for truth in zip(*pm.draw(variables, replicates, random_seed=1), strict=True):
        step.reset_tuning()
        step.stop_tuning()
        y, point, draws = observe(truth, rng), start, []
        for _ in range(_WARM_UP + _DRAWS):
            point, _stats = step.step(point)
            draws.append(quantities(read(point), y))
        ranks.append(ranks_of(quantities(truth, y), draws[_WARM_UP:], rng))
    return uniformity(ranks)


def ranks_of(
    truth: Mapping[str, float], draws: Sequence[Mapping[str, float]], rng: np.random.Generator
) -> dict[str, float]:
    """Each rank, spread evenly over (0, 1), with ties broken at random."""
    ranks = {}
    for name, true in truth.items():
        values = np.array([draw[name] for draw in draws])
        tied = np.isclose(values, true, rtol=1e-12, atol=0)
        below = ((values < true) & ~tied).sum()
        ranks[name] = (below + rng.random() * (tied.sum() + 1)) / (len(values) + 1)
    return ranks


def uniformity(ranks: Sequence[Mapping[str, Any]]) -> pd.Series:
    """Each quantity's p-value, from a chi-square test of its ranks."""
    return pd.DataFrame(ranks).apply(
        lambda column: stats.chisquare(np.histogram(column, _BINS, (0, 1))[0]).pvalue
    )
