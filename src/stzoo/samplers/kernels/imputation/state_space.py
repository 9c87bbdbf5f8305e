"""One series with gaps, as a level and a slope: its density, and exact draws of its gaps.

    y[t] = level[t] + N(0, noise)
    level[t] = carry level[t-1] + slope[t-1] + N(0, step shock[t]^2)
    slope[t] = damping slope[t-1] + N(0, bend)

The level starts at N(0, first_level) and the slope at N(0, first_slope). In the Kalman filter and
smoother, the predicted state has mean a and variance P, an innovation v has variance F, and r and N
are the score and the information about that state in the values from then on.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Rng, kernel, routine, tight

#: Added to every value's variance, or a series that fits exactly would have an infinite density.
NUGGET = 1e-12
#: Rows of a series' work array. Index 1 is the level, and 2 the slope.
P11, P12, P22, INVERSE_F, A1, A2, V, R1, R2, N11, N12, N22, SCORE, INFORMATION, SPARE = range(15)
ROWS = SPARE + 1


class Dynamics(NamedTuple):
    carry: float
    damping: float
    step: float
    bend: float
    noise: float
    first_level: float
    first_slope: float


@tight
def next_variance(
    p11: float, p12: float, p22: float, inverse_f: float, dynamics: Dynamics, shock: float
) -> tuple[float, float, float]:
    """P at the next time. `inverse_f` is 0 at a gap."""
    if inverse_f > 0:
        kept = (dynamics.noise + NUGGET) * inverse_f  # as 1 - P11 / F, without its cancellation
        p11, p12, p22 = p11 * kept, p12 * kept, p22 - p12 * p12 * inverse_f
    return (
        dynamics.carry * (dynamics.carry * p11 + 2 * p12) + p22 + dynamics.step * shock**2,
        dynamics.damping * (dynamics.carry * p12 + p22),
        dynamics.damping * dynamics.damping * p22 + dynamics.bend,
    )


@tight
def next_mean(
    a1: float, a2: float, p11: float, p12: float, weighted: float, dynamics: Dynamics
) -> tuple[float, float]:
    """a at the next time. `weighted` is v / F."""
    a1, a2 = a1 + p11 * weighted, a2 + p12 * weighted
    return dynamics.carry * a1 + a2, dynamics.damping * a2


@tight
def filter_variances(y: Floats, dynamics: Dynamics, shock: Floats, work: Floats) -> float:
    """Fill P and 1 / F for the gaps of `y`, and return the sum of log F."""
    p11, p12, p22 = dynamics.first_level, 0.0, dynamics.first_slope
    inverse_f, product, total = 0.0, 1.0, 0.0
    for t in range(y.size):
        if t:
            p11, p12, p22 = next_variance(p11, p12, p22, inverse_f, dynamics, shock[t])
        inverse_f = 0.0 if math.isnan(y[t]) else 1 / (p11 + dynamics.noise + NUGGET)
        work[P11, t], work[P12, t], work[P22, t], work[INVERSE_F, t] = p11, p12, p22, inverse_f
        if not math.isnan(y[t]):
            product *= inverse_f  # a log at each time would double the cost
            if not 1e-100 < product < 1e100:
                total, product = total - math.log(product), 1.0
    return total - math.log(product)


@tight
def filter_means(y: Floats, dynamics: Dynamics, work: Floats) -> None:
    """Fill a and v, after `filter_variances`."""
    a1 = a2 = 0.0
    for t in range(y.size):
        v = y[t] - a1 if work[INVERSE_F, t] > 0 else 0.0
        work[A1, t], work[A2, t], work[V, t] = a1, a2, v
        a1, a2 = next_mean(a1, a2, work[P11, t], work[P12, t], v * work[INVERSE_F, t], dynamics)


@tight
def smooth(dynamics: Dynamics, work: Floats) -> None:
    """Fill r and N, and the score and information of all other values about each known one."""
    r1 = r2 = n11 = n12 = n22 = 0.0
    carry, damping = dynamics.carry, dynamics.damping
    for t in range(work.shape[1] - 1, -1, -1):
        r1, r2 = carry * r1, r1 + damping * r2
        n11, n12, n22 = (
            carry * carry * n11,
            carry * (n11 + damping * n12),
            n11 + damping * (2 * n12 + damping * n22),
        )
        inverse_f = work[INVERSE_F, t]
        if inverse_f > 0:
            k1, k2 = work[P11, t] * inverse_f, work[P12, t] * inverse_f
            kept = (dynamics.noise + NUGGET) * inverse_f
            work[SCORE, t] = work[V, t] * inverse_f - k1 * r1 - k2 * r2
            work[INFORMATION, t] = inverse_f + k1 * (k1 * n11 + 2 * k2 * n12) + k2 * k2 * n22
            r1 = work[V, t] * inverse_f + kept * r1 - k2 * r2
            n11 = inverse_f + kept * (kept * n11 - 2 * k2 * n12) + k2 * k2 * n22
            n12 = kept * n12 - k2 * n22
        work[R1, t], work[R2, t], work[N11, t], work[N12, t], work[N22, t] = r1, r2, n11, n12, n22


@routine
def fill_gaps(
    y: Floats, dynamics: Dynamics, shock: Floats, work: Floats, out: Floats, rng: Rng
) -> None:
    """Into `out`, a series that is drawn given the known values of `y`.

    One drawn from the prior is corrected by the smoothed difference.
    """
    level = math.sqrt(dynamics.first_level) * rng.standard_normal()
    slope = math.sqrt(dynamics.first_slope) * rng.standard_normal()
    step, bend, noise = (
        math.sqrt(dynamics.step),
        math.sqrt(dynamics.bend),
        math.sqrt(dynamics.noise + NUGGET),
    )
    for t in range(y.size):
        if t:
            level = dynamics.carry * level + slope + step * shock[t] * rng.standard_normal()
            slope = dynamics.damping * slope + bend * rng.standard_normal()
        out[t] = level + noise * rng.standard_normal()
        work[SPARE, t] = y[t] - out[t]
    filter_variances(y, dynamics, shock, work)
    filter_means(work[SPARE], dynamics, work)
    smooth(dynamics, work)
    for t in range(y.size):
        out[t] += work[A1, t] + work[P11, t] * work[R1, t] + work[P12, t] * work[R2, t]
        out[t] = out[t] if math.isnan(y[t]) else y[t]


@tight
def _dynamics_in(row: Floats) -> Dynamics:
    return Dynamics(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@kernel
def log_densities(y: Floats, all_dynamics: Floats, shocks: Floats, given_all: bool) -> Floats:
    """On (series, time), of each known value given the earlier ones, or given all others."""
    terms, work = np.zeros(y.shape), np.empty((ROWS, y.shape[1]))
    for series in range(len(y)):
        dynamics = _dynamics_in(all_dynamics[series])
        filter_variances(y[series], dynamics, shocks[series], work)
        filter_means(y[series], dynamics, work)
        if given_all:
            smooth(dynamics, work)
        for t in range(y.shape[1]):
            if not math.isnan(y[series, t]):
                precision = work[INFORMATION if given_all else INVERSE_F, t]
                error = work[SCORE, t] / precision if given_all else work[V, t]
                terms[series, t] = (math.log(precision / (2 * math.pi)) - precision * error**2) / 2
    return terms


@kernel
def completed(y: Floats, all_dynamics: Floats, shocks: Floats, rng: Rng) -> Floats:
    """`y`, on (series, time), with its gaps drawn."""
    out, work = np.empty(y.shape), np.empty((ROWS, y.shape[1]))
    for series in range(len(y)):
        fill_gaps(
            y[series], _dynamics_in(all_dynamics[series]), shocks[series], work, out[series], rng
        )
    return out
