"""Damped local trends whose parameters are pooled, with the paths integrated out.

The scalars are every pool's typical, spread, damping, jump and noise in turn, then their shocks
by (pool, time). A log volatility is N(log(typical size), spread^2).
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Ints, Rng, accept, kernel, routine, tight
from ..scalars import (
    IDENTITY,
    LINK,
    LOWER,
    UPPER,
    Scalars,
    Tuning,
    adapt,
    is_free,
    propose,
    restore,
    settle,
    shift,
)
from . import regression, state_space
from . import state_space as rows
from .regression import Panel, Work
from .state_space import Dynamics

MOVES = ("volatility", "pooling", "dynamics", "shock")
_VOLATILITY, _POOLING, _DYNAMICS, _SHOCK = range(4)
_TYPICAL, _SPREAD, _DAMPING, _JUMP, _NOISE, _SHOCKS = range(6)
#: The variance of a series' first level about its offset: vague, but it serves a series never seen.
FIRST_LEVEL = 1.0
# Directions in which a pool moves: typical (with every volatility), spread (unused), damping,
# jump, noise and all shocks. Those with several parts keep products that the data fix.
_DIRECTIONS = np.array(
    [
        [1.0, 0, 0, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 1, 0],
        [1, 0, 0, -1, -1, 0],
        [0, 0, 0, 1, 0, -1],
    ]
)
DIRECTIONS = len(_DIRECTIONS)
_TRIES = 3  # of a move that needs no filter


class Pools(NamedTuple):
    first: Ints  # each pool's first series, and then the number of series
    log_size: Floats
    log_volatility: Floats


@tight
def _dynamics_of(pools: Pools, values: Floats, pool: int, series: int) -> Dynamics:
    count, variance = pools.first.size - 1, math.exp(2 * pools.log_volatility[series])
    damping = values[_DAMPING * count + pool]
    step = variance * values[_JUMP * count + pool] ** 2
    noise = variance * values[_NOISE * count + pool] ** 2
    return Dynamics(1.0, damping, step, variance, noise, FIRST_LEVEL, variance / (1 - damping**2))


@tight
def _first_shock(panel: Panel, pools: Pools, pool: int) -> int:
    return _SHOCKS * (pools.first.size - 1) + pool * panel.y.shape[1]


@tight
def _log_pooled(pools: Pools, values: Floats, pool: int, start: int, stop: int) -> float:
    """The density of these series' log volatilities."""
    centre, spread = math.log(values[pool]), values[pools.first.size - 1 + pool]
    total = 0.0
    for series in range(start, stop):
        total += ((pools.log_volatility[series] - pools.log_size[series] - centre) / spread) ** 2
    return -total / 2 - (stop - start) * math.log(spread)


@tight
def _log_target(
    panel: Panel, pools: Pools, values: Floats, pool: int, start: int, stop: int, work: Work
) -> float:
    at, total = _first_shock(panel, pools, pool), 0.0
    shock = values[at : at + panel.y.shape[1]]
    for series in range(start, stop):
        dynamics = _dynamics_of(pools, values, pool, series)
        total += regression.log_marginal(panel, series, dynamics, shock, work)
    return total + _log_pooled(pools, values, pool, start, stop)


@routine
def _move_volatilities(
    panel: Panel, pools: Pools, scalars: Scalars, tuning: Tuning, pool: int, work: Work, rng: Rng
) -> float:
    """Returns the pool's log target."""
    start, stop, values = pools.first[pool], pools.first[pool + 1], scalars.value
    total = 0.0
    for series in range(start, stop):
        current = _log_target(panel, pools, values, pool, series, series + 1, work)
        for _ in range(2):
            before = pools.log_volatility[series]
            pools.log_volatility[series] += (
                tuning.scale[_VOLATILITY, series] * rng.standard_normal()
            )
            proposed = _log_target(panel, pools, values, pool, series, series + 1, work)
            accepted = accept(proposed - current, rng)
            if accepted:
                current = proposed
            else:
                pools.log_volatility[series] = before
            adapt(tuning, _VOLATILITY, series, accepted)
        total += current
    total -= _log_pooled(pools, values, pool, start, stop)
    for turn in range(2 * _TRIES):
        index = (_SPREAD if turn % 2 else _TYPICAL) * (pools.first.size - 1) + pool
        if is_free(scalars, index):
            log_ratio = -_log_pooled(pools, values, pool, start, stop)
            log_ratio += propose(scalars, tuning, _POOLING, index, rng)
            log_ratio += _log_pooled(pools, values, pool, start, stop)
            settle(scalars, tuning, _POOLING, index, log_ratio, rng)
    return total + _log_pooled(pools, values, pool, start, stop)


