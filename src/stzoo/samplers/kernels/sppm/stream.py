"""Uniform indices for the innermost loops, by SplitMix64 (Steele, Lea and Flood 2014).

A `Generator` is called through a pointer, which costs as much as a step of a random walk. So a loop
seeds a stream from the chain's generator, and keeps its state in a register.
"""

import numpy as np

from ..numerics import Rng, hot

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@hot
def seed(rng: Rng) -> np.uint64:
    return np.uint64(rng.random() * 2.0**53)


@hot
def pick(count: int, state: np.uint64) -> tuple[np.uint32, np.uint64]:
    """An index below `count`, and the stream's next state."""
    state += _GOLDEN
    bits = (state ^ (state >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return np.uint32(((bits >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)), state
