"""The moves of TFR's Phase II. `docs/tfr.md` says why each is there."""

import math

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats, Rng, bounded_exp, copy_into, kernel, pick, routine
from ..scalars import Scalars, Tuning, adapt, is_free, propose, propose_along, settle, settle_along
from . import decline_density as density
from .curves import JUMP_FRACTIONS, jump, move_coordinate
from .decline_density import (
    D_LOGIT,
    DELTA4_LOGIT,
    EARLY_STARTS,
    GAMMA1,
    GAMMA2,
    GAMMA3,
    MEANS,
    N_NORMAL,
    SDS,
    START,
    A,
    B,
    Likelihood,
    S,
    by_column,
)

MOVES = ("curve", "curve_jump", "start", "world", "alpha_level", "world_with_curves", "noise")
CURVE, CURVE_JUMP, START_LEVEL, WORLD, ALPHA_LEVEL, WORLD_WITH_CURVES, NOISE = range(len(MOVES))

_WORLD_PASSES = 3  # these moves cost almost nothing
# A long series ties U to its curve, so the chance that U moves in a sweep grows with the steps.
_LEAST_CHANCE_OF_STARTS, _STEPS_OF_A_LONG_SERIES = 1 / 4, 60
# Tries in a sweep go where the data say least: to the first axis, on which the curves' pace and
# shape make up for each other, and to the sds of Delta_4 and of the middle segment.
_CHANCES_OF_AXES = (
    *((index, 1 / 3) for index in (*range(1, N_NORMAL), SDS + D_LOGIT)),
    *((SDS + index, 1 / 2) for index in (GAMMA1, GAMMA3)),
    *((index, 1.0) for index in (SDS + DELTA4_LOGIT, 0, SDS + GAMMA2, SDS + DELTA4_LOGIT)),
)
_NOISE_AXES = (*range(A, EARLY_STARTS), A, B, S)  # those three bend round each other
_ALL_OF_ALPHA = np.array([0.0, 0.0, 1.0, 1.0, 1.0])


@routine
def _move_curves(
    curves: Floats,
    value: Floats,
    archive: Floats,
    current: Floats,
    likelihood: Likelihood,
    tuning: Tuning,
    rng: Rng,
) -> None:
    """Every country's curve: each coordinate alone, then all at once."""
    countries = curves.shape[1]
    means, sds = np.empty((N_NORMAL, countries)), np.empty((N_NORMAL, countries))
    for index in range(N_NORMAL):
        sizes = tuning.scale[CURVE, index * countries :]
        for country in range(countries):
            means[index, country], sds[index, country] = value[MEANS + index], value[SDS + index]
        accepted = move_coordinate(curves, index, means, sds, sizes, current, likelihood, rng)
        if tuning.gain[0]:
            for country in range(countries):
                adapt(tuning, CURVE, index * countries + country, accepted[country])
                sizes[country] = min(sizes[country], 1.0)
        else:
            tuning.counts[CURVE, 0] += countries
            tuning.counts[CURVE, 1] += accepted.sum()
    if len(archive) < 2:
        return
    for fraction in JUMP_FRACTIONS:
        one, other = archive[pick(len(archive), rng)], archive[pick(len(archive), rng)]
        accepted = jump(curves, one, other, fraction, means, sds, current, likelihood, rng)
        tuning.counts[CURVE_JUMP, 0] += countries
        tuning.counts[CURVE_JUMP, 1] += accepted.sum()


@routine
def _move_starts(
    curves: Floats,
    early: NDArray[np.int64],
    scalars: Scalars,
    current: Floats,
    likelihood: Likelihood,
    tuning: Tuning,
    rng: Rng,
) -> None:
    """U, in the countries whose decline began before the data."""
    prior_ratio = np.zeros(early.size)
    for entry, country in enumerate(early):
        if is_free(scalars, EARLY_STARTS + entry):
            prior_ratio[entry] = propose(scalars, tuning, START_LEVEL, EARLY_STARTS + entry, rng)
            curves[START, country] = scalars.value[EARLY_STARTS + entry]
    proposed = by_column(curves, likelihood)
    for entry, country in enumerate(early):
        if is_free(scalars, EARLY_STARTS + entry):
            log_ratio = prior_ratio[entry] + proposed[country] - current[country]
            if settle(scalars, tuning, START_LEVEL, EARLY_STARTS + entry, log_ratio, rng):
                current[country] = proposed[country]
            curves[START, country] = scalars.value[EARLY_STARTS + entry]


