"""The log density of TFR's Phase II, in the pieces that its moves need.

Symbols are those of `stzoo.TFR`. Arrays have a column for each country, so the inner loops run over
independent countries and vectorise: each column is one *lane* of such a loop.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Ints, inlined, plain_log, routine, tight

# Rows of `curves`: five coordinates that are normal a priori, then U.
D_LOGIT, DELTA4_LOGIT, GAMMA1, GAMMA2, GAMMA3, START = range(6)
N_NORMAL = 5

# The scalars: the five coordinates' means, their sds, the noise, then each early country's U.
SCALAR_NAMES = (
    *("chi", "Delta4", "alpha", "psi", "delta4", "delta"),
    *("a", "b", "S", "sigma0", "c1975", "phi", "m_tau", "s_tau", "U_early"),
)
MEANS, SDS = 0, 5
A, B, S, SIGMA0, C1975, PHI, M_TAU, S_TAU, EARLY_STARTS = range(10, 19)

_LOG2_OF_E, _LOG2_OF_81 = math.log2(math.e), math.log2(81)
# Of the [4/4] Pade approximant of exp, for an argument in base 2.
_PADE = tuple(whole * _LOG2_OF_E ** (4 - power) for power, whole in enumerate((1680, 840, 180, 20)))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_ROWS_A_LOG = 8  # sds multiplied before one log is taken; few enough never to underflow


class Steps(NamedTuple):
    """The observed steps, on (step, column). The flags are 0 or 1, and 0 in padding."""

    level: Floats  # f before the step
    change: Floats
    ordinary: Floats  # noise with the level's sd
    first: Floats  # noise with m_tau and s_tau
    before_1975: Floats
    follows: Floats  # phi times the residual one row up is part of the mean


class Rules(NamedTuple):
    """The constants that differ by the data's frequency and between the paper and bayesTFR."""

    least_d: float
    most_d: float
    least_g: float
    least_sd: float


class Noise(NamedTuple):
    """Each step's residual is N(mean + carry * the residual before, 1 / precision)."""

    mean: Floats
    carry: Floats
    precision: Floats


class Likelihood(NamedTuple):
    """The data, their noise under the current scalars, and room for the residuals."""

    steps: Steps
    rules: Rules
    noise: Noise
    residuals: Floats
    widths: Ints  # of each row: past so many columns it is all padding
    walk: Floats  # the number of latent steps in Phase I, and their sum of squares


def likelihood_of(steps: Steps, rules: Rules) -> Likelihood:
    """Its noise is still to be filled. It is quickest with the longest columns first."""
    rows, columns = steps.level.shape
    widths = ((steps.level != 0) * np.arange(1, columns + 1)).max(axis=1, initial=0)
    noise = Noise(*np.zeros((3, rows, columns)))
    return Likelihood(steps, rules, noise, np.zeros((rows + 1, columns)), widths, np.zeros(2))


@inlined
def _power_of_two(x: float) -> tuple[float, float]:
    """2^x to 11 digits as a fraction, which shares the division of the logistic curve that uses it.

    x is cut to where that curve is flat to rounding.
    """
    x = 58.0 if x > 58.0 else x
    x = -58.0 if x < -58.0 else x
    rounded = x + _ROUNDER
    rest = x - (rounded - _ROUNDER)
    square = rest * rest
    even, odd = (square + _PADE[2]) * square + _PADE[0], rest * (_PADE[3] * square + _PADE[1])
    bits = np.float64(even + odd).view(np.int64) + (np.float64(rounded).view(np.int64) << 52)
    return float(np.int64(bits).view(np.float64)), even - odd


@inlined
def _logistic(x: float) -> float:
    above, below = _power_of_two(_LOG2_OF_E * x)
    return above / (above + below)