@routine
def _is_a_log(scalars: Scalars, index: int) -> bool:
    prior = scalars.priors[index]
    is_plain = prior[LINK] == IDENTITY and prior[LOWER] == 0 and prior[UPPER] == math.inf
    return is_plain and is_free(scalars, index)


@routine
def _move_dynamics(
    panel: Panel,
    pools: Pools,
    scalars: Scalars,
    tuning: Tuning,
    pool: int,
    current: float,
    work: Work,
    rng: Rng,
) -> None:
    start, stop, count = pools.first[pool], pools.first[pool + 1], pools.first.size - 1
    indices = np.empty(_SHOCKS + panel.y.shape[1], np.int64)
    for at in range(indices.size):
        of_shock = _first_shock(panel, pools, pool) + at - _SHOCKS
        indices[at] = at * count + pool if at < _SHOCKS else of_shock
    # On the log scale the last direction keeps each product, so the likelihood need not be found.
    keeps_products = _is_a_log(scalars, indices[_JUMP]) and _is_a_log(scalars, indices[_SHOCKS])
    for turn in range(DIRECTIONS + keeps_products * 2 * _TRIES):
        number = min(turn, DIRECTIONS - 1)
        direction, item = _DIRECTIONS[number], pool * DIRECTIONS + number
        moves = direction[_TYPICAL] != 0
        # Steps of many sizes, since jump and noise have long flat tails towards zero.
        distance = tuning.scale[_DYNAMICS, item] * rng.standard_normal()
        distance, log_ratio = distance * math.exp(0.7 * rng.standard_normal()), 0.0
        for at in range(indices.size):
            rate = direction[min(at, _SHOCKS)]
            if rate and is_free(scalars, indices[at]):
                log_ratio, moves = log_ratio + shift(scalars, indices[at], rate * distance), True
        if not moves:
            continue
        for series in range(start, stop):
            pools.log_volatility[series] += direction[_TYPICAL] * distance
        proposed = current
        if number < DIRECTIONS - 1 or not keeps_products:
            proposed = _log_target(panel, pools, scalars.value, pool, start, stop, work)
        accepted = accept(log_ratio + proposed - current, rng)
        if accepted:
            current = proposed
        else:
            for at in range(indices.size):
                if direction[min(at, _SHOCKS)] and is_free(scalars, indices[at]):
                    restore(scalars, indices[at])
            for series in range(start, stop):
                pools.log_volatility[series] -= direction[_TYPICAL] * distance
        adapt(tuning, _DYNAMICS, item, accepted)


@tight
def _score(old: Floats, t: int, state: Floats) -> tuple[float, float]:
    """r and N of the level at t, once earlier shocks have changed its prediction to `state`.

    With changes da and dP in the prediction, N becomes (I + N dP)^-1 N, and r becomes
    (I + N dP)^-1 (r - N da).
    """
    n11, n12, n22 = old[rows.N11, t], old[rows.N12, t], old[rows.N22, t]
    da1, da2 = state[rows.A1] - old[rows.A1, t], state[rows.A2] - old[rows.A2, t]
    d11, d12 = state[rows.P11] - old[rows.P11, t], state[rows.P12] - old[rows.P12, t]
    d22 = state[rows.P22] - old[rows.P22, t]
    m11, m12 = 1 + n11 * d11 + n12 * d12, n11 * d12 + n12 * d22
    m21, m22 = n12 * d11 + n22 * d12, 1 + n12 * d12 + n22 * d22
    r1, r2 = old[rows.R1, t] - n11 * da1 - n12 * da2, old[rows.R2, t] - n12 * da1 - n22 * da2
    determinant = m11 * m22 - m12 * m21
    return (m22 * r1 - m12 * r2) / determinant, (m22 * n11 - m12 * n12) / determinant


