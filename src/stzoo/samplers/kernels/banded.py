"""Cholesky factors of symmetric band matrices.

Row i of a band holds the matrix's entries (i, i - width) to (i, i), so its last column is the
diagonal. A dense matrix is a band of the widest width.
"""

import math

import numba
import numpy as np

from .numerics import Floats, routine


@numba.extending.register_jitable(forceinline=True, fastmath={"contract", "reassoc"})
def _dot(left: Floats, left_at: int, right: Floats, right_at: int, count: int) -> float:
    total = 0.0
    for offset in range(count):  # unsigned indices need no wrapping, so this vectorises
        total += left[np.uint64(left_at + offset)] * right[np.uint64(right_at + offset)]
    return total


@routine
def factorise(band: Floats) -> float:
    """Overwrite a band with L. Returns the log determinant, or NaN if there is no factor."""
    size, stride = band.shape
    width, flat, log_determinant = stride - 1, band.reshape(-1), 0.0
    for row in range(size):
        first = max(0, row - width)
        start = row * stride + first - row + width
        for column in range(first, row):
            diagonal, count = column * stride + width, column - first
            known = _dot(flat, start, flat, diagonal - count, count)
            flat[start + count] = (flat[start + count] - known) / flat[diagonal]
        pivot = band[row, width] - _dot(flat, start, flat, start, row - first)
        if not pivot > 0:
            return math.nan
        band[row, width] = math.sqrt(pivot)
        log_determinant += math.log(pivot)
    return log_determinant


@routine
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Overwrite x with the solution of L y = x."""
    width, flat = factor.shape[1] - 1, factor.reshape(-1)
    for row in range(vector.size):
        count, diagonal = min(row, width), row * (width + 1) + width
        known = _dot(flat, diagonal - count, vector, row - count, count)
        vector[row] = (vector[row] - known) / flat[diagonal]


@routine
def solve_upper(factor: Floats, vector: Floats) -> None:
    """Overwrite x with the solution of L' y = x."""
    width = factor.shape[1] - 1
    for row in range(vector.size - 1, -1, -1):
        vector[row] /= factor[row, width]
        for back in range(1, min(row, width) + 1):
            vector[row - back] -= factor[row, width - back] * vector[row]


@routine
def dot(left: Floats, right: Floats) -> float:
    return _dot(left, 0, right, 0, left.size)


@routine
def as_band(dense: Floats) -> Floats:
    size = len(dense)
    band = np.zeros((size, max(size, 1)))
    for row in range(size):
        for column in range(row + 1):
            band[row, column - row + size - 1] = dense[row, column]
    return band


@routine
def invert(band: Floats) -> tuple[Floats, float]:
    """The dense inverse, and the band's log determinant. The band is overwritten."""
    log_determinant = factorise(band)
    inverse = np.zeros((len(band), len(band)))
    for row in range(len(band)):
        inverse[row, row] = 1.0
        solve_lower(band, inverse[row])
        solve_upper(band, inverse[row])
    return inverse, log_determinant
