"""The density and moves of TFR's latent past rates, given all parameters.

Symbols are those of `stzoo.TFR`. Countries are then independent, and each has a *path* of rates.
"""

import math
from typing import NamedTuple

import numpy as np

from ..banded import factorise, solve_lower, solve_upper
from ..numerics import Floats, Ints, Rng, accept, copy_into, hot, kernel, routine, tight
from ..scalars import Tuning, adapt
from . import recovery
from .decline_density import (
    C1975,
    M_TAU,
    PHI,
    S_TAU,
    SIGMA0,
    START,
    A,
    B,
    Likelihood,
    Rules,
    S,
    curve_shapes,
    decrement,
    sd_at,
    steepness,
)

MOVES = ("past_path", "past_rate")
PATH, RATE = range(len(MOVES))

# Columns of `Past.places`: positions in the other kernels' arrays, then on the timeline.
COLUMN, RECOVERING, FIRST, TAU, LAMBDA, LAST = range(6)
_REACH = 0.15  # of the secant that stands for g's slope
# A path whose steps must be short gets more of them, up to so many of its rates in a sweep.
_MOST_RATES_TRIED = 420
_LONG_STEP, _CHANCE_OF_RATES = 0.9, 0.25  # with longer steps, single rates seldom need to move
_STRIDE = 2.4  # of a single rate's proposal, in conditional sds


class Past(NamedTuple):
    """Arrays have a row a path. With x = rates - data, the log likelihood of its
    estimates and the log prior of its first rate are together pull'x - x'Qx / 2.
    """

    places: Ints  # TAU and RECOVERING are -1, and LAMBDA is LAST, where there is none
    data: Floats
    pull: Floats
    precision: Floats  # Q as a band: each period's entry with the one before, then its own
    before_1975: Floats  # by period


class Course(NamedTuple):
    """All that the density of one path's steps depends on."""

    first: int
    tau: int
    lam: int
    last: int
    d: float
    start: float  # U, where there is no tau
    end: float
    top: float  # these two as `curve_shapes` gives them
    bottom: float
    mu: float
    rho: float
    sigma_eps: float


@hot
def _fall(f: float, start: float, course: Course, rules: Rules) -> float:
    top = steepness(course.top, start, course.end)
    bottom = steepness(course.bottom, start, course.end)
    return decrement(f, course.d, start, course.end, top, bottom, rules.least_g)


@hot
def _decline_sd(f: float, is_before_1975: float, value: Floats, rules: Rules) -> float:
    sd = sd_at(f, value[A], value[B], value[S], value[SIGMA0], rules.least_sd)
    return sd * (value[C1975] if is_before_1975 else 1.0)


@tight
def _fill_terms(
    terms: Floats,
    f: Floats,
    begin: int,
    end: int,
    course: Course,
    before_1975: Floats,
    value: Floats,
    rules: Rules,
) -> float:
    """Write the log densities of the steps that leave `begin` up to `end`. Returns their sum."""
    start = f[course.tau] if course.tau >= 0 else course.start
    if not start > course.end:
        return -math.inf
    total = residual = 0.0
    if value[PHI] and max(course.tau, course.first) < begin < course.lam:
        residual = f[begin] - f[begin - 1] + _fall(f[begin - 1], start, course, rules)
    for t in range(begin, end):
        if t < course.tau:
            shock, sd = f[t + 1] - f[t], value[S_TAU]
        elif t < course.lam:
            carried = value[PHI] * residual
            residual = f[t + 1] - f[t] + _fall(f[t], start, course, rules)
            shock, sd = residual - carried, _decline_sd(f[t], before_1975[t], value, rules)
            if t == course.tau:
                shock, sd = residual - value[M_TAU], value[S_TAU]
        else:
            shock, sd = f[t + 1] - course.mu - course.rho * (f[t] - course.mu), course.sigma_eps
        terms[t] = -0.5 * (shock / sd) ** 2 - math.log(sd) if sd > 0 else -math.inf
        total += terms[t]
    return total


@tight
def _of_estimates(f: Floats, begin: int, end: int, row: int, past: Past) -> float:
    """The terms of that quadratic which periods from `begin` up to `end` add."""
    total = 0.0
    for t in range(begin, end):
        x = f[t] - past.data[row, t]
        before = f[t - 1] - past.data[row, t - 1] if t else 0.0
        against = past.precision[row, t, 0] * before + 0.5 * past.precision[row, t, 1] * x
        total += x * (past.pull[row, t] - against)
    return total


