"""The sizes of Hamiltonian steps, in coordinates that the stand-in makes standard normal.

A leapfrog step that drifts by sin(angle) and kicks by tan(angle / 2) turns a standard normal
exactly by that angle, whatever its mean. So under an exact stand-in one step is a Gibbs draw.
"""

import math

import numpy as np

from ..numerics import Floats, Rng, accept, routine
from .chain import Chain

_TURN = 1.9  # radians in all. Past a right angle, a draw tends to the other side of the mean
_MOST_STEPS = 12
_ACCEPTANCE = 0.8


@routine
def plan(chain: Chain, move: int) -> tuple[int, float, float]:
    """The number of steps, and their drift and kick."""
    steps, angle = 1, _TURN
    if not chain.is_exact:
        angle = chain.tuning.scale[move, 0] * (1 - chain.rng.random() / 2)
        steps = min(math.ceil(_TURN / angle), _MOST_STEPS)
        angle = min(angle, _TURN / steps)
    return steps, math.sin(angle), math.tan(angle / 2)


@routine
def noise(size: int, rng: Rng) -> Floats:
    drawn = np.empty(size)
    for index in range(size):
        drawn[index] = rng.standard_normal()
    return drawn


@routine
def decide(chain: Chain, move: int, log_ratio: float) -> bool:
    accepted = accept(log_ratio, chain.rng)
    chain.tuning.counts[move, 0] += 1
    chain.tuning.counts[move, 1] += accepted
    return accepted


@routine
def decide_and_adapt(chain: Chain, move: int, index: int, log_ratio: float) -> bool:
    accepted, scale = decide(chain, move, log_ratio), chain.tuning.scale
    if not chain.is_exact:
        growth = 1 + chain.tuning.gain[0] * (accepted - _ACCEPTANCE)
        scale[move, index] = min(scale[move, index] * growth, 2 * _TURN)
    return accepted