@routine
def curve_shapes(curves: Floats, rules: Rules) -> Floats:
    """Rows: d, Delta_4, and one over the first and over the last of softmax(gamma)."""
    shapes = np.empty((4, curves.shape[1]))
    d, end, top, bottom = shapes[0], shapes[1], shapes[2], shapes[3]
    for lane in range(d.size):
        d[lane] = rules.least_d + (rules.most_d - rules.least_d) * _logistic(curves[D_LOGIT, lane])
        end[lane] = 1 + 1.5 * _logistic(curves[DELTA4_LOGIT, lane])
    for lane in range(d.size):
        gamma1, gamma2, gamma3 = curves[GAMMA1, lane], curves[GAMMA2, lane], curves[GAMMA3, lane]
        most = gamma1 if gamma1 > gamma2 else gamma2
        most = most if most > gamma3 else gamma3
        above1, below1 = _power_of_two(_LOG2_OF_E * (gamma1 - most))
        above2, below2 = _power_of_two(_LOG2_OF_E * (gamma2 - most))
        above3, below3 = _power_of_two(_LOG2_OF_E * (gamma3 - most))
        weight1, weight3 = above1 * below2 * below3, below1 * below2 * above3
        total = weight1 + below1 * above2 * below3 + weight3
        top[lane], bottom[lane] = total / weight1, total / weight3
    return shapes


@inlined
def steepness(inverse_share: float, start: float, end: float) -> float:
    """Of a segment's logistic curve, in base 2."""
    return _LOG2_OF_81 * inverse_share / (start - end)


@inlined
def decrement(
    f: float, d: float, start: float, end: float, top: float, bottom: float, least_g: float
) -> float:
    """g(f), given U, Delta_4 and the `steepness` of the first and last segments."""
    above1, below1 = _power_of_two((f - start) * top + 0.5 * _LOG2_OF_81)
    above3, below3 = _power_of_two((f - end) * bottom - 0.5 * _LOG2_OF_81)
    g = d * (above3 * below1 - above1 * below3) / ((above1 + below1) * (above3 + below3))
    g = least_g if g < least_g else g
    return g if f > 1 else 0.0


@routine
def fill_residuals(curves: Floats, likelihood: Likelihood) -> Floats:
    """Write change + g(level) below a first row of zeros. Returns each column's Delta_4."""
    steps, least_g = likelihood.steps, likelihood.rules.least_g
    shapes = curve_shapes(curves, likelihood.rules)
    d, end, top, bottom, start = shapes[0], shapes[1], shapes[2], shapes[3], curves[START]
    for lane in range(d.size):
        top[lane] = steepness(top[lane], start[lane], end[lane])
        bottom[lane] = steepness(bottom[lane], start[lane], end[lane])
    for row, width in enumerate(likelihood.widths):
        level, change, out = steps.level[row], steps.change[row], likelihood.residuals[row + 1]
        for at in range(width):
            g = decrement(level[at], d[at], start[at], end[at], top[at], bottom[at], least_g)
            out[at] = change[at] + g
    return end


@routine
def by_column(curves: Floats, likelihood: Likelihood) -> Floats:
    """Each column's log likelihood, but for the terms that are free of its curve."""
    noise, residuals = likelihood.noise, likelihood.residuals
    total = fill_residuals(curves, likelihood)
    for lane in range(total.size):
        total[lane] = 0.0 if curves[START, lane] > total[lane] else -math.inf
    for row, width in enumerate(likelihood.widths):
        now, before = residuals[row + 1], residuals[row]
        mean, carry, precision = noise.mean[row], noise.carry[row], noise.precision[row]
        for lane in range(width):
            shock = now[lane] - mean[lane] - carry[lane] * before[lane]
            total[lane] -= 0.5 * precision[lane] * shock * shock
    return total


@inlined
def sd_at(f: float, a: float, b: float, peak: float, sigma0: float, least_sd: float) -> float:
    """sigma(f), without c1975."""
    above = f - peak
    sd = sigma0 - (a * above if above > 0 else -b * above)
    return least_sd if sd < least_sd else sd


@tight
def _fill_sds(sds: Floats, row: int, likelihood: Likelihood, value: Floats) -> None:
    """Of one row's steps. Those that do not count have 1."""
    steps, least_sd = likelihood.steps, likelihood.rules.least_sd
    a, b, peak, sigma0 = value[A], value[B], value[S], value[SIGMA0]
    c1975, s_tau = value[C1975], value[S_TAU]
    level, ordinary, first = steps.level[row], steps.ordinary[row], steps.first[row]
    before_1975 = steps.before_1975[row]
    for lane in range(likelihood.widths[row]):
        sd = sd_at(level[lane], a, b, peak, sigma0, least_sd)
        sd *= c1975 if before_1975[lane] else 1.0
        other = s_tau if first[lane] else 1.0
        sds[lane] = sd if ordinary[lane] else other