@tight
def _fill_approximation(
    band: Floats,
    pull: Floats,
    anchor: Floats,
    row: int,
    course: Course,
    past: Past,
    value: Floats,
    rules: Rules,
) -> None:
    """A Gaussian for f - anchor, with g taken as straight and the sds as fixed near the anchor.

    It does not depend on the path that moves. `band` and `pull` start at the path's first period.
    """
    start = max(anchor[course.tau], course.end + _REACH) if course.tau >= 0 else course.start
    for at in range(pull.size):
        t = course.first + at
        band[at, 0], band[at, 1] = 0.0, past.precision[row, t, 0]
        band[at, 2] = past.precision[row, t, 1]
        offset = anchor[t] - past.data[row, t]
        pull[at] = past.pull[row, t] - past.precision[row, t, 1] * offset
        if at:
            pull[at] -= band[at, 1] * (anchor[t - 1] - past.data[row, t - 1])
            pull[at - 1] -= band[at, 1] * offset
    residual = slope = 0.0
    for at in range(pull.size - 1):
        # The step's shock is `shock` + older x[at - 1] + old x[at] + x[at + 1].
        t = course.first + at
        f, older, old = anchor[t], 0.0, -1.0
        shock, sd = anchor[t + 1] - f, value[S_TAU]
        if t >= course.lam:
            shock = anchor[t + 1] - course.mu - course.rho * (f - course.mu)
            old, sd = -course.rho, course.sigma_eps
        elif t == course.tau:
            residual, slope = shock + _fall(f, start, course, rules), -1.0
            shock = residual - value[M_TAU]
        elif t > course.tau:
            above = _fall(f + _REACH, start, course, rules)
            below = _fall(f - _REACH, start, course, rules)
            carry = value[PHI] if at else 0.0
            older, carried = -carry * slope, carry * residual
            residual, slope = shock + (above + below) / 2, (above - below) / (2 * _REACH) - 1
            shock, old = residual - carried, slope - carry
            sd = max(_decline_sd(f, past.before_1975[t], value, rules), 0.05 * value[SIGMA0])
        weight = 1 / (sd * sd)
        band[at + 1, 0] += weight * older
        band[at + 1, 1] += weight * old
        band[at + 1, 2] += weight
        band[at, 1] += weight * older * old
        band[at, 2] += weight * old * old
        pull[at + 1] -= weight * shock
        pull[at] -= weight * shock * old
        if at:
            band[at - 1, 2] += weight * older * older
            pull[at - 1] -= weight * shock * older


@tight
def _move_rates(
    f: Floats,
    band: Floats,
    scratch: Floats,
    row: int,
    course: Course,
    past: Past,
    value: Floats,
    rules: Rules,
    counts: Floats,
    rng: Rng,
) -> None:
    """Each rate by a random walk, whose size is from the approximation's `band`."""
    first, last, terms, trial = course.first, course.last, scratch[0], scratch[1]
    _fill_terms(terms, f, first, last, course, past.before_1975, value, rules)
    for t in range(first, last + 1):
        begin, end = max(t - 1, first), min(t + (2 if value[PHI] else 1), last)
        end = max(end, course.lam) if t == course.tau else end  # it is U
        log_ratio, before = -_of_estimates(f, t, min(t + 2, last + 1), row, past), f[t]
        f[t] += _STRIDE * rng.standard_normal() / math.sqrt(band[t - first, 2])
        log_ratio += _of_estimates(f, t, min(t + 2, last + 1), row, past)
        log_ratio += _fill_terms(trial, f, begin, end, course, past.before_1975, value, rules)
        for step in range(begin, end):
            log_ratio -= terms[step]
        counts[0] += 1
        if accept(log_ratio, rng):
            counts[1] += 1
            copy_into(terms[begin:end], trial[begin:end])
        else:
            f[t] = before


