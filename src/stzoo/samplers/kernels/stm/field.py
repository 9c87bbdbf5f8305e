"""The prior of STM's field alpha, as a band precision. Symbols are those of `stzoo.STM`.

Q = M^-1 - rho (W + diag(loops)) is the precision over regions, in the paper's form and in Leroux's.
Where one phi serves all regions, the eigenvectors of the precision over time split the field into
independent *modes*, each with a multiple of Q.
With a phi for each region the modes are the times themselves, and stay coupled.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import banded
from ..numerics import Floats, routine
from . import time_modes

NONE, SEPARABLE, ADDITIVE, RANDOM_WALK, REGIONAL, FROM_ZERO = range(6)
# The scalars. SCALE is tau2 or omega2, and PHI is the first of one or of one a region.
SIGMA2, SCALE, RHO, TAU2_TIME, PHI = range(5)


class Field(NamedTuple):
    kind: int
    times: int
    weights: Floats  # W as a band, with M^-1 on its diagonal
    eigenvalues: Floats  # of M (W + diag(loops))
    order: NDArray[np.int64]  # the band's regions, as positions in the model's own order
    loops: Floats  # in the band's order


class Modes(NamedTuple):
    """The field is vectors @ z, for z on (mode, region) with this precision."""

    vectors: Floats
    precision: Floats
    log_determinant: float


@routine
def time_precision(times: int, phi: float) -> tuple[Floats, float]:
    """The inverse of A, and its log determinant."""
    precision = np.zeros((times, times))
    step = 1 / (1 - phi * phi)
    precision[0, 0] = 1.0
    for time in range(1, times):
        precision[time - 1, time - 1] += phi * phi * step
        precision[time, time] += step
        precision[time, time - 1] = precision[time - 1, time] = -phi * step
    return precision, (times - 1) * math.log(step)


@routine
def _write_space(band: Floats, field: Field, rho: float, scale: float) -> None:
    """Write scale times Q into a band of the graph's width."""
    width = band.shape[1] - 1
    for row in range(band.shape[0]):
        for column in range(width):
            band[row, column] = -rho * scale * field.weights[row, column]
        band[row, width] = scale * (field.weights[row, width] - rho * field.loops[row])


@routine
def _space_log_determinant(field: Field, rho: float) -> float:
    total = 0.0
    for row in range(field.eigenvalues.size):
        total += math.log(field.weights[row, -1] * (1 - rho * field.eigenvalues[row]))
    return total


@routine
def strengths_of(field: Field, value: Floats) -> tuple[Floats, Floats, float]:
    """Of independent modes: the vectors, each one's multiple of Q, and the log determinant."""
    regions, times = len(field.weights), field.times
    vectors, strengths, log_determinant = np.zeros((times, 0)), np.zeros(0), 0.0
    if field.kind == ADDITIVE:  # u alone: v is among the regression's coefficients
        vectors, strengths = np.full((times, 1), times**-0.5), np.full(1, 1 / times)
        log_determinant = -math.log(times)
    elif field.kind in (RANDOM_WALK, FROM_ZERO):
        phi = 1.0 if field.kind == RANDOM_WALK else value[PHI]
        strengths, vectors = time_modes.from_zero(times, phi)
    elif field.kind == SEPARABLE:
        strengths, vectors = time_modes.of_autoregression(times, value[PHI])
        log_determinant = -(times - 1) * math.log(1 - value[PHI] ** 2)
    log_determinant *= regions
    if strengths.size:
        each = _space_log_determinant(field, value[RHO]) - regions * math.log(value[SCALE])
        log_determinant += strengths.size * each
    for mode in range(strengths.size):
        strengths[mode] /= value[SCALE]
    return vectors, strengths, log_determinant


@routine
def modes_of(field: Field, value: Floats) -> Modes:
    if field.kind == REGIONAL:
        return _regional_modes(field, value)
    vectors, strengths, log_determinant = strengths_of(field, value)
    regions = len(field.weights)
    band = np.empty((strengths.size * regions, field.weights.shape[1]))
    for mode in range(strengths.size):
        rows = band[mode * regions : (mode + 1) * regions]
        _write_space(rows, field, value[RHO], strengths[mode])
    return Modes(vectors, band, log_determinant)


@routine
def _regional_modes(field: Field, value: Floats) -> Modes:
    """alpha[1] has the stationary covariance omega2 D[i,j] / (1 - phi[i] phi[j])."""
    regions, width, times = len(field.weights), field.weights.shape[1] - 1, field.times
    phi, step = value[PHI:][field.order], np.empty(field.weights.shape)
    _write_space(step, field, value[RHO], 1 / value[SCALE])
    stationary, log_step = banded.invert(step.copy())
    for i in range(regions):
        for j in range(regions):
            stationary[i, j] /= 1 - phi[i] * phi[j]
    first, log_stationary = banded.invert(banded.as_band(stationary))

    reach = regions + width
    band = np.zeros((times * regions, reach + 1))
    for i in range(regions):
        for j in range(i + 1):
            band[i, reach - i + j] = first[i, j]
        for j in range(max(0, i - width), min(regions, i + width + 1)):
            q = step[max(i, j), width - abs(i - j)]
            for row in range(i + regions, times * regions, regions):
                band[row, reach - regions - i + j] -= q * phi[j]
                if j <= i:
                    band[row, reach - i + j] += q
                    band[row - regions, reach - i + j] += phi[i] * q * phi[j]
    return Modes(np.eye(times), band, (times - 1) * log_step - log_stationary)


@routine
def _space_square(field: Field, rho: float, x: Floats) -> float:
    """x' Q x."""
    width, total = field.weights.shape[1] - 1, 0.0
    for row in range(x.size):
        count = min(row, width)
        linked = banded.dot(field.weights[row, width - count : width], x[row - count : row])
        diagonal = field.weights[row, width] - rho * field.loops[row]
        total += x[row] * (diagonal * x[row] - 2 * rho * linked)
    return total


@routine
def log_density(field: Field, value: Floats, alpha: Floats) -> float:
    """Of alpha on (time, region), or of u as its one row, up to a constant."""
    times, regions = alpha.shape
    if field.kind == NONE:
        return 0.0
    each = _space_log_determinant(field, value[RHO]) - regions * math.log(value[SCALE])
    total = each - _space_square(field, value[RHO], alpha[0]) / value[SCALE]
    phi, variance = np.full(regions, 1.0 if field.kind == RANDOM_WALK else value[PHI]), value[SCALE]
    if field.kind == SEPARABLE:
        variance *= 1 - value[PHI] ** 2
        each -= regions * math.log(1 - value[PHI] ** 2)
    elif field.kind == REGIONAL:
        phi = value[PHI:][field.order]
        first = _regional_modes(
            Field(REGIONAL, 1, field.weights, field.eigenvalues, field.order, field.loops), value
        )
        total, reach = first.log_determinant, first.precision.shape[1] - 1
        for i in range(regions):
            for j in range(i + 1):
                term = alpha[0, i] * first.precision[i, reach - i + j] * alpha[0, j]
                total -= term if i == j else 2 * term
    step = np.empty(regions)
    for time in range(1, times):
        for region in range(regions):
            step[region] = alpha[time, region] - phi[region] * alpha[time - 1, region]
        total += each - _space_square(field, value[RHO], step) / variance
    return 0.5 * total