@routine
def _move_world(curves: Floats, scalars: Scalars, tuning: Tuning, rng: Rng) -> None:
    """The world's means and sds, given what the data can see of the curves."""
    moments, countries = density.contrast_moments(curves), curves.shape[1]
    current = density.contrast_log_density(moments, countries, scalars.value)
    for _ in range(_WORLD_PASSES):
        for index in range(2 * N_NORMAL):
            if is_free(scalars, index):
                log_ratio = propose(scalars, tuning, WORLD, index, rng)
                proposed = density.contrast_log_density(moments, countries, scalars.value)
                if settle(scalars, tuning, WORLD, index, log_ratio + proposed - current, rng):
                    current = proposed

    # All of alpha at once: the direction that only its prior holds.
    if is_free(scalars, MEANS + GAMMA1):
        distance = tuning.scale[ALPHA_LEVEL, 0] * rng.standard_normal()
        log_ratio = propose_along(scalars, _ALL_OF_ALPHA, distance)
        log_ratio += density.contrast_log_density(moments, countries, scalars.value) - current
        adapt(tuning, ALPHA_LEVEL, 0, settle_along(scalars, _ALL_OF_ALPHA, log_ratio, rng))

    # The gammas' levels were integrated out above, so they must be drawn before any other move.
    _draw_gamma_levels(curves, scalars.value, rng)


@routine
def _draw_gamma_levels(curves: Floats, value: Floats, rng: Rng) -> None:
    """An exact draw of the constant that can be added to a country's three gammas."""
    precision = 0.0
    for index in range(GAMMA1, N_NORMAL):
        precision += 1 / value[SDS + index] ** 2
    for country in range(curves.shape[1]):
        pull = math.sqrt(precision) * rng.standard_normal()
        for index in range(GAMMA1, N_NORMAL):
            pull += (value[MEANS + index] - curves[index, country]) / value[SDS + index] ** 2
        for index in range(GAMMA1, N_NORMAL):
            curves[index, country] += pull / precision


@routine
def _follow(row: Floats, weights: Floats, old: Floats, new: Floats, coordinate: int) -> float:
    """Move one coordinate after its mean and sd. Returns its log prior ratio, with the Jacobian.

    A country with weight w moves by w times the mean's change, and its distance from the mean
    grows by the sd's ratio to the power w. The weights are frozen when tuning ends.
    """
    mean, sd = old[MEANS + coordinate], old[SDS + coordinate]
    new_mean, new_sd = new[MEANS + coordinate], new[SDS + coordinate]
    log_growth, terms = math.log(new_sd / sd), np.empty(row.size)
    if abs(log_growth) > 40:  # past where `bounded_exp` is exp; the same in both directions
        return -math.inf
    old_precision, new_precision = 1 / (sd * sd), 1 / (new_sd * new_sd)
    for country in range(row.size):
        log_jacobian, before = weights[country] * log_growth, row[country] - mean
        after = (weights[country] - 1) * (new_mean - mean) + bounded_exp(log_jacobian) * before
        squares = new_precision * after * after - old_precision * before * before
        row[country], terms[country] = new_mean + after, -0.5 * squares - log_growth + log_jacobian
    return float(terms.sum())