@routine
def fill_noise(likelihood: Likelihood, value: Floats) -> None:
    """Write each step's noise under the scalars' values."""
    steps, noise, phi, m_tau = likelihood.steps, likelihood.noise, value[PHI], value[M_TAU]
    for row, width in enumerate(likelihood.widths):
        ordinary, first, precision = steps.ordinary[row], steps.first[row], noise.precision[row]
        _fill_sds(precision, row, likelihood, value)
        for lane in range(width):
            precision[lane] = (ordinary[lane] + first[lane]) / (precision[lane] * precision[lane])
        mean, carry, follows = noise.mean[row], noise.carry[row], steps.follows[row]
        for lane in range(width):
            mean[lane] = m_tau * first[lane]
            carry[lane] = phi * follows[lane]


@routine
def noise_log_likelihood(likelihood: Likelihood, value: Floats) -> float:
    """The whole log likelihood, given the residuals. An sd of zero makes it -inf."""
    steps, residuals, phi, m_tau = likelihood.steps, likelihood.residuals, value[PHI], value[M_TAU]
    rows, lanes = steps.level.shape
    total, product, sds = np.zeros(lanes), np.ones(lanes), np.empty(lanes)
    for row, width in enumerate(likelihood.widths):
        now, before = residuals[row + 1], residuals[row]
        ordinary, first, follows = steps.ordinary[row], steps.first[row], steps.follows[row]
        _fill_sds(sds, row, likelihood, value)
        for lane in range(width):
            shock = (now[lane] - m_tau * first[lane] - phi * follows[lane] * before[lane]) / sds[
                lane
            ]
            total[lane] -= 0.5 * (ordinary[lane] + first[lane]) * shock * shock
            product[lane] *= sds[lane]
        if row % _ROWS_A_LOG == _ROWS_A_LOG - 1 or row == rows - 1:
            for lane in range(lanes):
                total[lane] -= plain_log(product[lane])
                product[lane] = 1.0
    count, squares = likelihood.walk[0], likelihood.walk[1]
    return total.sum() - count * math.log(value[S_TAU]) - 0.5 * squares / value[S_TAU] ** 2


# What the data can see of a country's five coordinates: the two logits, and the gammas' three
# differences. Each is the first row less the second; -1 stands for nothing.
_CONTRASTS = ((D_LOGIT, -1), (DELTA4_LOGIT, -1), (2, 3), (2, 4), (3, 4))


@routine
def contrast_moments(curves: Floats) -> Floats:
    """Rows: each contrast's mean and variance over the countries."""
    lanes = curves.shape[1]
    moments, contrast = np.zeros((2, N_NORMAL)), np.empty(lanes)
    for index in range(N_NORMAL):
        left, right = _CONTRASTS[index]
        for lane in range(lanes):
            contrast[lane] = curves[left, lane] - (curves[right, lane] if right >= 0 else 0.0)
            moments[0, index] += contrast[lane] / lanes
        for lane in range(lanes):
            moments[1, index] += (contrast[lane] - moments[0, index]) ** 2 / lanes
    return moments


@routine
def contrast_log_density(moments: Floats, countries: int, value: Floats) -> float:
    """The world distribution's log density, with each country's gamma level integrated out.

    With precisions w and deviations r = gamma - alpha, that integral leaves
    (w1 w2 w3 / sum w)^(1/2) exp(-sum_{i<j} w_i w_j (r_i - r_j)^2 / (2 sum w)).
    """
    gamma_precision = 0.0
    for row in range(GAMMA1, N_NORMAL):
        gamma_precision += 1 / value[SDS + row] ** 2
    total = -0.5 * math.log(gamma_precision)
    for index in range(N_NORMAL):
        left, right = _CONTRASTS[index]
        mean, precision = value[MEANS + left], 1 / value[SDS + left] ** 2
        if right >= 0:
            mean -= value[MEANS + right]
            precision /= value[SDS + right] ** 2 * gamma_precision
        square = moments[1, index] + (moments[0, index] - mean) ** 2
        total -= math.log(value[SDS + index]) + 0.5 * precision * square
    return countries * total
