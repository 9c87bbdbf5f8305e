"""The moves of STM. `docs/stm.md` says why each is there."""

import math
from typing import NamedTuple

import numpy as np

from stzoo.samplers.kernels import banded, collapsed
from stzoo.samplers.kernels.collapsed import Regression
from stzoo.samplers.kernels.field import (
    ADDITIVE,
    PHI,
    SIGMA2,
    TAU2_TIME,
    Field,
    log_density,
    time_precision,
)
from stzoo.samplers.kernels.numerics import Floats, accept, copy_into, kernel, pick, routine
from stzoo.samplers.kernels.scalars import (
    Scalars,
    Tuning,
    adapt,
    fill_values,
    is_free,
    log_prior,
    propose,
    propose_afresh,
    propose_along,
    settle,
    settle_along,
)

MOVES = ("walk", "fresh", "ridge", "log_rate", "trend_with_rates")
WALK, FRESH, RIDGE, LOG_RATE, TREND_WITH_RATES = range(len(MOVES))
CONDITIONAL_MOVES = ("walk",)


class Cells(NamedTuple):
    """The panel, flat. Without counts, `births` and `women` are empty."""

    response: Floats  # eta, or the log rate; the kernel fills its gaps
    observed: Floats  # 1 or 0
    offset: Floats  # the regression's prior mean, and the coefficients that others move
    births: Floats
    women: Floats


@routine
def _mean_of(cells: Cells, regression: Regression, coefficients: Floats, alpha: Floats) -> Floats:
    mean, field = cells.offset.copy(), alpha.reshape(-1)
    for start in range(0, mean.size, field.size):
        for cell in range(field.size):
            mean[start + cell] += field[cell]
    for index in range(coefficients.size):
        for cell in range(mean.size):
            mean[cell] += coefficients[index] * regression.design[index, cell]
    return mean


