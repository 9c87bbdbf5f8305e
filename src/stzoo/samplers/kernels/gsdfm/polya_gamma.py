"""Exact Polya-Gamma draws, by the alternating series of Polson, Scott and Windle (2013)."""

import math

import numpy as np

from ..numerics import Floats, Rng, kernel, tight

_JOIN = 0.64  # where the proposal changes from an inverse Gaussian to an exponential


@tight
def _share_of_the_tail(z: float, rate: float) -> float:
    root = math.sqrt(2 * _JOIN)
    left = math.exp(-z) * math.erfc((1 - _JOIN * z) / root)
    if z < 20:  # beyond, the tail is nothing and this term would overflow
        left += math.exp(z) * math.erfc((1 + _JOIN * z) / root)
    tail = math.pi / (2 * rate) * math.exp(-rate * _JOIN)
    return tail / (tail + left) if tail > 0 else 0.0


@tight
def _truncated_inverse_gaussian(z: float, rng: Rng) -> float:
    """With mean 1 / z and shape 1, below the join."""
    while z * _JOIN < 1:
        first = rng.standard_exponential()
        if first * first * _JOIN <= 2 * rng.standard_exponential():
            x = _JOIN / (1 + _JOIN * first) ** 2
            if rng.standard_exponential() > z * z * x / 2:
                return x
    while True:
        half = rng.standard_normal() ** 2 / (2 * z)
        x = 1 / (z * (1 + half + math.sqrt(half * (half + 2))))
        if rng.random() * (1 + z * x) > 1:
            x = 1 / (z * z * x)
        if x < _JOIN:
            return x


@tight
def _is_kept(x: float, rng: Rng) -> bool:
    """The series' terms are taken over its first, and the second is never above 0.006."""
    level, total, n = rng.random(), 1.0, 0
    if level < 0.994:
        return True
    while True:
        n += 1
        term = (2 * n + 1) * math.exp(-n * (n + 1) * (2 / x if x <= _JOIN else math.pi**2 * x / 2))
        total += -term if n % 2 else term
        if (level <= total) == (n % 2 == 1):
            return n % 2 == 1


@kernel
def draw(trials: Floats, theta: Floats, rng: Rng) -> Floats:
    """PG(trials, theta) for each entry of two vectors. The trials are whole, and may be zero."""
    drawn = np.zeros(theta.size)
    for cell in range(theta.size):
        z = abs(theta[cell]) / 2
        if trials[cell] > 0 and z < math.inf:
            rate, left = math.pi**2 / 8 + z * z / 2, trials[cell]
            share = _share_of_the_tail(z, rate)
            while left > 0:
                if rng.random() < share:
                    x = _JOIN + rng.standard_exponential() / rate
                else:
                    x = _truncated_inverse_gaussian(z, rng)
                if _is_kept(x, rng):
                    drawn[cell], left = drawn[cell] + x / 4, left - 1
    return drawn
