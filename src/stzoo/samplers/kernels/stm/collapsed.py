"""STM's Gaussian algebra: the field and the coefficients integrated out, or drawn exactly.

The response is y = X b + Z alpha + noise, where Z repeats alpha for each stratum. The panel is
complete, so Z'Z is a multiple of the identity and keeps the field's modes apart.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import banded
from ..numerics import Floats, Rng, routine
from . import separable
from .field import (
    ADDITIVE,
    FROM_ZERO,
    PHI,
    RANDOM_WALK,
    RHO,
    SEPARABLE,
    SIGMA2,
    TAU2_TIME,
    Field,
    modes_of,
    strengths_of,
    time_precision,
)
from .lanes import LANES


class Regression(NamedTuple):
    """The coefficients that are drawn here. If the field is additive, v's are the last."""

    design: Floats  # X', on (coefficient, cell); cells run over stratum, time and region
    gram: Floats  # X'X
    sums: Floats  # the distinct columns of Z'X, on (sum, time, region)
    which_sum: NDArray[np.int64]  # for each coefficient
    prior_precision: Floats  # zero for a flat prior, and for v
    weight: float  # 1, or 0 with the likelihood off


class Response(NamedTuple):
    """Of y less its prior mean."""

    projected: Floats  # X'y
    summed: Floats  # Z'y, on (time, region)
    square: float  # y'y


class Posterior(NamedTuple):
    """b and the field given the scalars, and the scalars' log likelihood up to a constant."""

    log_likelihood: float
    vectors: Floats
    field_factor: Floats
    solved: Floats  # L^-1 of each of the sums and then of Z'y, over sigma2
    coefficient_factor: Floats
    coefficient_solved: Floats
    is_separable: bool  # then the field's factor and `solved` are laid out as `separable` has them


@routine
def summarise(residual: Floats, regression: Regression) -> Response:
    _, times, regions = regression.sums.shape
    projected, summed = np.empty(len(regression.design)), np.zeros(times * regions)
    for index in range(projected.size):
        projected[index] = banded.dot(regression.design[index], residual)
    for start in range(0, residual.size, summed.size):
        for cell in range(summed.size):
            summed[cell] += residual[start + cell]
    return Response(projected, summed.reshape(times, regions), banded.dot(residual, residual))


@routine
def _add_prior(precision: Floats, regression: Regression, field: Field, value: Floats) -> float:
    """Add the coefficients' prior precision. Returns the log determinant of v's part."""
    for index in range(len(precision)):
        precision[index, index] += regression.prior_precision[index]
    if field.kind != ADDITIVE:
        return 0.0
    over_time, log_determinant = time_precision(field.times, value[PHI])
    first = len(precision) - field.times
    for i in range(field.times):
        for j in range(field.times):
            precision[first + i, first + j] += over_time[i, j] / value[TAU2_TIME]
    return log_determinant - field.times * math.log(value[TAU2_TIME])


@routine
def _separable_part(
    field: Field, sums: Floats, summed: Floats, value: Floats, noise: float, share: float
) -> tuple[Floats, Floats, Floats, float]:
    """`Posterior`'s parts of the field, and its prior's log determinant less its posterior's."""
    vectors, strengths, log_prior = strengths_of(field, value)
    factor, log_posterior = separable.factorise(
        field.weights, field.loops, value[RHO], strengths, share
    )
    solved = np.empty((len(sums) + 1, len(factor) * LANES))
    for index in range(len(solved)):
        source = sums[index] if index < len(sums) else summed
        separable.solve(factor, vectors, noise, source, solved[index])
    return vectors, factor, solved, log_prior - log_posterior


@routine
def _banded_part(
    field: Field, sums: Floats, summed: Floats, value: Floats, noise: float, share: float
) -> tuple[Floats, Floats, Floats, float]:
    """The same, for any field."""
    vectors, factor, log_prior = modes_of(field, value)
    count, times, regions = sums.shape
    for row in range(len(factor)):
        factor[row, -1] += share
    log_posterior = banded.factorise(factor)
    solved = np.zeros((count + 1, len(factor)))
    for index in range(count + 1):
        source = sums[index] if index < count else summed
        for mode in range(vectors.shape[1]):
            target = solved[index, mode * regions : (mode + 1) * regions]
            for time in range(times):
                weight = noise * vectors[time, mode]
                for region in range(regions if weight else 0):
                    target[region] += weight * source[time, region]
        banded.solve_lower(factor, solved[index])
    return vectors, factor, solved, log_prior - log_posterior


@routine
def integrate(field: Field, regression: Regression, response: Response, value: Floats) -> Posterior:
    count, times, regions = regression.sums.shape
    cells, noise = regression.design.shape[1], regression.weight / value[SIGMA2]
    given = field, regression.sums, response.summed, value, noise, noise * cells / (times * regions)
    is_separable = field.kind in (SEPARABLE, RANDOM_WALK, FROM_ZERO)
    part = _separable_part(*given) if is_separable else _banded_part(*given)
    vectors, factor, solved, log_ratio = part
    explained = np.empty((count + 1, count + 1))
    for i in range(count + 1):
        for j in range(i + 1):
            explained[i, j] = explained[j, i] = banded.dot(solved[i], solved[j])

    which = regression.which_sum
    precision, pull = np.empty(regression.gram.shape), np.empty(which.size)
    for i in range(which.size):
        pull[i] = noise * response.projected[i] - explained[which[i], count]
        for j in range(which.size):
            precision[i, j] = noise * regression.gram[i, j] - explained[which[i], which[j]]
    log_ratio += _add_prior(precision, regression, field, value)
    coefficient_factor = banded.as_band(precision)
    log_ratio -= banded.factorise(coefficient_factor)
    banded.solve_lower(coefficient_factor, pull)

    misfit = noise * response.square - explained[count, count] - banded.dot(pull, pull)
    log_noise = regression.weight * cells * math.log(value[SIGMA2])
    log_likelihood = 0.5 * (log_ratio - log_noise - misfit)
    return Posterior(
        log_likelihood, vectors, factor, solved, coefficient_factor, pull, is_separable
    )


@routine
def draw_normal(factor: Floats, solved: Floats, rng: Rng) -> Floats:
    """From the normal with precision L L' and mean L'^-1 solved."""
    drawn = np.empty(solved.size)
    for index in range(drawn.size):
        drawn[index] = solved[index] + rng.standard_normal()
    banded.solve_upper(factor, drawn)
    return drawn


@routine
def draw(posterior: Posterior, regression: Regression, alpha: Floats, rng: Rng) -> Floats:
    """Draw b, less its prior mean, and then the field given b, into `alpha`."""
    coefficients = draw_normal(posterior.coefficient_factor, posterior.coefficient_solved, rng)
    solved = posterior.solved[-1].copy()
    for index in range(coefficients.size):
        column = posterior.solved[regression.which_sum[index]]
        for row in range(solved.size):
            solved[row] -= coefficients[index] * column[row]
    times, regions = alpha.shape
    if posterior.is_separable:
        for row in range(solved.size):
            solved[row] += rng.standard_normal()
        modes = separable.solve_back(posterior.field_factor, solved, regions)
    else:
        modes = draw_normal(posterior.field_factor, solved, rng)
    for time in range(times):
        for region in range(regions):
            alpha[time, region] = 0.0
        for mode in range(posterior.vectors.shape[1]):
            for region in range(regions):
                alpha[time, region] += (
                    posterior.vectors[time, mode] * modes[mode * regions + region]
                )
    return coefficients
