"""Each family's log likelihood, as a function of x = theta + shift.

The shift holds the known part of theta. It also holds the log exposure of a Poisson count, and
minus the value (its log, for the gamma) of a continuous response. So x is near zero in any units.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from ..numerics import Floats, bounded_exp, inlined, kernel, plain_log, routine

NORMAL, BINOMIAL, POISSON, GAMMA, CENSORED = range(5)
FAMILIES = {"normal": NORMAL, "bernoulli": BINOMIAL, "binomial": BINOMIAL, "poisson": POISSON}
FAMILIES |= {"gamma": GAMMA, "censored": CENSORED}

_BEND = 4.0


def _scaled_tail(u: Floats) -> Floats:
    """Phi(-z) exp(z^2 / 2) (z + bend), which is smooth in u = (z - bend) / (z + bend)."""
    z = _BEND * (1 + u) / (1 - u)
    return np.asarray(special.erfcx(z / math.sqrt(2)) / 2 * (z + _BEND))


# To 13 digits. The C library's erfc would keep the loop from using vector instructions.
_POWERS = Chebyshev.interpolate(_scaled_tail, 19).convert(kind=Polynomial).coef
_EVEN, _ODD = tuple(_POWERS[-2::-2].tolist()), tuple(_POWERS[::-2].tolist())


@inlined
def _below_zero(z: float) -> tuple[float, float]:
    """log Phi(-z), and its slope."""
    inverse = 1 / (abs(z) + _BEND)
    u, even, odd = (abs(z) - _BEND) * inverse, 0.0, 0.0
    for coefficient in _EVEN:  # in two halves, since the compiler would not unroll a longer loop
        even = even * (u * u) + coefficient
    for coefficient in _ODD:
        odd = odd * (u * u) + coefficient
    tail, bell = (even + u * odd) * inverse, bounded_exp(-z * z / 2)
    chance = tail if z > 0 else 1 - tail * bell
    slope = -(1.0 if z > 0 else bell) / (math.sqrt(2 * math.pi) * chance)
    return plain_log(chance) - (z * z / 2 if z > 0 else 0.0), slope


@routine
def add_site(
    family: int, y: Floats, size: Floats, x: Floats, dispersion: float, by_time: Floats
) -> None:
    """Adds one site's log likelihoods to `by_time`, and turns `x` into their slopes."""
    if family == BINOMIAL:
        for t in range(x.size):
            odds = bounded_exp(-abs(x[t]))
            by_time[t] += y[t] * x[t] - size[t] * (max(x[t], 0.0) + plain_log(1 + odds))
            x[t] = y[t] - size[t] * (1.0 if x[t] > 0 else odds) / (1 + odds)
    elif family == POISSON:
        for t in range(x.size):
            mean = bounded_exp(x[t]) * (size[t] > 0)
            by_time[t] += y[t] * min(x[t], 40.0) - mean
            x[t] = y[t] - mean
    elif family == GAMMA:
        for t in range(x.size):
            ratio = bounded_exp(-x[t])
            by_time[t] -= dispersion * size[t] * (max(x[t], -40.0) + ratio)
            x[t] = dispersion * size[t] * (ratio - 1)
    else:
        per_sd, can_be_censored = 1 / math.sqrt(dispersion), family == CENSORED
        for t in range(x.size):
            z, is_censored = x[t] * per_sd, can_be_censored & (y[t] == 0)
            log_chance, slope = _below_zero(z)
            by_time[t] += size[t] * (log_chance if is_censored else -z * z / 2)
            x[t] = size[t] * per_sd * (slope if is_censored else -z)


@routine
def log_constant(family: int, y: Floats, dispersion: float) -> float:
    """What `add_site` leaves out of the gamma and censored families, as their dispersion moves."""
    count = 0
    for site in range(y.shape[0]):
        for t in range(y.shape[1]):
            count += y[site, t] > 0
    if family == GAMMA:
        return count * (dispersion * math.log(dispersion) - math.lgamma(dispersion))
    return -count * math.log(dispersion) / 2 if family == CENSORED else 0.0


@routine
def precision_of(family: int, dispersion: float) -> float:
    """The factor by which the dispersion multiplies a likelihood's curvature."""
    if family in (NORMAL, CENSORED):
        return 1 / dispersion
    return dispersion if family == GAMMA else 1.0


@kernel
def slopes(family: int, y: Floats, size: Floats, x: Floats, dispersion: float) -> Floats:
    """Of each cell's log likelihood, over the precision."""
    result, by_time = x.copy(), np.zeros(x.shape[1])
    for site in range(len(x)):
        add_site(family, y[site], size[site], result[site], dispersion, by_time)
        for t in range(x.shape[1]):
            result[site, t] /= precision_of(family, dispersion)
    return result
