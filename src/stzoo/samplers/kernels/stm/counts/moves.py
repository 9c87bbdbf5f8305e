"""The two moves: of the scalars with u held, and of u with the scalars held."""

import math
from typing import NamedTuple

import numpy as np

from ...banded import dot
from ...numerics import Floats, Rng, accept, kernel, pick, routine
from ...scalars import (
    Scalars,
    Tuning,
    adapt,
    is_free,
    propose_afresh,
    propose_along,
    settle_along,
)
from .fields import Fields
from .pseudo_observations import Counts, PseudoObservations
from .stand_in import Design, StandIn, stand_in_at
from .whitening import carried, gradient, place, remainder

MOVES = ("walk", "fresh", "hamiltonian")
WALK, FRESH, HAMILTONIAN = range(3)
_QUARTER_TURN = math.pi / 2  # after which, without R, u would be a fresh draw
_MOST_STEPS = 40
_LEAP, _LEAPS = 4.0, 0.2  # the length and the share of long walks, for a variance's long tail
_DIVERGED = 1e10
_TARGET_ACCEPTANCE = 0.8


class Turns(NamedTuple):
    sweeps: int
    walks: int  # of the scalars, in each sweep
    fresh: int


@kernel
def remainder_at(
    counts: Counts, pseudo: PseudoObservations, fields: Fields, stand_in: StandIn, u: Floats
) -> float:
    return remainder(counts, pseudo, stand_in, place(fields, stand_in, u))


@routine
def _hamiltonian(
    counts: Counts,
    pseudo: PseudoObservations,
    fields: Fields,
    stand_in: StandIn,
    u: Floats,
    tuning: Tuning,
    rng: Rng,
) -> float:
    """Move u in place, and return R there.

    The standard normal's dynamics are exact rotations, and R kicks between them (Beskos et al.
    2011). Without the kicks, one rotation would be a preconditioned Crank-Nicolson step.
    """
    angle = tuning.scale[HAMILTONIAN, 0] * (0.5 + rng.random())
    steps = min(int(_QUARTER_TURN / angle) + 1, _MOST_STEPS)
    angle = min(angle, _QUARTER_TURN / steps)
    new, momentum, cosine, sine = u.copy(), np.empty(u.size), math.cos(angle), math.sin(angle)
    for at in range(u.size):
        momentum[at] = rng.standard_normal()
    before = after = 0.0
    log_ratio = (dot(u, u) + dot(momentum, momentum)) / 2
    for step in range(steps + 1):
        placed, is_end = place(fields, stand_in, new), step == 0 or step == steps
        if is_end:
            before, after = after, remainder(counts, pseudo, stand_in, placed)
        force, kick = gradient(counts, pseudo, fields, stand_in, placed), angle / (1 + is_end)
        for at in range(u.size):
            momentum[at] += kick * force[at]
        for at in range(u.size if step < steps else 0):
            position, speed = new[at], momentum[at]
            new[at], momentum[at] = (
                cosine * position + sine * speed,
                cosine * speed - sine * position,
            )
    log_ratio += after - before - (dot(new, new) + dot(momentum, momentum)) / 2
    if not abs(after - before) < _DIVERGED:  # the terms above would cancel to rounding errors
        log_ratio = -math.inf
    accepted = accept(log_ratio, rng)
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio < math.inf else 0.0
    tuning.counts[HAMILTONIAN, 0] += 1
    tuning.counts[HAMILTONIAN, 1] += accepted
    size = tuning.scale[HAMILTONIAN, 0] * (1 + 2 * tuning.gain[0] * (chance - _TARGET_ACCEPTANCE))
    tuning.scale[HAMILTONIAN, 0] = min(size, 2 * _QUARTER_TURN)
    for at in range(u.size if accepted else 0):
        u[at] = new[at]
    return after if accepted else before


@routine
def _move_scalars(
    counts: Counts,
    pseudo: PseudoObservations,
    fields: Fields,
    design: Design,
    stand_in: StandIn,
    u: Floats,
    current: float,
    scalars: Scalars,
    tuning: Tuning,
    turns: Turns,
    rng: Rng,
) -> tuple[StandIn, Floats]:
    """Accept on prior x the stand-in's evidence x exp R. `current` is R at the start."""
    free = [index for index in range(scalars.value.size) if is_free(scalars, index)]
    first = pick(len(free), rng)
    for turn in range(turns.walks + turns.fresh if free else 0):
        if turn < turns.fresh:
            move, index = FRESH, 0
            direction, log_ratio = propose_afresh(scalars, tuning, rng)
        else:
            move, index = WALK, free[(first + turn) % len(free)]
            direction = tuning.axes[index]
            distance = tuning.scale[move, index] * rng.standard_normal()
            distance *= _LEAP if rng.random() < _LEAPS else 1.0
            log_ratio = propose_along(scalars, direction, distance)
        other, moved, proposed = stand_in, u, current
        if log_ratio > -math.inf:
            other = stand_in_at(fields, design, pseudo, scalars.value)
            moved = carried(u, stand_in, other)
            proposed = remainder_at(counts, pseudo, fields, other, moved)
        log_ratio += other.log_evidence - stand_in.log_evidence + proposed - current
        accepted = settle_along(scalars, direction, log_ratio, rng)
        adapt(tuning, move, index, accepted)
        if accepted:
            stand_in, u, current = other, moved, proposed
    return stand_in, u


@kernel
def sweep(
    counts: Counts,
    pseudo: PseudoObservations,
    fields: Fields,
    design: Design,
    stand_in: StandIn,
    u: Floats,
    scalars: Scalars,
    tuning: Tuning,
    turns: Turns,
    rng: Rng,
) -> tuple[StandIn, Floats]:
    """Alternate the two moves. Returns the stand-in at the new scalars, and the new u."""
    for _ in range(turns.sweeps):
        current = _hamiltonian(counts, pseudo, fields, stand_in, u, tuning, rng)
        stand_in, u = _move_scalars(
            counts, pseudo, fields, design, stand_in, u, current, scalars, tuning, turns, rng
        )
    return stand_in, u
