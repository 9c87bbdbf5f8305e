"""STM's moves of its cells: the gaps and, for counts with a phi in each region, the log rates.

Rare events say little of a single rate. The rates then pin what lies beneath them and are pinned by
it, so each of those things also moves together with the rates. For binomial counts, read log odds.
The other structures have the sampler in `counts`, which needs one phi for all regions.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Rng, accept, routine
from ..scalars import Scalars, Tuning, adapt, is_free, propose, settle
from .collapsed import Regression
from .field import SCALE, SIGMA2, Field, Modes, log_density

_WITH_RATES = ("trend_with_rates", "noise_with_rates", "field_with_rates", "roughness_with_rates")
MOVES = ("walk", "fresh", "log_rate", *_WITH_RATES)
WALK, FRESH, LOG_RATE = range(3)
TREND_WITH_RATES, NOISE_WITH_RATES, FIELD_WITH_RATES, ROUGHNESS_WITH_RATES = range(3, len(MOVES))
_PASSES = 2


class Cells(NamedTuple):
    """The panel, flat. Without counts, `events` and `at_risk` are empty."""

    response: Floats  # eta, or the log rate; the kernel fills its gaps
    observed: Floats  # 1 or 0
    offset: Floats  # the regression's prior mean, and the coefficients that others move
    events: Floats
    at_risk: Floats
    is_binomial: bool


@routine
def _gain(cells: Cells, cell: int, change: float) -> float:
    """Of a count's log likelihood, if its log rate changes by this much."""
    if not (change and cells.observed[cell]):
        return 0.0
    rate = math.exp(cells.response[cell])
    growth = rate * math.expm1(change)
    if cells.is_binomial:
        growth = math.log1p(growth / (1 + rate))
    return cells.events[cell] * change - cells.at_risk[cell] * growth


@routine
def _information(cells: Cells, cell: int) -> float:
    """What a count says of its log rate, at that count's own estimate."""
    events = cells.events[cell]
    return events * (1 - events / cells.at_risk[cell]) if cells.is_binomial else events


@routine
def _move_log_rate(cells: Cells, cell: int, mean: float, variance: float, rng: Rng) -> bool:
    """An independence proposal near the mode: Student's t on 2 degrees of freedom."""
    x, events, at_risk = cells.response[cell], cells.events[cell], cells.at_risk[cell]
    against = at_risk - events + 0.5 if cells.is_binomial else at_risk
    information = _information(cells, cell)
    precision = 1 / variance + information
    mode = (mean / variance + information * math.log((events + 0.5) / against)) / precision
    for _ in range(2):
        rate = math.exp(mode)
        failure = 1 / (1 + rate) if cells.is_binomial else 1.0
        expected = at_risk * rate * failure
        precision = 1 / variance + expected * failure
        mode += (events - expected - (mode - mean) / variance) / precision
    uniform = rng.random()
    new = mode + 0.8 * (2 * uniform - 1) / math.sqrt(2 * uniform * (1 - uniform) * precision)
    log_ratio = _gain(cells, cell, new - x) + 0.5 * ((x - mean) ** 2 - (new - mean) ** 2) / variance
    width = 2 * 0.8**2 / precision
    log_hastings = 1.5 * math.log((width + (new - mode) ** 2) / (width + (x - mode) ** 2))
    accepted = accept(log_ratio + log_hastings, rng)
    if accepted:
        cells.response[cell] = new
    return accepted


@routine
def complete(cells: Cells, mean: Floats, variance: float, tuning: Tuning, rng: Rng) -> None:
    """Draw the gaps and, for counts, move the log rates."""
    for cell in range(mean.size):
        if not cells.observed[cell]:
            cells.response[cell] = mean[cell] + math.sqrt(variance) * rng.standard_normal()
        elif cells.events.size:
            tuning.counts[LOG_RATE, 0] += 1
            tuning.counts[LOG_RATE, 1] += _move_log_rate(cells, cell, mean[cell], variance, rng)


@routine
def _shift_field(cells: Cells, alpha: Floats, change: Floats) -> None:
    field, flat = alpha.reshape(-1), change.reshape(-1)
    for cell in range(field.size):
        field[cell] += flat[cell]
    for cell in range(cells.response.size):
        cells.response[cell] += flat[cell % flat.size]


