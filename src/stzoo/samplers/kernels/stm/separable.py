"""The posterior of a field that has a mode for each time, four modes at once.

A mode's precision is its strength times Q, plus the data's share on the diagonal. A factor is laid
out as `banded`'s but holds the inverse of L's diagonal, and each of its entries is a group of
`LANES` modes. Rows run over group and then region. The last group is filled up with idle modes.
"""

import math

import numpy as np

from ..numerics import Floats, routine
from .lanes import LANES, inverse_root, less_product, load, product, repeated, store


@routine
def _groups(modes: int) -> int:
    return (modes + LANES - 1) // LANES


@routine
def factorise(
    weights: Floats, loops: Floats, rho: float, strengths: Floats, share: float
) -> tuple[Floats, float]:
    """The factor and the log determinant, which is NaN if there is no factor."""
    (regions, stride), groups = weights.shape, _groups(strengths.size)
    scales, shares = np.zeros(groups * LANES), np.ones(groups * LANES)
    for mode in range(strengths.size):
        scales[mode], shares[mode] = strengths[mode], share
    factor = np.empty((groups * regions, stride * LANES))
    flat, width = factor.reshape(-1), stride - 1
    for group in range(groups):
        scale = load(scales, group)
        for region in range(regions):
            count, diagonal = min(region, width), (group * regions + region) * stride + width
            negated = repeated(rho * loops[region] - weights[region, width])
            pivot = less_product(load(shares, group), scale, negated)
            for back in range(count, 0, -1):
                entry = product(scale, repeated(-rho * weights[region, width - back]))
                above = diagonal - back * stride
                for further in range(count, back, -1):
                    own, other = load(flat, diagonal - further), load(flat, above + back - further)
                    entry = less_product(entry, own, other)
                entry = product(entry, load(flat, above))
                store(flat, diagonal - back, entry)
                pivot = less_product(pivot, entry, entry)
            store(flat, diagonal, inverse_root(pivot))
    return factor, _log_determinant(factor)


@routine
def _log_determinant(factor: Floats) -> float:
    total, running = 0.0, 1.0
    for row in range(len(factor)):
        for lane in range(factor.shape[1] - LANES, factor.shape[1]):
            running *= factor[row, lane]
            if not 1e-100 < running < 1e100:  # logarithms are dear, so take few
                total, running = total + math.log(running), 1.0
    return -2 * (total + math.log(running)) if math.isfinite(total) else math.nan


@routine
def _grouped(vectors: Floats, scale: float) -> Floats:
    """Flat, from (time, group, lane)."""
    grouped = np.zeros((len(vectors), _groups(vectors.shape[1]) * LANES))
    for time in range(len(vectors)):
        for mode in range(vectors.shape[1]):
            grouped[time, mode] = scale * vectors[time, mode]
    return grouped.reshape(-1)


@routine
def solve(factor: Floats, vectors: Floats, scale: float, source: Floats, solved: Floats) -> None:
    """Write L^-1 of the modes of scale times `source`, which is on (time, region)."""
    flat, stride = factor.reshape(-1), factor.shape[1] // LANES
    (length, regions), groups = source.shape, _groups(vectors.shape[1])
    negated = _grouped(vectors, -scale)
    for region in range(regions):
        for group in range(groups):
            row, rest = group * regions + region, repeated(0.0)
            for time in range(length):
                weight = load(negated, time * groups + group)
                rest = less_product(rest, weight, repeated(source[time, region]))
            diagonal = (row + 1) * stride - 1
            for back in range(min(region, stride - 1), 0, -1):
                rest = less_product(rest, load(flat, diagonal - back), load(solved, row - back))
            store(solved, row, product(rest, load(flat, diagonal)))


@routine
def solve_back(factor: Floats, solved: Floats, regions: int) -> Floats:
    """The solution of L' z = solved, flat from (mode, region). `solved` is overwritten."""
    flat, stride = factor.reshape(-1), factor.shape[1] // LANES
    modes = np.empty(solved.size)
    for row in range(len(factor) - 1, -1, -1):
        diagonal, (group, region) = (row + 1) * stride - 1, divmod(row, regions)
        own = product(load(solved, row), load(flat, diagonal))
        store(solved, row, own)
        for back in range(1, min(region, stride - 1) + 1):
            rest = less_product(load(solved, row - back), load(flat, diagonal - back), own)
            store(solved, row - back, rest)
        for lane in range(LANES):
            modes[(group * LANES + lane) * regions + region] = solved[row * LANES + lane]
    return modes
