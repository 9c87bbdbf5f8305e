"""Small routines on arrays. Numba's array expressions would take far longer to compile."""

import numpy as np

from .. import banded
from ..numerics import Floats, routine


@routine
def add(target: Floats, factor: float, source: Floats) -> None:
    for index in range(target.size):
        target[index] += factor * source[index]


@routine
def add_product(target: Floats, left: Floats, right: Floats) -> None:
    for index in range(target.size):
        target[index] += left[index] * right[index]


@routine
def rescale(target: Floats, factor: float) -> None:
    for index in range(target.size):
        target[index] *= factor


@routine
def flat(array: Floats) -> Floats:
    return array.reshape(array.size)


@routine
def square(vector: Floats) -> float:
    return banded.dot(vector, vector)


@routine
def matrix_times(matrix: Floats, vector: Floats) -> Floats:
    result = np.empty(len(matrix))
    for row in range(len(matrix)):
        result[row] = banded.dot(matrix[row], vector)
    return result


@routine
def times_matrix(vector: Floats, matrix: Floats) -> Floats:
    result = np.zeros(matrix.shape[1])
    for row in range(len(matrix)):
        add(result, vector[row], matrix[row])
    return result


@routine
def transposed(matrix: Floats) -> Floats:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
    return result


@routine
def scaled_rows(matrix: Floats, factors: Floats) -> Floats:
    result = np.zeros(matrix.shape)
    for row in range(len(matrix)):
        add(result[row], factors[row], matrix[row])
    return result


@routine
def as_dense(factor: Floats) -> Floats:
    """The lower triangular matrix that a band of the widest width holds."""
    size = len(factor)
    dense = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            dense[row, column] = factor[row, column - row + size - 1]
    return dense


@routine
def factor_with_identity(matrix: Floats) -> tuple[Floats, float]:
    """The Cholesky factor of I + matrix as a band, and the log determinant of I + matrix."""
    band = banded.as_band(matrix)
    for row in range(len(band)):
        band[row, -1] += 1.0
    return band, banded.factorise(band)
