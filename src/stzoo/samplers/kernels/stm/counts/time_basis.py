"""A basis over time, in which the times' weights and a field's covariance are both diagonal.

A series' coordinates in it are its *modes*. Two fields cannot both have independent modes, so they
take the basis of their sum. A field's modes are then a triangular *root* times independent ones.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import banded
from ...numerics import Floats, Ints, routine
from ..field import ADDITIVE, FROM_ZERO, RANDOM_WALK
from ..lanes import LANES


class Basis(NamedTuple):
    """The modes are filled up with idle ones to whole groups of `LANES`."""

    vectors: Floats  # (time, mode): a series is modes @ vectors.T
    duals: Floats  # and its modes are series @ duals
    frame: Floats  # the vectors, made orthonormal by the times' weights
    sds: Floats  # (field, mode): the roots' diagonals; zero for an idle mode
    leaks: Floats  # (field, mode, mode): the rest of the roots


@routine
def _covariance(weights: Floats, kind: int, scale: float, phi: float) -> Floats:
    """Of a field over time, with each time multiplied by the root of its weight."""
    covariance = np.empty((weights.size, weights.size))
    memory, variance = 1.0 if kind in (ADDITIVE, RANDOM_WALK) else phi, 0.0
    for time in range(weights.size):
        variance = scale + (memory**2 * variance if kind in (RANDOM_WALK, FROM_ZERO) else 0.0)
        decayed = variance
        for later in range(time, weights.size):
            own = decayed * math.sqrt(weights[time] * weights[later])
            covariance[time, later] = covariance[later, time] = own
            decayed *= memory
    return covariance


@routine
def _write_root(covariance: Floats, kind: int, sds: Floats, leaks: Floats) -> None:
    """`covariance` is of the modes. The additive form's has rank one, so one mode carries it."""
    times, strongest = len(covariance), 0
    if kind == ADDITIVE:
        for mode in range(times):
            if covariance[mode, mode] > covariance[strongest, strongest]:
                strongest = mode
        for mode in range(times):
            sd = math.sqrt(covariance[strongest, strongest])
            leaks[mode, strongest] = covariance[mode, strongest] / sd
    else:
        factor = banded.as_band(covariance)
        failure = 0 * banded.factorise(factor)  # NaN or zero
        for mode in range(times):
            for earlier in range(mode + 1):
                leaks[mode, earlier] = factor[mode, earlier - mode - 1] + failure
    for mode in range(times):
        sds[mode], leaks[mode, mode] = leaks[mode, mode], 0.0


@routine
def basis_of(weights: Floats, kinds: Ints, scales: Floats, phis: Floats) -> Basis:
    """For fields of these kinds, none of them regional. The mode that varies most comes first."""
    times, count = weights.size, kinds.size
    negated, ordered = np.zeros((times, times)), np.empty((times, times))
    for at in range(count):
        covariance = _covariance(weights, kinds[at], scales[at], phis[at])
        for time in range(times):
            for other in range(times):
                negated[time, other] -= covariance[time, other]
    if not math.isfinite(negated.sum()):  # LAPACK would raise, where a NaN rejects
        negated.fill(0.0)
    found, width = np.linalg.eigh(negated)[1], (times + LANES - 1) // LANES * LANES
    vectors, duals, frame = (
        np.zeros((times, width)),
        np.zeros((times, width)),
        np.zeros((times, width)),
    )
    for time in range(times):
        for mode in range(times):
            frame[time, mode] = ordered[time, mode] = found[time, mode]
            vectors[time, mode] = found[time, mode] / math.sqrt(weights[time])
            duals[time, mode] = found[time, mode] * math.sqrt(weights[time])
    sds, leaks = np.zeros((count, width)), np.zeros((count, width, width))
    for at in range(count):
        covariance = _covariance(weights, kinds[at], scales[at], phis[at])
        _write_root(np.dot(ordered.T, np.dot(covariance, ordered)), kinds[at], sds[at], leaks[at])
    return Basis(vectors, duals, frame, sds, leaks)
