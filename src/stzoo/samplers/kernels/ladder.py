"""The exchanges of parallel tempering, for any model that can weigh its states.

Each *rung* has a target, with a power of the marginal likelihood, and holds one *replica* of the
state. Rung 0 has the power 1, and its replica is the chain. Neighbouring rungs offer to exchange
their replicas, the even and the odd pairs in turn, so that a replica which is accepted keeps going
the same way (Syed et al. 2022).
"""

import math
from typing import NamedTuple

from .numerics import Floats, Ints, Rng, accept, tight

TRIED, ACCEPTED, EXPECTED = range(3)
TURNS, ROUND_TRIPS = range(2)
_CLIMBING, _RETURNING = 1, 2


class Ladder(NamedTuple):
    power: Floats  # by rung
    replica: Ints  # by rung
    exchanges: Floats  # (pair, 3): tried, accepted, and the sum of the chances of acceptance
    heading: Ints  # by replica; 0 until it has been the chain
    clock: Ints  # turns and round trips. It outlives a draw, which may be a single turn


@tight
def lowest_pair(ladder: Ladder) -> int:
    """The lower rung of this turn's first pair. Every second pair from there is offered."""
    return int(ladder.clock[TURNS] % 2)


@tight
def offer(ladder: Ladder, low: int, log_ratio: float, rng: Rng) -> bool:
    """Decide on an exchange between the rung `low` and the one above it."""
    ladder.exchanges[low, TRIED] += 1
    if not math.isnan(log_ratio):
        ladder.exchanges[low, EXPECTED] += math.exp(min(log_ratio, 0.0))
    if not accept(log_ratio, rng):
        return False
    ladder.exchanges[low, ACCEPTED] += 1
    ladder.replica[low], ladder.replica[low + 1] = ladder.replica[low + 1], ladder.replica[low]
    return True


@tight
def end_turn(ladder: Ladder) -> None:
    """A round trip ends when a replica is the chain again, after it was on the highest rung."""
    chain, highest = ladder.replica[0], ladder.replica[-1]
    ladder.clock[TURNS] += 1
    ladder.clock[ROUND_TRIPS] += ladder.heading[chain] == _RETURNING
    ladder.heading[chain] = _CLIMBING
    if highest != chain and ladder.heading[highest] == _CLIMBING:
        ladder.heading[highest] = _RETURNING