@routine
def move_trend_with_rates(
    cells: Cells, regression: Regression, coefficients: Floats, tuning: Tuning, rng: Rng
) -> None:
    """Shift a coefficient and the log rates together."""
    for index in range(coefficients.size):
        column, before = regression.design[index], coefficients[index]
        distance = tuning.scale[TREND_WITH_RATES, index] * rng.standard_normal() / 50
        log_ratio = 0.5 * regression.prior_precision[index] * (before**2 - (before + distance) ** 2)
        for cell in range(column.size):
            log_ratio += _gain(cells, cell, distance * column[cell])
        accepted = accept(log_ratio, rng)
        adapt(tuning, TREND_WITH_RATES, index, accepted)
        if accepted:
            coefficients[index] += distance
            for cell in range(column.size):
                cells.response[cell] += distance * column[cell]


@routine
def move_noise_with_rates(
    cells: Cells, mean: Floats, scalars: Scalars, tuning: Tuning, rng: Rng
) -> None:
    """Move sigma2 and stretch the residuals with it. The Jacobian cancels their density."""
    for _ in range(_PASSES):
        before = scalars.value[SIGMA2]
        log_ratio = propose(scalars, tuning, NOISE_WITH_RATES, SIGMA2, rng)
        stretch = math.sqrt(scalars.value[SIGMA2] / before) - 1
        for cell in range(mean.size):
            log_ratio += _gain(cells, cell, stretch * (cells.response[cell] - mean[cell]))
        if settle(scalars, tuning, NOISE_WITH_RATES, SIGMA2, log_ratio, rng):
            for cell in range(mean.size):
                cells.response[cell] += stretch * (cells.response[cell] - mean[cell])


@routine
def _row_times(band: Floats, row: int, z: Floats) -> float:
    """One entry of a symmetric band's product with z."""
    width = band.shape[1] - 1
    total = band[row, width] * z[row]
    for gap in range(1, min(width, row) + 1):
        total += band[row, width - gap] * z[row - gap]
    for gap in range(1, min(width, z.size - 1 - row) + 1):
        total += band[row + gap, width - gap] * z[row + gap]
    return total


@routine
def move_field_with_rates(
    cells: Cells, modes: Modes, alpha: Floats, tuning: Tuning, rng: Rng
) -> None:
    """Shift each cell of the field, and its log rates with it. Each of `modes` is one time."""
    field = alpha.reshape(-1)
    for turn in range(_PASSES * field.size):
        row = turn % field.size
        own = precision = modes.precision[row, -1]
        for cell in range(row, cells.response.size, field.size):
            if cells.observed[cell]:  # the data's share but not the state's, so it is symmetric
                precision += _information(cells, cell)
        step = 2.2 * rng.standard_normal() / math.sqrt(precision)
        log_ratio = -step * (_row_times(modes.precision, row, field) + own * step / 2)
        for cell in range(row, cells.response.size, field.size):
            log_ratio += _gain(cells, cell, step)
        tuning.counts[FIELD_WITH_RATES, 0] += 1
        if accept(log_ratio, rng):
            tuning.counts[FIELD_WITH_RATES, 1] += 1
            field[row] += step
            for cell in range(row, cells.response.size, field.size):
                cells.response[cell] += step


@routine
def move_roughness_with_rates(
    cells: Cells, field: Field, alpha: Floats, scalars: Scalars, tuning: Tuning, rng: Rng
) -> None:
    """Move the field's scale, and stretch all of it but its means by region and by time.

    The data know those means well, and would hold the move back.
    """
    (times, regions), value = alpha.shape, scalars.value
    current, change = log_density(field, value, alpha), np.empty(alpha.shape)
    for _ in range(2 * _PASSES if is_free(scalars, SCALE) else 0):
        before = value[SCALE]
        log_ratio = propose(scalars, tuning, ROUGHNESS_WITH_RATES, SCALE, rng)
        stretch = math.sqrt(value[SCALE] / before)
        for region in range(regions):
            level = alpha[:, region].mean()
            for time in range(times):
                change[time, region] = (stretch - 1) * (alpha[time, region] - level)
        for row in change:
            row -= row.mean()
        proposed, flat = log_density(field, value, alpha + change), change.reshape(-1)
        log_ratio += proposed - current + (times - 1) * (regions - 1) * math.log(stretch)
        for cell in range(cells.response.size):
            log_ratio += _gain(cells, cell, flat[cell % flat.size])
        if settle(scalars, tuning, ROUGHNESS_WITH_RATES, SCALE, log_ratio, rng):
            current = proposed
            _shift_field(cells, alpha, change)
