"""One cluster's spike-and-slab wavelet regression: its marginal likelihood, and draws.

X is the design of the cluster's cells in the wavelet basis and y their values. Coefficient p is
N(0, sigma2 snr) if it is included and 0 if not. They run from coarse to fine, and within a wavelet
by covariate, so the first `covariates` are the scaling coefficients, which are always included.

With the intercept alone and no gaps, X'X is a multiple of the identity, and the indicators are
summed out. Otherwise they stay in the state, and are proposed one at a time, each from its
conditional given those before it. The weight of such a draw (posterior over proposal) is a product
of the same factors as the sum, and takes its place in a Metropolis-Hastings ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Ints, Rng, accept, hot, tight


class Design(NamedTuple):
    """A region's `sums` are X'y, then either its X'X's one value or x[k] x[j] by (time, k, j)."""

    sums: Floats
    basis: Floats  # (wavelet, time)
    support: Ints  # (wavelet, 2): the first time, and the one past the last
    level_of: Ints  # by coefficient: its entry among a cluster's snr
    detail_of: Ints  # and among its inclusion; -1 for a scaling coefficient
    covariates: int
    is_orthogonal: bool
    squares: float  # y'y over all regions
    cells: float


class Shrinkage(NamedTuple):
    """One cluster's."""

    snr: Floats
    inclusion: Floats
    sigma2: float


class Workspace(NamedTuple):
    """What `weigh` leaves behind of the last cluster that was not orthogonal."""

    gram: Floats  # X'X
    factor: Floats  # Cholesky's, of the included coefficients' precision times sigma2
    whitened: Floats  # their X'y, solved by it
    chosen: Ints  # their numbers


@tight
def _bayes_factor(gram: float, cross: float, snr: float, sigma2: float) -> float:
    """The log Bayes factor for including a coefficient whose column has these x'x and x'y."""
    return 0.5 * (cross * cross / (sigma2 * (gram + 1 / snr)) - math.log1p(snr * gram))


@tight
def _mix(log_factor: float, inclusion: float) -> tuple[float, float]:
    """log(1 - inclusion + inclusion factor), and the second term's share of that sum."""
    if inclusion == 0 or inclusion == 1:
        return inclusion * log_factor, inclusion
    if log_factor > 0:
        total = inclusion + (1 - inclusion) * math.exp(-log_factor)
        return log_factor + math.log(total), inclusion / total
    part = inclusion * math.exp(log_factor)
    return math.log(1 - inclusion + part), part / (1 - inclusion + part)


@hot
def _inclusion(design: Design, shrinkage: Shrinkage, p: int) -> float:
    return 1.0 if p < design.covariates else shrinkage.inclusion[design.detail_of[p]]