@routine
def _move_world_with_curves(
    curves: Floats,
    scalars: Scalars,
    current: Floats,
    likelihood: Likelihood,
    tuning: Tuning,
    rng: Rng,
) -> None:
    """Move the means and sds along one of their axes, and the countries as far as they are free."""
    countries, value = curves.shape[1], scalars.value
    for index, chance in _CHANCES_OF_AXES:
        if not is_free(scalars, index) or rng.random() > chance:
            continue
        old, moved = value[:A].copy(), curves.copy()
        distance = tuning.scale[WORLD_WITH_CURVES, index] * rng.standard_normal()
        log_ratio = propose_along(scalars, tuning.axes[index], distance)
        for coordinate in range(N_NORMAL):
            weights = tuning.scale[CURVE, coordinate * countries :]
            log_ratio += _follow(moved[coordinate], weights, old, value, coordinate)
        proposed = by_column(moved, likelihood)
        log_ratio += proposed.sum() - current.sum()
        accepted = settle_along(scalars, tuning.axes[index], log_ratio, rng)
        adapt(tuning, WORLD_WITH_CURVES, index, accepted)
        if accepted:
            copy_into(current, proposed)
            for coordinate in range(N_NORMAL):
                copy_into(curves[coordinate], moved[coordinate])


@routine
def _move_noise(
    curves: Floats, scalars: Scalars, likelihood: Likelihood, tuning: Tuning, rng: Rng
) -> None:
    """The noise's parameters, given the curves. Leaves the likelihood's noise up to date."""
    density.fill_residuals(curves, likelihood)
    current = density.noise_log_likelihood(likelihood, scalars.value)
    for index in _NOISE_AXES:
        if is_free(scalars, index):
            distance = tuning.scale[NOISE, index] * rng.standard_normal()
            log_ratio = propose_along(scalars, tuning.axes[index], distance) - current
            proposed = density.noise_log_likelihood(likelihood, scalars.value)
            accepted = settle_along(scalars, tuning.axes[index], log_ratio + proposed, rng)
            adapt(tuning, NOISE, index, accepted)
            current = proposed if accepted else current
    density.fill_noise(likelihood, scalars.value)


@kernel
def sweep(
    curves: Floats,
    early: NDArray[np.int64],
    archive: Floats,
    scalars: Scalars,
    likelihood: Likelihood,
    tuning: Tuning,
    sweeps: int,
    rng: Rng,
) -> None:
    """Update all of Phase II `sweeps` times.

    `early` lists the columns whose U is a scalar. `archive` holds past values of `curves`, and must
    not change once tuning ends.
    """
    chance_of_starts = max(
        likelihood.widths.size / _STEPS_OF_A_LONG_SERIES, _LEAST_CHANCE_OF_STARTS
    )
    for _ in range(sweeps):
        _move_noise(curves, scalars, likelihood, tuning, rng)
        current = by_column(curves, likelihood)
        _move_curves(curves, scalars.value, archive, current, likelihood, tuning, rng)
        if rng.random() < chance_of_starts:
            _move_starts(curves, early, scalars, current, likelihood, tuning, rng)
        _move_world(curves, scalars, tuning, rng)
        _move_world_with_curves(curves, scalars, current, likelihood, tuning, rng)


@kernel
def sweep_given_curves(
    curves: Floats, scalars: Scalars, likelihood: Likelihood, tuning: Tuning, sweeps: int, rng: Rng
) -> None:
    """The world and the noise alone, for DIC4."""
    value = scalars.value
    for _ in range(sweeps):
        _move_noise(curves, scalars, likelihood, tuning, rng)
        for index in range(2 * N_NORMAL):
            if is_free(scalars, index):
                coordinate = index % N_NORMAL
                mean, sd = value[MEANS + coordinate], value[SDS + coordinate]
                log_ratio = propose(scalars, tuning, WORLD, index, rng)
                new_mean, new_sd = value[MEANS + coordinate], value[SDS + coordinate]
                log_ratio -= curves.shape[1] * math.log(new_sd / sd)
                for x in curves[coordinate]:
                    log_ratio -= 0.5 * (((x - new_mean) / new_sd) ** 2 - ((x - mean) / sd) ** 2)
                settle(scalars, tuning, WORLD, index, log_ratio, rng)
