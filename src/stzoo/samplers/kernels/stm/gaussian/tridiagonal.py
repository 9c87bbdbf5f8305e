"""Kernels for the strata's own fields, whose precisions are block tridiagonal over time.

Stratum g has the precision P = A (x) Q + diag(w[g]), for A tridiagonal. Eliminating its times in
order leaves at each a *pivot* block. Dense products of those blocks are several times quicker than
a scalar band's recursions.
"""

import numpy as np

from ...numerics import Floats, copy_into, kernel
from ..dense import invert


@kernel
def factorise(
    over_time: Floats, space: Floats, weights: Floats, pivots: Floats, gains: Floats
) -> float:
    """Fill the pivots' inverses F and the gains -A[t, t+1] Q F, each a block a stratum and time.

    Returns the sum of the strata's log determinants.
    """
    strata, times, regions = weights.shape
    log_determinant, taken, scratch = 0.0, np.empty((regions, regions)), np.empty(regions)
    for stratum in range(strata):
        taken.fill(0.0)
        for time in range(times):
            pivot, gain = pivots[stratum, time], gains[stratum, time]
            own, earlier = over_time[time, time], over_time[time, max(time - 1, 0)]
            for row in range(regions):
                for column in range(regions):
                    pivot[row, column] = own * space[row, column] + earlier * taken[row, column]
                pivot[row, row] += weights[stratum, time, row]
            log_determinant += invert(pivot, scratch)
            if time + 1 < times:
                np.dot(-over_time[time, time + 1] * space, pivot, gain)
                np.dot(gain, space, taken)
    return log_determinant


@kernel
def solve(pivots: Floats, gains: Floats, right: Floats, shocks: Floats) -> None:
    """Overwrite `right`, on (stratum, time, region, column), with P^-1 of it.

    `shocks`, on (stratum, time, region), are added on the way back. Those with the pivots' inverses
    as their covariances make the result a draw with the precision P.
    """
    strata, times, regions, count = right.shape
    one, other = np.empty((regions, count)), np.zeros((regions, count))
    for stratum in range(strata):
        x = right[stratum]
        for time in range(1, times):
            np.dot(gains[stratum, time - 1], x[time - 1], one)
            for row in range(regions):
                for column in range(count):
                    x[time, row, column] += one[row, column]
        other.fill(0.0)
        for time in range(times - 1, -1, -1):
            np.dot(pivots[stratum, time], x[time], one)
            if time + 1 < times:
                np.dot(gains[stratum, time].T, x[time + 1], other)
            for row in range(regions):
                for column in range(count):
                    x[time, row, column] = (
                        one[row, column] + other[row, column] + shocks[stratum, time, row]
                    )


@kernel
def summed_precision(pivots: Floats, gains: Floats, weights: Floats) -> Floats:
    """The sum over the strata of W - W P^-1 W, the precision of a stratum's field plus its noise.

    Only the blocks on and above the diagonal are filled.
    """
    strata, times, regions = weights.shape
    size = times * regions
    total, block = np.zeros((size, size)), np.empty((regions, regions))
    stored, scratch = np.empty(regions * size), np.empty(regions * size)
    for stratum in range(strata):
        for time in range(times - 1, -1, -1):
            start, width = time * regions, size - (time + 1) * regions
            # This time's rows of P^-1, from the diagonal on, follow from the next time's.
            later = stored[: regions * width].reshape(regions, width)
            beyond = scratch[: regions * width].reshape(regions, width)
            block.fill(0.0)
            if width:
                np.dot(gains[stratum, time].T, later, beyond)
                np.dot(beyond[:, :regions].copy(), gains[stratum, time], block)
            rows = stored[: regions * (size - start)].reshape(regions, size - start)
            weight = weights[stratum].reshape(-1)[start:]
            for row in range(regions):
                for column in range(regions):
                    rows[row, column] = block[row, column] + pivots[stratum, time, row, column]
                copy_into(rows[row, regions:], beyond[row])
                target, source, own = total[start + row, start:], rows[row], weight[row]
                for column in range(target.size):
                    target[column] -= own * source[column] * weight[column]
                target[row] += own
    return total
