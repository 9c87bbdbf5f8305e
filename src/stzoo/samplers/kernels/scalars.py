"""Random-walk Metropolis for scalar parameters, under the priors that the user declared.

Each scalar has a *position* on the whole real line, the same that PyMC's default transform gives
it. The position maps into the prior's bounds, and then through the prior's link (``sqrt`` for a
prior put on a variance) to the *value* that the likelihood uses.

A kernel calls `propose`, adds its likelihood ratio, and calls `settle`. To move several scalars
at once it calls `propose_along` and `settle_along`.
"""

import math
from typing import NamedTuple

import numpy as np

from stzoo.samplers.kernels.numerics import Floats, Rng, accept, kernel, routine

# Columns of the table of priors. The parameters' meaning is in `_log_density`.
FAMILY, LINK, LOWER, UPPER, FIRST, SECOND, THIRD = range(7)
# A HELD scalar is fixed, or another step moves it.
HELD, FLAT, NORMAL, STUDENT, LAPLACE, LOG_NORMAL, GAMMA, INVERSE_GAMMA, BETA = range(9)
IDENTITY, SQRT, EXP = range(3)

_TARGET_ACCEPTANCE = 0.44  # the best for one dimension
_FRESH_DEGREES = 5  # of freedom: tails heavier than the posterior's
_LARGEST_SCALE = 300.0  # or a flat direction would run off until rounding spoils the others


class Scalars(NamedTuple):
    """A kernel's scalar parameters, one row or entry each."""

    priors: Floats
    position: Floats
    value: Floats
    previous: Floats  # the position before the open proposal


class Tuning(NamedTuple):
    """What one chain has learnt about its proposals, by type of move."""

    scale: Floats  # (move, item): the proposal's size
    axes: Floats  # (scalar, scalar): each row a direction along which the posterior is spread
    centre: Floats  # the posterior's mean over those scalars
    spread: Floats  # the Cholesky factor of its covariance; zero until it is known
    counts: Floats  # (move, 2): tried and accepted
    gain: Floats  # one entry: how fast the sizes adapt; zero once tuning ends


@routine
def _log_density(prior: Floats, x: float) -> float:
    """Up to a constant. Truncated and half families differ from their parents only by bounds."""
    family, first, second = prior[FAMILY], prior[FIRST], prior[SECOND]
    if family == NORMAL:  # location, scale
        return -0.5 * ((x - first) / second) ** 2
    if family == STUDENT:  # location, scale, degrees of freedom
        return -0.5 * (prior[THIRD] + 1) * math.log1p(((x - first) / second) ** 2 / prior[THIRD])
    if family == LAPLACE:  # location, scale
        return -abs(x - first) / second
    if family == LOG_NORMAL:  # location and scale of the log
        return -0.5 * ((math.log(x) - first) / second) ** 2 - math.log(x)
    if family == GAMMA:  # shape, scale
        return (first - 1) * math.log(x) - x / second
    if family == INVERSE_GAMMA:  # shape, scale
        return -(first + 1) * math.log(x) - second / x
    if family == BETA:  # two shapes
        return (first - 1) * math.log(x) + (second - 1) * math.log1p(-x)
    return 0.0


@routine
def _constrain(prior: Floats, position: float) -> tuple[float, float]:
    """The point within the prior's bounds, and the map's log Jacobian up to a constant."""
    lower, upper = prior[LOWER], prior[UPPER]
    if lower > -math.inf and upper < math.inf:
        log_jacobian = -abs(position) - 2 * math.log1p(math.exp(-abs(position)))
        return lower + (upper - lower) / (1 + math.exp(-position)), log_jacobian
    if lower > -math.inf:
        return lower + math.exp(position), position
    if upper < math.inf:
        return upper - math.exp(position), position
    return position, 0.0


@routine
def log_prior(prior: Floats, position: float) -> float:
    """The log density of a position, up to a constant."""
    x, log_jacobian = _constrain(prior, position)
    if not prior[LOWER] < x < prior[UPPER]:  # rounded onto a bound, where a density can be infinite
        return -math.inf
    return _log_density(prior, x) + log_jacobian


@routine
def value_at(prior: Floats, position: float) -> float:
    """The value that the likelihood sees at a position."""
    x, _ = _constrain(prior, position)
    if prior[LINK] == SQRT:
        return math.sqrt(x)
    return math.exp(x) if prior[LINK] == EXP else x


