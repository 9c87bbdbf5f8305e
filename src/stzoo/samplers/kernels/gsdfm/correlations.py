"""The correlation between places, under each of the paper's kernels."""

import math

import numpy as np

from ..numerics import Floats, kernel, routine
from .special import k1, kv

KERNELS = ("matern", "exponential", "spherical", "power_exponential")
MATERN, EXPONENTIAL, SPHERICAL, POWER_EXPONENTIAL = range(4)
#: Added to a correlation matrix's diagonal, so that two sites can be at one place.
NUGGET = 1e-6
#: Ranges, beyond which the Bessel function would underflow.
FARTHEST = 700.0


@routine
def _at(kind: int, scaled: float, smoothness: float) -> float:
    if scaled == 0:
        return 1.0
    if kind == EXPONENTIAL:
        return math.exp(-scaled)
    if kind == POWER_EXPONENTIAL:
        return math.exp(-(scaled**smoothness))
    if kind == SPHERICAL:
        return 1 - 1.5 * scaled + 0.5 * scaled**3 if scaled < 1 else 0.0
    scaled = min(scaled, FARTHEST)
    if smoothness == 1:  # ten times as fast
        return float(scaled * k1(scaled, 0))
    log_factor = math.log(2) + smoothness * math.log(scaled / 2) - math.lgamma(smoothness)
    bessel = float(kv(smoothness, scaled, 0))
    return min(math.exp(log_factor) * bessel, 1.0) if bessel < math.inf else 1.0


@kernel
def across(kind: int, distance: Floats, phi: float, smoothness: float) -> Floats:
    """Between two sets of places."""
    result = np.empty(distance.shape)
    for row in range(distance.shape[0]):
        for column in range(distance.shape[1]):
            result[row, column] = _at(kind, distance[row, column] / phi, smoothness)
    return result


@kernel
def within(kind: int, distance: Floats, phi: float, smoothness: float) -> Floats:
    """Among one set of places, with the nugget."""
    result = np.empty(distance.shape)
    for row in range(len(distance)):
        for column in range(row):
            result[row, column] = _at(kind, distance[row, column] / phi, smoothness)
            result[column, row] = result[row, column]
        result[row, row] = 1 + NUGGET
    return result
