"""A trend with stationary AR(1) errors for each series, with its coefficients integrated out.

The scalars are every series' sigma2, then their rho, then for an exponential trend their growth.
"""

import math

import numpy as np

from ..numerics import Floats, Rng, accept, kernel, tight
from ..scalars import Scalars, Tuning, adapt, is_free, restore, shift
from . import regression
from .regression import Panel
from .state_space import Dynamics

MOVES = ("sigma2", "rho", "growth", "ridge")
_SIGMA2, _RHO, _GROWTH, _RIDGE = range(4)


@tight
def _prepare(panel: Panel, values: Floats, clock: Floats, series: int) -> Dynamics:
    """The errors' dynamics. An exponential trend's term is also brought up to date."""
    count = len(clock)
    sigma2, rho = values[series], values[count + series]
    if values.size > 2 * count and clock[series, 0] != 0:
        trend = math.exp(values[2 * count + series] * clock[series, 0])
        ratio = math.exp(values[2 * count + series] * (clock[series, 1] - clock[series, 0]))
        for t in range(clock.shape[1]):
            panel.design[series, 0, t], trend = trend, trend * ratio
    return Dynamics(rho, 0.0, sigma2 * (1 - rho * rho), 0.0, 0.0, sigma2, 0.0)


@kernel
def sweep(
    panel: Panel, clock: Floats, scalars: Scalars, tuning: Tuning, sweeps: int, rng: Rng
) -> None:
    count, work, steady = len(clock), regression.work_for(panel), np.ones(clock.shape[1])
    for series in range(count):
        dynamics = _prepare(panel, scalars.value, clock, series)
        current = regression.log_marginal(panel, series, dynamics, steady, work)
        for turn in range(sweeps * len(MOVES)):
            # The data fix sigma2 (1 - rho) best, so the ridge move raises both together.
            move = turn % len(MOVES)
            first = series + count * (_SIGMA2 if move == _RIDGE else move)
            second = series + count * _RHO if move == _RIDGE else first
            if first >= scalars.value.size or not (
                is_free(scalars, first) and is_free(scalars, second)
            ):
                continue
            distance, log_ratio = tuning.scale[move, series] * rng.standard_normal(), 0.0
            for index in range(first, second + 1, count):
                log_ratio += shift(scalars, index, distance)
            dynamics = _prepare(panel, scalars.value, clock, series)
            proposed = regression.log_marginal(panel, series, dynamics, steady, work)
            accepted = accept(log_ratio + proposed - current, rng)
            if accepted:
                current = proposed
            else:
                for index in range(first, second + 1, count):
                    restore(scalars, index)
            adapt(tuning, move, series, accepted)
        dynamics = _prepare(panel, scalars.value, clock, series)
        regression.draw_series(panel, series, dynamics, steady, work, rng)