@tight
def _fill_gram(design: Design, sums: Floats, gram: Floats) -> None:
    count, size = design.covariates, design.level_of.size
    for fine in range(size // count):
        start, stop = design.support[fine, 0], design.support[fine, 1]
        for coarse in range(fine + 1):  # a coarser wavelet covers this one or misses it
            meets = design.support[coarse, 0] <= start < design.support[coarse, 1]
            for k in range(count):
                for j in range(count):
                    total = 0.0
                    for time in range(start, stop if meets else start):
                        both = design.basis[fine, time] * design.basis[coarse, time]
                        total += both * sums[size + (time * count + k) * count + j]
                    gram[fine * count + k, coarse * count + j] = total
                    gram[coarse * count + j, fine * count + k] = total


@hot
def summed_out(design: Design, sums: Floats, shrinkage: Shrinkage) -> float:
    """The orthogonal case of `weigh`, with one logarithm for many coefficients."""
    size = design.level_of.size
    regions, log_total, product = sums[size], 0.0, 1.0
    level, shrink, rate, inclusion = -1, 0.0, 0.0, 0.0
    for p in range(size):
        if design.level_of[p] != level:
            level, inclusion = design.level_of[p], _inclusion(design, shrinkage, p)
            snr = shrinkage.snr[level]
            shrink = 1 / math.sqrt(1 + regions * snr)
            rate = 0.5 / (shrinkage.sigma2 * (regions + 1 / snr))
        exponent = rate * sums[p] * sums[p]
        if exponent < 100:
            product *= 1 - inclusion + inclusion * shrink * math.exp(exponent)
        else:
            log_total += _mix(exponent + math.log(shrink), inclusion)[0]
        if not 1e-100 < product < 1e100:
            log_total, product = log_total + math.log(product), 1.0
    return log_total + math.log(product)


@tight
def weigh(
    design: Design,
    sums: Floats,
    shrinkage: Shrinkage,
    included: np.ndarray,
    propose: bool,
    work: Workspace,
    rng: Rng,
) -> float:
    """The log marginal likelihood over a zero curve's. `propose` draws `included` anew."""
    if design.is_orthogonal:
        return summed_out(design, sums, shrinkage)
    _fill_gram(design, sums, work.gram)
    log_weight, kept = 0.0, 0
    for p in range(included.size):
        gram, cross = work.gram[p, p], sums[p]
        for row in range(kept):  # take out what the included columns explain
            entry = work.gram[p, work.chosen[row]]
            for earlier in range(row):
                entry -= work.factor[row, earlier] * work.factor[kept, earlier]
            entry /= work.factor[row, row]
            work.factor[kept, row] = entry
            gram, cross = gram - entry * entry, cross - entry * work.whitened[row]
        gram, snr = max(gram, 0.0), shrinkage.snr[design.level_of[p]]
        log_factor = _bayes_factor(gram, cross, snr, shrinkage.sigma2)
        log_sum, probability = _mix(log_factor, _inclusion(design, shrinkage, p))
        log_weight += log_sum
        if propose:
            included[p] = rng.random() < probability
        if included[p]:
            work.factor[kept, kept] = math.sqrt(gram + 1 / snr)
            work.whitened[kept], work.chosen[kept] = cross / work.factor[kept, kept], p
            kept += 1
    return log_weight


@tight
def _draw_one(
    design: Design,
    shrinkage: Shrinkage,
    p: int,
    gram: float,
    cross: float,
    included: np.ndarray,
    hold: bool,
    rng: Rng,
) -> float:
    """One indicator, unless it is held, and then its coefficient."""
    snr = shrinkage.snr[design.level_of[p]]
    if not hold:
        log_factor = _bayes_factor(gram, cross, snr, shrinkage.sigma2)
        included[p] = rng.random() < _mix(log_factor, _inclusion(design, shrinkage, p))[1]
    if not included[p]:
        return 0.0
    precision = gram + 1 / snr
    return cross / precision + math.sqrt(shrinkage.sigma2 / precision) * rng.standard_normal()


@tight
def draw_coefficients(
    design: Design,
    sums: Floats,
    shrinkage: Shrinkage,
    included: np.ndarray,
    spare: np.ndarray,
    coefficient: Floats,
    hold: bool,
    work: Workspace,
    rng: Rng,
) -> float:
    """Update the indicators, unless they are held, and draw the coefficients.

    Returns what the curve adds to the residual sum of squares. `spare` is overwritten.
    """
    size, added = included.size, 0.0
    if design.is_orthogonal:
        for p in range(size):
            drawn = _draw_one(design, shrinkage, p, sums[size], sums[p], included, hold, rng)
            coefficient[p] = drawn
            added += drawn * (sums[size] * drawn - 2 * sums[p])
        return added
    if not hold:
        log_ratio = weigh(design, sums, shrinkage, spare, True, work, rng)
        if accept(log_ratio - weigh(design, sums, shrinkage, included, False, work, rng), rng):
            for p in range(size):
                included[p] = spare[p]
    weigh(design, sums, shrinkage, included, False, work, rng)
    kept = 0
    for p in range(size):
        coefficient[p], kept = 0.0, kept + included[p]
    for row in range(kept - 1, -1, -1):
        rest = work.whitened[row] + math.sqrt(shrinkage.sigma2) * rng.standard_normal()
        for later in range(row + 1, kept):
            rest -= work.factor[later, row] * coefficient[work.chosen[later]]
        coefficient[work.chosen[row]] = rest / work.factor[row, row]
    for p in range(size):  # one by one too, for the patterns that the proposal seldom gives
        cross = sums[p] + work.gram[p, p] * coefficient[p]
        for other in range(size):
            cross -= work.gram[p, other] * coefficient[other]
        coefficient[p] = _draw_one(
            design, shrinkage, p, work.gram[p, p], cross, included, hold, rng
        )
    for p in range(size):
        added -= 2 * sums[p] * coefficient[p]
        for other in range(size):
            added += coefficient[p] * work.gram[p, other] * coefficient[other]
    return added