@routine
def _move_log_rate(
    x: float, mean: float, variance: float, births: float, women: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """An independence proposal near the mode: Student's t on 2 degrees of freedom."""
    mode = (mean / variance + births * math.log((births + 0.5) / women)) / (1 / variance + births)
    precision = 1.0
    for _ in range(2):
        expected = women * math.exp(mode)
        precision = 1 / variance + expected
        mode += (births - expected - (mode - mean) / variance) / precision
    uniform = rng.random()
    new = mode + 0.8 * (2 * uniform - 1) / math.sqrt(2 * uniform * (1 - uniform) * precision)
    log_ratio = births * (new - x) - women * (math.exp(new) - math.exp(x))
    log_ratio += 0.5 * ((x - mean) ** 2 - (new - mean) ** 2) / variance
    width = 2 * 0.8**2 / precision
    log_hastings = 1.5 * math.log((width + (new - mode) ** 2) / (width + (x - mode) ** 2))
    accepted = accept(log_ratio + log_hastings, rng)
    return (new if accepted else x), accepted


@routine
def _complete(
    cells: Cells, mean: Floats, variance: float, tuning: Tuning, rng: np.random.Generator
) -> None:
    """Draw the gaps and, for counts, move the log rates."""
    for cell in range(mean.size):
        if not cells.observed[cell]:
            cells.response[cell] = mean[cell] + math.sqrt(variance) * rng.standard_normal()
        elif cells.births.size:
            cells.response[cell], accepted = _move_log_rate(
                cells.response[cell],
                mean[cell],
                variance,
                cells.births[cell],
                cells.women[cell],
                rng,
            )
            tuning.counts[LOG_RATE, 0] += 1
            tuning.counts[LOG_RATE, 1] += accepted


@routine
def _move_trend_with_rates(
    cells: Cells,
    regression: Regression,
    coefficients: Floats,
    count: int,
    tuning: Tuning,
    rng: np.random.Generator,
) -> None:
    """Shift a coefficient and the log rates together. Rare births say little of a single rate."""
    for index in range(count):
        column, before = regression.design[index], coefficients[index]
        distance = tuning.scale[TREND_WITH_RATES, index] * rng.standard_normal() / 50
        log_ratio = 0.5 * regression.prior_precision[index] * (before**2 - (before + distance) ** 2)
        for cell in range(column.size):
            if column[cell] and cells.observed[cell]:
                change, rate = distance * column[cell], math.exp(cells.response[cell])
                log_ratio += cells.births[cell] * change
                log_ratio -= cells.women[cell] * rate * math.expm1(change)
        accepted = accept(log_ratio, rng)
        adapt(tuning, TREND_WITH_RATES, index, accepted)
        if accepted:
            coefficients[index] += distance
            for cell in range(column.size):
                cells.response[cell] += distance * column[cell]


@kernel
def sweep(
    alpha: Floats,
    coefficients: Floats,
    cells: Cells,
    field: Field,
    regression: Regression,
    scalars: Scalars,
    tuning: Tuning,
    ridges: Floats,
    is_fitted: bool,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Update all `sweeps` times. `coefficients` are less their prior mean; `alpha` lacks v.

    Once `tuning` is fitted to the scalars' posterior, fresh draws from it replace most walks.
    `ridges` are further directions to walk in, a row each.
    """
    free = [index for index in range(scalars.value.size) if is_free(scalars, index)]
    for _ in range(sweeps):
        if cells.births.size:
            trend = coefficients.size - (field.times if field.kind == ADDITIVE else 0)
            _move_trend_with_rates(cells, regression, coefficients, trend, tuning, rng)
        if cells.births.size or not cells.observed.all():
            mean = _mean_of(cells, regression, coefficients, alpha)
            _complete(cells, mean, scalars.value[SIGMA2], tuning, rng)
        response = collapsed.summarise(cells.response - cells.offset, regression)
        current = collapsed.integrate(field, regression, response, scalars.value)
        for turn in range(3 if is_fitted and free else len(free) + len(ridges)):
            if is_fitted and turn > 0:
                move, index = FRESH, 0
                direction, log_ratio = propose_afresh(scalars, tuning, rng)
            else:
                if turn < len(free):
                    move, index = WALK, free[pick(len(free), rng) if is_fitted else turn]
                    direction = tuning.axes[index]
                else:
                    move, index = RIDGE, turn - len(free)
                    direction = ridges[index]
                distance = tuning.scale[move, index] * rng.standard_normal()
                log_ratio = propose_along(scalars, direction, distance)
            proposed = current
            if log_ratio > -math.inf:
                proposed = collapsed.integrate(field, regression, response, scalars.value)
            log_ratio += proposed.log_likelihood - current.log_likelihood
            accepted = settle_along(scalars, direction, log_ratio, rng)
            adapt(tuning, move, index, accepted)
            current = proposed if accepted else current
        copy_into(coefficients, collapsed.draw(current, regression, alpha, rng))


@kernel
def log_posterior(cells: Cells, field: Field, regression: Regression, scalars: Scalars) -> float:
    """Of the scalars' positions, given the completed panel, up to a constant."""
    fill_values(scalars)
    response = collapsed.summarise(cells.response - cells.offset, regression)
    total = collapsed.integrate(field, regression, response, scalars.value).log_likelihood
    for index in range(scalars.value.size):
        if is_free(scalars, index):
            total += log_prior(scalars.priors[index], scalars.position[index])
    return total


@routine
def _given_field(field: Field, value: Floats, alpha: Floats, v: Floats) -> float:
    total = log_density(field, value, alpha)
    if field.kind == ADDITIVE:
        precision, log_determinant = time_precision(field.times, value[PHI], False)
        total += 0.5 * (log_determinant - field.times * math.log(value[TAU2_TIME]))
        for time in range(field.times):
            total -= 0.5 * v[time] * banded.dot(precision[time], v) / value[TAU2_TIME]
    return total


@kernel
def sweep_given_field(
    alpha: Floats,
    v: Floats,
    field: Field,
    square: float,
    count: float,
    scalars: Scalars,
    tuning: Tuning,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """The scalars alone, for DIC4. `square` is the sum of `count` squared residuals."""
    value = scalars.value
    current = _given_field(field, value, alpha, v)
    for _ in range(sweeps):
        for index in range(value.size):
            if not is_free(scalars, index):
                continue
            sigma2 = value[SIGMA2]
            log_ratio = propose(scalars, tuning, WALK, index, rng)
            log_ratio -= 0.5 * count * math.log(value[SIGMA2] / sigma2)
            log_ratio -= 0.5 * square * (1 / value[SIGMA2] - 1 / sigma2)
            proposed = current if index == SIGMA2 else _given_field(field, value, alpha, v)
            if settle(scalars, tuning, WALK, index, log_ratio + proposed - current, rng):
                current = proposed
