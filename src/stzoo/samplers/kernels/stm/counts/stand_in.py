"""The Gaussian stand-in's posterior of the fields and coefficients, given the scalars.

It takes each cell's weight as the product of one for its series and one for its time. The fields
then fall apart into a sparse problem for each mode of `time_basis`, and the coefficients follow by
a Schur complement.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import banded
from ...numerics import Floats, Ints, kernel, routine, tight
from ..field import time_precision
from ..lanes import LANES, less_product, load, store
from . import sparse
from .fields import (
    Fields,
    add_leak_to_nodes,
    add_leak_to_series,
    add_to_nodes,
    basis_at,
    factorise,
    shocks_of,
)
from .pseudo_observations import Noise, PseudoObservations, noise_at
from .time_basis import Basis

#: The scalars. A field has a scale, rho and phi.
SIGMA2, ALPHA, DELTA, TAU2_TIME, LEVEL = 0, 1, 4, 7, 8
_PHI = 2
_LEAST_WEIGHT = 1e-4  # of a time, over their mean


class Design(NamedTuple):
    """The coefficients, less their prior means. Covariates come first, and then paths over time."""

    offset: Floats  # (series, time): what the prior means and the exposures add
    covariates: Floats  # (covariate, series, time)
    paths: Floats  # (path, stratum, time)
    precisions: Floats  # of the priors; zero for a flat one, and for those of `levels` and `v`
    levels: Ints  # the first coefficient of each stratum's level
    v: Ints  # and of v, if the form has one


class StandIn(NamedTuple):
    """A *column* is a covariate or a stratum's indicator, and has a coefficient in each mode."""

    log_evidence: float  # up to a constant; NaN if a precision has no Cholesky factor
    noise: Noise
    basis: Basis
    weights: Floats  # of the series
    anchor: Floats  # over series and mode, less the offset and less `leak`
    leak: Floats  # of the fields' typical values
    factor: Floats
    covariates: Floats  # (covariate, series, mode)
    whitened: Floats  # (column, node, mode)
    loadings: Floats  # (coefficient, column and mode)
    coefficient_factor: Floats
    mean: Floats  # whitened: of the nodes' modes, and then of the coefficients


