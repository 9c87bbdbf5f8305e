"""The log density of TFR's Phase II, in the pieces that its moves need.

Symbols are those of `stzoo.TFR`. Arrays have a column for each country, so the inner loops run over
independent countries and vectorise: each column is one *lane* of such a loop.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, bounded_exp, inlined, routine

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

_SLOPE = 2 * math.log(9)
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


@inlined
def _logistic(x: float) -> float:
    return 1 / (1 + bounded_exp(-x))


@routine
def _curve_shapes(curves: Floats, rules: Rules) -> Floats:
    """Rows: d, Delta_4, and the rates of the logistic curves at the bottom and at the top."""
    shapes = np.empty((4, curves.shape[1]))
    for lane in range(curves.shape[1]):
        gamma1, gamma2, gamma3 = curves[GAMMA1, lane], curves[GAMMA2, lane], curves[GAMMA3, lane]
        top = gamma1 if gamma1 > gamma2 else gamma2
        top = top if top > gamma3 else gamma3
        weight1, weight3 = bounded_exp(gamma1 - top), bounded_exp(gamma3 - top)
        end = 1 + 1.5 * _logistic(curves[DELTA4_LOGIT, lane])
        total = weight1 + bounded_exp(gamma2 - top) + weight3
        rate = _SLOPE * total / (curves[START, lane] - end)
        pace = _logistic(curves[D_LOGIT, lane])
        shapes[0, lane] = rules.least_d + (rules.most_d - rules.least_d) * pace
        shapes[1, lane] = end
        shapes[2, lane] = rate / weight3
        shapes[3, lane] = rate / weight1
    return shapes


@routine
def fill_residuals(residuals: Floats, curves: Floats, steps: Steps, rules: Rules) -> Floats:
    """Write change + g(level) below a first row of zeros. Returns each column's Delta_4."""
    shapes = _curve_shapes(curves, rules)
    d, end, low_rate, high_rate, start = shapes[0], shapes[1], shapes[2], shapes[3], curves[START]
    for row in range(steps.level.shape[0]):
        level, change, out = steps.level[row], steps.change[row], residuals[row + 1]
        for lane in range(level.size):
            f = level[lane]
            low = bounded_exp(0.5 * _SLOPE - (f - end[lane]) * low_rate[lane])
            high = bounded_exp(-0.5 * _SLOPE - (f - start[lane]) * high_rate[lane])
            g = d[lane] * (high - low) / ((1 + low) * (1 + high))
            g = rules.least_g if g < rules.least_g else g
            out[lane] = change[lane] + (g if f > 1 else 0.0)
    return end


@routine
def by_column(curves: Floats, likelihood: Likelihood) -> Floats:
    """Each column's log likelihood, but for the terms that are free of its curve."""
    steps, rules, noise, residuals = likelihood
    end = fill_residuals(residuals, curves, steps, rules)
    total = np.empty(end.size)
    for lane in range(end.size):
        total[lane] = 0.0 if curves[START, lane] > end[lane] else -math.inf
    for row in range(steps.level.shape[0]):
        now, before = residuals[row + 1], residuals[row]
        mean, carry, precision = noise.mean[row], noise.carry[row], noise.precision[row]
        for lane in range(end.size):
            shock = now[lane] - mean[lane] - carry[lane] * before[lane]
            total[lane] -= 0.5 * precision[lane] * shock * shock
    return total


@routine
def fill_noise(noise: Noise, steps: Steps, rules: Rules, value: Floats) -> float:
    """Write each step's noise under the scalars' values. Returns the sum of the log sds.

    That sum is infinite where an sd is not positive, which only the paper's rules allow.
    """
    a, b, peak, sigma0 = value[A], value[B], value[S], value[SIGMA0]
    c1975, phi, m_tau, s_tau = value[C1975], value[PHI], value[M_TAU], value[S_TAU]
    rows, lanes = steps.level.shape
    product, log_sds = np.ones(lanes), 0.0
    for row in range(rows):
        level, ordinary, first = steps.level[row], steps.ordinary[row], steps.first[row]
        before_1975, precision = steps.before_1975[row], noise.precision[row]
        for lane in range(lanes):
            above = level[lane] - peak
            sd = sigma0 - (a * above if above > 0 else -b * above)
            sd = rules.least_sd if sd < rules.least_sd else sd
            sd *= c1975 if before_1975[lane] else 1.0
            sd = sd if ordinary[lane] else s_tau if first[lane] else 1.0
            precision[lane] = (ordinary[lane] + first[lane]) / (sd * sd)
            product[lane] *= sd
        mean, carry, follows = noise.mean[row], noise.carry[row], steps.follows[row]
        for lane in range(lanes):
            mean[lane] = m_tau * first[lane]
            carry[lane] = phi * follows[lane]
        if row % _ROWS_A_LOG == _ROWS_A_LOG - 1 or row == rows - 1:
            for lane in range(lanes):
                log_sds += math.log(product[lane]) if product[lane] > 0 else math.inf
                product[lane] = 1.0
    return log_sds


@routine
def noise_log_likelihood(
    noise: Noise, steps: Steps, rules: Rules, value: Floats, residuals: Floats
) -> float:
    """The whole log likelihood, given the residuals. Leaves `noise` at these values."""
    log_sds = fill_noise(noise, steps, rules, value)
    squares = np.zeros(residuals.shape[1])
    for row in range(steps.level.shape[0]):
        now, before = residuals[row + 1], residuals[row]
        mean, carry, precision = noise.mean[row], noise.carry[row], noise.precision[row]
        for lane in range(squares.size):
            shock = now[lane] - mean[lane] - carry[lane] * before[lane]
            squares[lane] += precision[lane] * shock * shock
    return -log_sds - 0.5 * squares.sum()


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
