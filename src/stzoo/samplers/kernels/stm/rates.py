"""STM's moves of its cells: the gaps and, for counts, the log rates.

Rare events say little of a single rate. The rates then pin what lies beneath them and are pinned by
it, so each of those things also moves together with the rates.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Rng, accept, routine
from ..scalars import Scalars, Tuning, adapt, is_free, propose, settle
from .collapsed import Regression
from .field import PHI, SCALE, SEPARABLE, SIGMA2, Field, Modes, log_density

_WITH_RATES = ("trend_with_rates", "noise_with_rates", "field_with_rates", "roughness_with_rates")
MOVES = ("walk", "fresh", "log_rate", *_WITH_RATES)
WALK, FRESH, LOG_RATE = range(3)
TREND_WITH_RATES, NOISE_WITH_RATES, FIELD_WITH_RATES, ROUGHNESS_WITH_RATES = range(3, len(MOVES))
_PASSES = 2


class Cells(NamedTuple):
    """The panel, flat. Without counts, `births` and `women` are empty."""

    response: Floats  # eta, or the log rate; the kernel fills its gaps
    observed: Floats  # 1 or 0
    offset: Floats  # the regression's prior mean, and the coefficients that others move
    births: Floats
    women: Floats


@routine
def _move_log_rate(
    x: float, mean: float, variance: float, births: float, women: float, rng: Rng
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
def complete(cells: Cells, mean: Floats, variance: float, tuning: Tuning, rng: Rng) -> None:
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
def _gain(cells: Cells, cell: int, change: float) -> float:
    """Of a count's log likelihood, if its log rate changes by this much."""
    if not (change and cells.observed[cell]):
        return 0.0
    expected = cells.women[cell] * math.exp(cells.response[cell])
    return cells.births[cell] * change - expected * math.expm1(change)


@routine
def _shift_field(cells: Cells, alpha: Floats, change: Floats) -> None:
    field, flat = alpha.reshape(-1), change.reshape(-1)
    for cell in range(field.size):
        field[cell] += flat[cell]
    for cell in range(cells.response.size):
        cells.response[cell] += flat[cell % flat.size]


@routine
def move_trend_with_rates(
    cells: Cells, regression: Regression, coefficients: Floats, count: int, tuning: Tuning, rng: Rng
) -> None:
    """Shift a coefficient and the log rates together."""
    for index in range(count):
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
    """Shift each mode of the field in each region, and that region's log rates with it."""
    (times, regions), count = alpha.shape, modes.vectors.shape[1]
    births, expected = np.zeros((regions, times)), np.zeros((regions, times))  # over the strata
    for cell in range(cells.response.size):
        if cells.observed[cell]:
            at = cell % regions, cell // regions % times
            births[at] += cells.births[cell]
            expected[at] += cells.women[cell] * math.exp(cells.response[cell])
    z, shift, growth = np.zeros(count * regions), np.zeros((times, regions)), np.empty(times)
    for row in range(z.size):
        for time in range(times):
            z[row] += modes.vectors[time, row // regions] * alpha[time, row % regions]
    for turn in range(_PASSES * z.size):
        row = turn % z.size
        shape, region, own = (
            modes.vectors[:, row // regions],
            row % regions,
            modes.precision[row, -1],
        )
        precision = own  # with the data's share, but not the state's: the step stays symmetric
        for time in range(times):
            precision += shape[time] ** 2 * births[region, time]
        step = 2.2 * rng.standard_normal() / math.sqrt(precision)
        log_ratio = -step * (_row_times(modes.precision, row, z) + own * step / 2)
        for time in range(times):
            growth[time] = expected[region, time] * math.expm1(step * shape[time])
            log_ratio += births[region, time] * step * shape[time] - growth[time]
        tuning.counts[FIELD_WITH_RATES, 0] += 1
        if accept(log_ratio, rng):
            tuning.counts[FIELD_WITH_RATES, 1] += 1
            z[row] += step
            for time in range(times):
                expected[region, time] += growth[time]
                shift[time, region] += step * shape[time]
    _shift_field(cells, alpha, shift)


@routine
def _step_variance(field: Field, value: Floats) -> float:
    return value[SCALE] * (1 - value[PHI] ** 2 if field.kind == SEPARABLE else 1.0)


@routine
def move_roughness_with_rates(
    cells: Cells, field: Field, alpha: Floats, scalars: Scalars, tuning: Tuning, rng: Rng
) -> None:
    """Move the field's scale or phi, and stretch all of it but its means by region and by time.

    The data know those means well, and would hold the move back.
    """
    (times, regions), value = alpha.shape, scalars.value
    current, change = log_density(field, value, alpha), np.empty(alpha.shape)
    for turn in range(2 * _PASSES):
        index = PHI if turn % 2 and field.kind == SEPARABLE else SCALE
        if not is_free(scalars, index):
            continue
        before = _step_variance(field, value)
        log_ratio = propose(scalars, tuning, ROUGHNESS_WITH_RATES, index, rng)
        stretch = math.sqrt(_step_variance(field, value) / before)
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
        if settle(scalars, tuning, ROUGHNESS_WITH_RATES, index, log_ratio, rng):
            current = proposed
            _shift_field(cells, alpha, change)