@tight
def _log_gain(scores: Floats, change: float) -> float:
    """Of the likelihood, when a shock's square changes. Rows: r^2 and N, times the step."""
    total, product = 0.0, 1.0
    for row in range(len(scores)):
        growth = 1 + change * scores[row, 1]
        total, product = total + change * scores[row, 0] / growth, product * growth
        if not 1e-100 < product < 1e100:
            total, product = total - math.log(product), 1.0
    return (total - math.log(product)) / 2


@routine
def _move_shocks(
    panel: Panel, pools: Pools, scalars: Scalars, tuning: Tuning, pool: int, work: Work, rng: Rng
) -> None:
    """Each in turn, given the coefficients, at the cost of three passes over the data for all."""
    start, times = pools.first[pool], panel.y.shape[1]
    count, at = pools.first[pool + 1] - start, _first_shock(panel, pools, pool)
    shock = scalars.value[at : at + times]
    old, states = np.empty((count, rows.ROWS, times)), np.zeros((count, rows.V))
    by_row = [_dynamics_of(pools, scalars.value, pool, start + row) for row in range(count)]
    for row, dynamics in enumerate(by_row):
        regression.draw_coefficients(panel, start + row, dynamics, shock, work, rng)
        errors = old[row, rows.SPARE]
        regression.errors_of(panel, start + row, panel.coefficients[start + row], errors)
        state_space.filter_variances(errors, dynamics, shock, old[row])
        state_space.filter_means(errors, dynamics, old[row])
        state_space.smooth(dynamics, old[row])
        states[row, rows.P11], states[row, rows.P22] = dynamics.first_level, dynamics.first_slope
    scores = np.zeros((count, 2))
    for t in range(times):
        reached = count if t else 0  # nothing leads to the first time, so there the prior decides
        for row in range(reached):
            _predict(states[row], old[row, rows.SPARE, t - 1], by_row[row], shock[t])
            score, information = _score(old[row], t, states[row])
            scores[row, 0], scores[row, 1] = (
                by_row[row].step * score**2,
                by_row[row].step * information,
            )
        before, current = shock[t] ** 2, 0.0
        for _ in range(_TRIES if is_free(scalars, at + t) else 0):
            log_ratio = propose(scalars, tuning, _SHOCK, at + t, rng)
            proposed = _log_gain(scores, shock[t] ** 2 - before)
            if settle(scalars, tuning, _SHOCK, at + t, log_ratio + proposed - current, rng):
                current = proposed
        for row in range(reached):
            states[row, rows.P11] += by_row[row].step * (shock[t] ** 2 - before)


@tight
def _predict(state: Floats, y: float, dynamics: Dynamics, shock: float) -> None:
    """One step of the filter, past the value `y`."""
    p11, p12, p22 = state[rows.P11], state[rows.P12], state[rows.P22]
    inverse_f = 0.0 if math.isnan(y) else 1 / (p11 + dynamics.noise + state_space.NUGGET)
    weighted = 0.0 if math.isnan(y) else (y - state[rows.A1]) * inverse_f
    state[rows.A1], state[rows.A2] = state_space.next_mean(
        state[rows.A1], state[rows.A2], p11, p12, weighted, dynamics
    )
    state[rows.P11], state[rows.P12], state[rows.P22] = state_space.next_variance(
        p11, p12, p22, inverse_f, dynamics, shock
    )


@kernel
def sweep(
    panel: Panel, pools: Pools, scalars: Scalars, tuning: Tuning, sweeps: int, rng: Rng
) -> None:
    work = regression.work_for(panel)
    for pool in range(pools.first.size - 1):
        for _ in range(sweeps):
            current = _move_volatilities(panel, pools, scalars, tuning, pool, work, rng)
            _move_dynamics(panel, pools, scalars, tuning, pool, current, work, rng)
            _move_shocks(panel, pools, scalars, tuning, pool, work, rng)
        at = _first_shock(panel, pools, pool)
        shock = scalars.value[at : at + panel.y.shape[1]]
        for series in range(pools.first[pool], pools.first[pool + 1]):
            dynamics = _dynamics_of(pools, scalars.value, pool, series)
            regression.draw_series(panel, series, dynamics, shock, work, rng)
