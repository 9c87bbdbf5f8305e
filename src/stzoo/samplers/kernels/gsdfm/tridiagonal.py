"""Cholesky's factor L of a block tridiagonal precision: the Kalman filter in information form.

`diagonal[t]` is the block of time t, and `link` the block below it wherever `is_linked[t]`. L has
the lower triangular blocks `own[t]`, and `below[t]` under them. Right-hand sides are on
(time, state, column).
"""

import math

import numpy as np

from ..numerics import Floats, kernel


@kernel
def factorise(
    diagonal: Floats, link: Floats, is_linked: np.ndarray, sides: Floats
) -> tuple[Floats, float]:
    """Turns `diagonal` into `own`, and `sides` into L^-1 sides. Returns `below` and log det L.

    A matrix that rounding has left indefinite gives NaN.
    """
    times, size, columns = sides.shape
    own, below, log_determinant = diagonal, np.zeros((times, size, size)), 0.0
    for t in range(times):
        earlier, product = size if t else 0, 1.0
        for i in range(size):
            for j in range(i + 1):
                entry = own[t, i, j]
                for k in range(earlier):
                    entry -= below[t - 1, i, k] * below[t - 1, j, k]
                for k in range(j):
                    entry -= own[t, i, k] * own[t, j, k]
                own[t, i, j] = entry / own[t, j, j] if j < i else np.sqrt(entry)
                if j < i:
                    own[t, j, i] = 0.0
            product *= own[t, i, i]
            for column in range(columns):
                entry = sides[t, i, column]
                for k in range(earlier):
                    entry -= below[t - 1, i, k] * sides[t - 1, k, column]
                for k in range(i):
                    entry -= own[t, i, k] * sides[t, k, column]
                sides[t, i, column] = entry / own[t, i, i]
        log_determinant += math.log(product)
        for i in range(size if is_linked[t] else 0):
            for j in range(size):
                entry = link[i, j]
                for k in range(j):
                    entry -= below[t, i, k] * own[t, j, k]
                below[t, i, j] = entry / own[t, j, j]
    return below, log_determinant


@kernel
def solve_backward(own: Floats, below: Floats, side: Floats) -> Floats:
    """x on (time, state), from L'x = side."""
    times, size = side.shape
    x = np.zeros((times, size))
    for t in range(times - 1, -1, -1):
        for i in range(size - 1, -1, -1):
            entry = side[t, i]
            for k in range(size if t + 1 < times else 0):
                entry -= below[t, k, i] * x[t + 1, k]
            for k in range(i + 1, size):
                entry -= own[t, k, i] * x[t, k]
            x[t, i] = entry / own[t, i, i]
    return x