@routine
def _move_path(
    f: Floats,
    anchor: Floats,
    row: int,
    course: Course,
    past: Past,
    value: Floats,
    rules: Rules,
    tuning: Tuning,
    rng: Rng,
) -> None:
    """Its rates one by one, then all by Crank-Nicolson steps under the approximation."""
    first, last, size = course.first, course.last, course.last + 1 - course.first
    band, scratch = np.empty((size, 3)), np.empty((5, f.size))
    terms, proposal, standard, shocks = scratch[0], scratch[2], scratch[3, :size], scratch[4, :size]
    change = scratch[1]  # of `standard`
    _fill_approximation(band, standard, anchor, row, course, past, value, rules)
    reach = tuning.scale[PATH, row]
    if reach < _LONG_STEP or rng.random() < _CHANCE_OF_RATES:
        _move_rates(f, band, scratch, row, course, past, value, rules, tuning.counts[RATE], rng)
    if math.isnan(factorise(band)):
        return
    solve_lower(band, standard)
    for at in range(size):  # L'(f - anchor - the approximation's mean)
        standard[at] = -standard[at]
        for later in range(at, min(at + 3, size)):
            standard[at] += band[later, 2 + at - later] * (f[first + later] - anchor[first + later])
    current = _fill_terms(terms, f, first, last, course, past.before_1975, value, rules)
    current += _of_estimates(f, first, last + 1, row, past)
    for _ in range(max(int(min(reach**-4, _MOST_RATES_TRIED / size)), 1)):
        log_hastings = 0.0
        for at in range(size):
            moved = math.sqrt(1 - reach * reach) * standard[at] + reach * rng.standard_normal()
            shocks[at] = change[at] = moved - standard[at]
            log_hastings += 0.5 * (moved * moved - standard[at] * standard[at])
        solve_upper(band, shocks)
        copy_into(proposal, f)
        for at in range(size):
            proposal[first + at] += shocks[at]
        proposed = _fill_terms(terms, proposal, first, last, course, past.before_1975, value, rules)
        proposed += _of_estimates(proposal, first, last + 1, row, past)
        accepted = accept(proposed - current + log_hastings, rng)
        if accepted:
            current = proposed
            copy_into(f, proposal)
            for at in range(size):
                standard[at] += change[at]
        adapt(tuning, PATH, row, accepted)
    tuning.scale[PATH, row] = min(max(tuning.scale[PATH, row], 1e-6), 1.0)


@kernel
def sweep(
    rates: Floats,
    anchors: Floats,
    past: Past,
    curves: Floats,
    own: Floats,
    value: Floats,
    sigma_eps: float,
    rules: Rules,
    tuning: Tuning,
    rng: Rng,
) -> None:
    """Update every path once. `anchors` are near them, and must not change once tuning ends.

    `curves` and `value` are Phase II's, and `own` is Phase III's.
    """
    shapes = curve_shapes(curves, rules)
    for row in range(len(rates)):
        column, recovering, first, tau, lam, last = past.places[row]
        d, end, top, bottom = shapes[:, column]
        mu = own[recovery.MU, recovering] if recovering >= 0 else 0.0
        rho = own[recovery.RHO, recovering] if recovering >= 0 else 0.0
        start = curves[START, column]
        course = Course(first, tau, lam, last, d, start, end, top, bottom, mu, rho, sigma_eps)
        _move_path(rates[row], anchors[row], row, course, past, value, rules, tuning, rng)


@kernel
def hand_over(
    rates: Floats, places: Ints, curves: Floats, likelihood: Likelihood, sums: Floats
) -> None:
    """Write the paths into what the other kernels take as their data, U included."""
    level, change, walk = likelihood.steps.level, likelihood.steps.change, likelihood.walk
    walk[0] = walk[1] = 0.0
    for row in range(len(rates)):
        column, recovering, first, tau, lam, last = places[row]
        f, begin = rates[row], max(first, tau)
        if tau >= 0:
            curves[START, column] = f[tau]
        for t in range(first, tau):
            walk[0] += 1
            walk[1] += (f[t + 1] - f[t]) ** 2
        for t in range(begin, lam):
            level[t - begin, column], change[t - begin, column] = f[t], f[t + 1] - f[t]
        for t in range(lam, last):
            x, y = f[t], f[t + 1]
            for index, term in enumerate((1.0, x, y, x * x, x * y, y * y)):
                sums[recovering, index] = term + (sums[recovering, index] if t > lam else 0.0)
