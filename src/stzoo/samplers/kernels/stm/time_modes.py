"""The eigenvalues and eigenvectors of the two precisions over time. Each vector is a sine wave."""

import math

import numpy as np

from ..numerics import Floats, routine

_MOST_STEPS = 60  # of Newton's method, which takes about three unless phi is within 1e-4 of 1


@routine
def _write_wave(column: Floats, phase: float, angle: float, sign: float) -> None:
    """cos(phase + t angle) sign^t, with length 1."""
    x, y, square = math.cos(phase), math.sin(phase), 0.0
    cosine, sine = sign * math.cos(angle), sign * math.sin(angle)
    for time in range(column.size):
        column[time] = x
        square += x * x
        x, y = x * cosine - y * sine, x * sine + y * cosine
    scale = 1 / math.sqrt(square)
    for time in range(column.size):
        column[time] *= scale


@routine
def from_zero(times: int, phi: float) -> tuple[Floats, Floats]:
    """Of an AR(1) that leaves zero by steps of variance 1. The vectors are on (time, mode).

    Each angle x is a root of (times + 1) x + arg(1 - |phi| exp(-ix)) = (mode + 1) pi. The left side
    is concave, so Newton's method climbs to it from the root for a walk, whose phi is 1.
    """
    values, vectors, size = np.empty(times), np.empty((times, times)), abs(phi)
    for mode in range(times):
        x = (2 * mode + 1) * math.pi / (2 * times + 1)
        for _ in range(_MOST_STEPS):
            cosine = math.cos(x)
            slope = times + 1 + size * (cosine - size) / (1 + size * (size - 2 * cosine))
            left = (times + 1) * x + math.atan2(size * math.sin(x), 1 - size * cosine)
            step = ((mode + 1) * math.pi - left) / slope
            x += step
            if not step > 1e-8 * x:
                break
        values[mode] = (1 - size) ** 2 + 4 * size * math.sin(x / 2) ** 2
        _write_wave(vectors[:, mode], x - math.pi / 2, x, math.copysign(1.0, phi))
    return values, vectors


@routine
def _half_angle(times: int, mode: int, ratio: float) -> float:
    """The root of times x = mode pi / 2 + atan(ratio / tan x).

    The difference of the sides is concave, so Newton's method climbs to it from below.
    """
    x = mode * math.pi / (2 * times)
    for _ in range(_MOST_STEPS):
        tangent = math.tan(x)
        slope = times + ratio * (1 + tangent**2) / (tangent**2 + ratio**2)
        step = (mode * math.pi / 2 + math.atan2(ratio, tangent) - times * x) / slope
        x += step
        if not step > 1e-8 * x:  # the error that is left is its square
            break
    return x


@routine
def of_autoregression(times: int, phi: float) -> tuple[Floats, Floats]:
    """Of the inverse of A[i,j] = phi^|i-j|. A negative phi only alternates the vectors' signs."""
    values, vectors, size = np.empty(times), np.empty((times, times)), abs(phi)
    for mode in range(times):
        half = _half_angle(times, mode, (1 - size) / (1 + size))
        values[mode] = ((1 - size) ** 2 + 4 * size * math.sin(half) ** 2) / (1 - size * size)
        phase = -(times - 1) * half - mode * math.pi / 2
        _write_wave(vectors[:, mode], phase, 2 * half, math.copysign(1.0, phi))
    return values, vectors