@routine
def is_free(scalars: Scalars, index: int) -> bool:
    return scalars.priors[index, FAMILY] != HELD


@kernel
def fill_values(scalars: Scalars) -> None:
    """Set each free scalar's value from its position."""
    for index in range(scalars.value.size):
        if is_free(scalars, index):
            scalars.value[index] = value_at(scalars.priors[index], scalars.position[index])


@routine
def shift(scalars: Scalars, index: int, distance: float) -> float:
    """Move one position, and return the log ratio of its prior."""
    prior, before = scalars.priors[index], scalars.position[index]
    scalars.previous[index] = before
    scalars.position[index] = before + distance
    scalars.value[index] = value_at(prior, before + distance)
    return log_prior(prior, before + distance) - log_prior(prior, before)


@routine
def restore(scalars: Scalars, index: int) -> None:
    scalars.position[index] = scalars.previous[index]
    scalars.value[index] = value_at(scalars.priors[index], scalars.previous[index])


@routine
def adapt(tuning: Tuning, move: int, index: int, accepted: bool) -> None:
    """Count one decision, and nudge that proposal's size towards the target acceptance."""
    tuning.counts[move, 0] += 1
    tuning.counts[move, 1] += accepted
    growth = 1 + tuning.gain[0] * (accepted - _TARGET_ACCEPTANCE)
    tuning.scale[move, index] = min(tuning.scale[move, index] * growth, _LARGEST_SCALE)


@routine
def propose(scalars: Scalars, tuning: Tuning, move: int, index: int, rng: Rng) -> float:
    """Take a symmetric step in one position, and return the log ratio of its prior."""
    return shift(scalars, index, tuning.scale[move, index] * rng.standard_normal())


@routine
def settle(
    scalars: Scalars, tuning: Tuning, move: int, index: int, log_ratio: float, rng: Rng
) -> bool:
    """Keep the open proposal, or undo it."""
    accepted = accept(log_ratio, rng)
    if not accepted:
        restore(scalars, index)
    adapt(tuning, move, index, accepted)
    return accepted


@routine
def propose_along(scalars: Scalars, direction: Floats, distance: float) -> float:
    """Step along a direction over the first scalars, and return the log ratio of their priors."""
    log_ratio = 0.0
    for index in range(direction.size):
        if direction[index] != 0 and is_free(scalars, index):
            log_ratio += shift(scalars, index, distance * direction[index])
    return log_ratio


@routine
def settle_along(scalars: Scalars, direction: Floats, log_ratio: float, rng: Rng) -> bool:
    """Keep the open proposal of `propose_along`, or undo it."""
    if accept(log_ratio, rng):
        return True
    for index in range(direction.size):
        if direction[index] != 0 and is_free(scalars, index):
            restore(scalars, index)
    return False


@routine
def propose_afresh(scalars: Scalars, tuning: Tuning, rng: Rng) -> tuple[Floats, float]:
    """Draw the first scalars from a Student's t around the posterior that tuning saw.

    Returns the step, for `settle_along`, and the log ratio of the priors with the Hastings term.
    """
    size, free = tuning.centre.size, 0
    chi_square = 0.0
    for _ in range(_FRESH_DEGREES):
        chi_square += rng.standard_normal() ** 2 / _FRESH_DEGREES
    old, new, step = np.zeros(size), np.zeros(size), np.zeros(size)  # the first two standardised
    old_square = new_square = 0.0
    for index in range(size):
        if is_free(scalars, index):
            free += 1
            rest = scalars.position[index] - tuning.centre[index]
            for earlier in range(index):
                rest -= tuning.spread[index, earlier] * old[earlier]
            old[index] = rest / tuning.spread[index, index]
            new[index] = rng.standard_normal() / math.sqrt(chi_square)
            for earlier in range(index + 1):
                step[index] += tuning.spread[index, earlier] * (new[earlier] - old[earlier])
            old_square, new_square = old_square + old[index] ** 2, new_square + new[index] ** 2
    tails = (_FRESH_DEGREES + new_square) / (_FRESH_DEGREES + old_square)
    log_hastings = 0.5 * (_FRESH_DEGREES + free) * math.log(tails)
    return step, propose_along(scalars, step, 1.0) + log_hastings