@routine
def _separable_weights(cells: Floats, times: int) -> tuple[Floats, Floats]:
    """Of the series and of the times. Their products have the same margins as `cells`."""
    of_series, of_times = np.zeros(cells.size // times), np.zeros(times)
    for series in range(of_series.size):
        for time in range(times):
            of_series[series] += cells[series * times + time] / times
            of_times[time] += cells[series * times + time]
    total = of_series.sum()
    for time in range(times):
        of_times[time] = max(of_times[time] / total, _LEAST_WEIGHT) if total > 0 else 1.0
    return of_series, of_times


@tight
def subtract_products(total: Floats, left: Floats, right: Floats) -> None:
    """From each mode of `total`, the sum over rows of `left` times `right`. All are flat."""
    groups = total.size // LANES
    for group in range(groups):
        rest = load(total, group)
        for at in range(group, left.size // LANES, groups):
            rest = less_product(rest, load(left, at), load(right, at))
        store(total, group, rest)


@routine
def _unexplained(covariates: Floats, whitened: Floats, pulls: Floats, own: Floats) -> Floats:
    """Each column's products with `pulls`, less what the fields explain. On (column, mode).

    `own` is `pulls` whitened.
    """
    (columns, _, width), count = whitened.shape, len(covariates)
    direct, total = np.zeros((columns, width)), np.zeros((columns, width))
    regions = pulls.size // width // (columns - count)
    for column in range(columns):
        subtract_products(total[column], whitened[column].reshape(-1), own)
        if column < count:
            subtract_products(direct[column], covariates[column].reshape(-1), pulls)
        else:
            for series in range((column - count) * regions, (column - count + 1) * regions):
                for mode in range(width):
                    direct[column, mode] -= pulls[series * width + mode]
        for mode in range(width):
            total[column, mode] -= direct[column, mode]
    return total


@routine
def pull_back(fields: Fields, stand_in: StandIn, pulls: Floats, into: Floats) -> None:
    """Turn a gradient over series and mode into one of the whitened shocks and coefficients.

    `into` begins with any gradient of the shocks themselves.
    """
    size, groups = stand_in.whitened[0].size, stand_in.whitened.shape[2] // LANES
    add_to_nodes(fields, stand_in.basis, pulls, into)
    sparse.solve_lower(fields.pattern, stand_in.factor, groups, into)
    left = _unexplained(stand_in.covariates, stand_in.whitened, pulls, into[:size]).reshape(-1)
    for index in range(len(stand_in.loadings)):
        into[size + index] = banded.dot(stand_in.loadings[index], left)
    banded.solve_lower(stand_in.coefficient_factor, into[size:])


@routine
def _columns(
    fields: Fields, strata: int, covariates: Floats, basis: Basis, weights: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """Each one whitened, and their products once the fields are integrated out."""
    count, series, width = covariates.shape
    whitened = np.zeros((count + strata, fields.pattern.starts.size - 1, width))
    grams, pulls = np.empty((count + strata, count + strata, width)), np.empty(series * width)
    for column in range(count + strata):
        for at in range(series):
            is_member = at // (series // strata) == column - count
            for mode in range(width):
                own = covariates[column, at, mode] if column < count else 1.0 * is_member
                pulls[at * width + mode] = weights[at] * own
        solved = whitened[column].reshape(-1)
        add_to_nodes(fields, basis, pulls, solved)
        sparse.solve_lower(fields.pattern, factor, width // LANES, solved)
        row = _unexplained(covariates, whitened, pulls, solved)
        for other in range(column + 1):
            for mode in range(width):
                grams[column, other, mode] = grams[other, column, mode] = row[other, mode]
    return whitened, grams


@routine
def _loadings(design: Design, duals: Floats) -> Floats:
    """What each coefficient adds to those of the columns, on (coefficient, column, mode)."""
    (paths, strata, times), count, width = (
        design.paths.shape,
        len(design.covariates),
        duals.shape[1],
    )
    loadings = np.zeros((count + paths, count + strata, width))
    modes = np.dot(design.paths.reshape(paths * strata, times), duals)
    for mode in range(width):
        for index in range(count):
            loadings[index, index, mode] = 1.0
        for path in range(paths):
            for stratum in range(strata):
                loadings[count + path, count + stratum, mode] = modes[path * strata + stratum, mode]
    return loadings


@routine
def _level_precision(times: int, value: Floats) -> tuple[Floats, float]:
    """Of a path that leaves zero just before its first time, with its log determinant."""
    omega2_level, omega2_slope, damping = value[LEVEL], value[LEVEL + 1], value[LEVEL + 2]
    steps = np.zeros((times, times))
    for time in range(times):
        for lag in range(time + 1):
            steps[time, -1 - lag] = omega2_slope / (1 - damping**2) * damping**lag
        steps[time, -1] += omega2_level
    precision, log_determinant = banded.invert(steps)
    for time in range(times - 1):
        for other in range(times):
            precision[time, other] -= precision[time + 1, other]
    for other in range(times):
        for time in range(times - 1):
            precision[other, time] -= precision[other, time + 1]
    return precision, -log_determinant


@tight
def _add_blocks(matrix: Floats, block: Floats, scale: float, starts: Ints) -> None:
    for start in starts:
        for row in range(len(block)):
            for column in range(len(block)):
                matrix[start + row, start + column] += scale * block[row, column]


@routine
def _coefficient_factor(
    design: Design, value: Floats, loadings: Floats, grams: Floats
) -> tuple[Floats, float]:
    """With the log determinant of the prior's precision less that of the posterior's."""
    (count, columns, width), times = loadings.shape, design.paths.shape[2]
    weighted, log_prior = np.zeros((count, columns, width)), 0.0
    for index in range(count):
        for column in range(columns):
            if banded.dot(loadings[index, column], loadings[index, column]):
                for other in range(columns):
                    for mode in range(width):
                        own = loadings[index, column, mode]
                        weighted[index, other, mode] += own * grams[column, other, mode]
    flat = count, columns * width
    precision = np.dot(weighted.reshape(flat), loadings.reshape(flat).T)
    for index in range(count):
        precision[index, index] += design.precisions[index]
    if design.levels.size:
        block, each = _level_precision(times, value)
        _add_blocks(precision, block, 1.0, design.levels)
        log_prior += design.levels.size * each
    if design.v.size:
        block, each = time_precision(times, value[ALPHA + _PHI])
        _add_blocks(precision, block, 1 / value[TAU2_TIME], design.v)
        log_prior += each - times * math.log(value[TAU2_TIME])
    factor = banded.as_band(precision)
    return factor, log_prior - banded.factorise(factor)


@kernel
def stand_in_at(
    fields: Fields, design: Design, pseudo: PseudoObservations, value: Floats
) -> StandIn:
    (count, series, times), strata = design.covariates.shape, design.paths.shape[1]
    noise = noise_at(pseudo, value[SIGMA2])
    weights, of_times = _separable_weights(noise.weight, times)
    basis = basis_at(fields, of_times, value)
    factor, of_fields = factorise(fields, basis, weights, value)
    width = basis.sds.shape[1]
    covariates = np.dot(design.covariates.reshape(count * series, times), basis.duals)
    by_covariate = covariates.reshape(count, series, width)
    whitened, grams = _columns(fields, strata, by_covariate, basis, weights, factor)
    loadings = _loadings(design, basis.duals)
    coefficient_factor, of_coefficients = _coefficient_factor(design, value, loadings, grams)

    anchor = np.dot(pseudo.anchor.reshape(series, times) - design.offset, basis.duals).reshape(-1)
    pulls = np.dot(noise.slope.reshape(series, times), basis.vectors).reshape(-1)
    leak, mean = np.zeros(anchor.size), np.zeros(whitened[0].size + len(loadings))
    twice = of_fields + of_coefficients - 2 * banded.dot(pulls, anchor)
    if len(fields.nodes) > 1:
        add_leak_to_series(fields, basis, shocks_of(fields, basis, pseudo.fields), leak)
        add_leak_to_nodes(fields, basis, pulls, mean)
    for at in range(series):
        for mode in range(at * width, (at + 1) * width):
            anchor[mode] -= leak[mode]
            pulls[mode] += weights[at] * anchor[mode]
            twice -= weights[at] * anchor[mode] ** 2
    flat_loadings = loadings.reshape(len(loadings), (count + strata) * width)
    parts = noise, basis, weights, anchor, leak, factor, by_covariate, whitened, flat_loadings
    pull_back(fields, StandIn(0.0, *parts, coefficient_factor, mean), pulls, mean)
    log_evidence = noise.constant + (twice + banded.dot(mean, mean)) / 2
    return StandIn(log_evidence, *parts, coefficient_factor, mean)
