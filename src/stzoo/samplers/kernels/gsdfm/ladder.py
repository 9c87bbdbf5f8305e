"""The path along which a factor is born or dies, and how tuning fits it to the data."""

import math
from typing import NamedTuple

import numpy as np

from . import loadings, parameters
from .chain import PHI, TAU2, VARIANCE, Chain
from .stand_in import copy_of

_SEEN = (
    9.0  # twice the log of Occam's factor, at the amplitude where the data begin to see a factor
)
_LEAST_RUNGS, _RUNGS_A_UNIT, _MOST_RUNGS = 3, 10, 100
_SAMPLES = 12  # factors from the prior, for the amplitude; the priors' spreads take more
_SHARE_OF_PHI = 0.7


class Ladder(NamedTuple):
    """Amplitudes from 0 to 1, with the steps that a factor's parameters take between them.

    A factor that the data hardly support must be faint. So as its amplitude grows, its variances
    fall and its range grows. Left to the sweeps, they would lag behind and cost the jump dearly.
    """

    amplitudes: list[float]
    of_tau2: list[float]
    of_phi: list[float]
    of_lambda: list[float]


def ladder_for(chain: Chain) -> Ladder:
    """From what the stand-in would say of some factors from the prior."""
    chain, spare = copy_of(chain), chain.first_factor
    positions, lows, grid = [], [], np.geomspace(1e-6, 1e2, 200)
    for sample in range(_SAMPLES**2):
        parameters.draw_scalars(chain, spare)
        positions.append(chain.position[spare].copy())
        if sample < _SAMPLES:
            parameters.draw_factor(chain, spare)
            information = np.nan_to_num(loadings.information(chain, spare), posinf=0, neginf=0)
            values = np.linalg.eigvalsh(information).clip(0)
            lows.append(np.interp(_SEEN, np.log1p(np.outer(grid**2, values)).sum(axis=1), grid))
    low = float(np.median(lows))
    rungs = min(_LEAST_RUNGS + round(_RUNGS_A_UNIT * math.log1p(low**-2)), _MOST_RUNGS)
    amplitudes = low * np.sinh(np.linspace(0, math.asinh(1 / low), rungs + 1))
    amplitudes[-1] = 1.0
    growth = np.diff(np.log(amplitudes**2 + low**2))
    # Each gives way as far as its prior lets it, and the two variances by no more than the growth.
    variance = (np.subtract(*np.quantile(positions, [0.84, 0.16], axis=0)) / 2) ** 2
    share = variance / (1 + variance[TAU2] + variance[VARIANCE])
    of_phi = _SHARE_OF_PHI * variance[PHI] / (1 + 2 * variance[PHI])
    steps = -share[TAU2] * growth, of_phi * growth, -share[VARIANCE] * growth
    return Ladder(*(x.tolist() for x in (amplitudes, *steps)))
