"""The inverse of a small dense matrix, for which a call of LAPACK would cost more than the work."""

import math

from ..numerics import Floats, tight


@tight
def invert(matrix: Floats, row: Floats) -> float:
    """In place, by Gauss-Jordan. Returns the log determinant, or NaN if not positive definite."""
    size, log_determinant = len(matrix), 0.0
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot > 0:
            return math.nan
        log_determinant += math.log(pivot)
        matrix[k, k] = 1.0
        for j in range(size):
            row[j] = matrix[k, j] / pivot
        for i in range(size):
            factor = matrix[i, k]
            matrix[i, k] = 0.0
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    return log_determinant
