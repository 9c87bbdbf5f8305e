"""Each count's log likelihood, and the parabola that stands in for it.

A cell's linear predictor is its *mean* plus N(0, sigma2) noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...banded import dot
from ...numerics import Floats, bounded_exp, inlined, routine, tight

_LARGEST = 40.0  # predictor that `bounded_exp` takes


class Counts(NamedTuple):
    events: Floats
    sizes: Floats  # the trials, or 1 for a Poisson count; 0 for a gap
    is_binomial: bool


class PseudoObservations(NamedTuple):
    """At d = predictor - centre, the parabola is slope d - weight d^2 / 2.

    That is an observation centre + slope / weight, with the precision weight.
    """

    centre: Floats
    slope: Floats
    weight: Floats
    anchor: Floats  # a typical value of the cell's mean
    fields: Floats  # and of the fields in it, on (node, time)


class Noise(NamedTuple):
    """The pseudo-observations given sigma2, as functions of a *departure* of the mean from anchor.

    The predictor is centre + shift + share departure, plus a normal with the sd `spread`. With the
    noise integrated out, the parabola is a constant plus slope departure - weight departure^2 / 2.
    """

    share: Floats
    shift: Floats
    spread: Floats
    slope: Floats
    weight: Floats
    constant: float  # summed over the cells


@routine
def noise_at(pseudo: PseudoObservations, sigma2: float) -> Noise:
    size = pseudo.centre.size
    share, shift, spread = np.empty(size), np.empty(size), np.empty(size)
    slope, weight, gaps = np.empty(size), np.empty(size), np.empty(size)
    for cell in range(share.size):
        share[cell] = 1 / (1 + sigma2 * pseudo.weight[cell])
        spread[cell] = math.sqrt(sigma2 * share[cell])
    for cell in range(share.size):
        gaps[cell] = pseudo.anchor[cell] - pseudo.centre[cell]
        shift[cell] = share[cell] * (gaps[cell] + sigma2 * pseudo.slope[cell])
    for cell in range(share.size):
        weight[cell] = share[cell] * pseudo.weight[cell]
        slope[cell] = share[cell] * pseudo.slope[cell] - weight[cell] * gaps[cell]
    twice, running = dot(pseudo.slope, shift) + dot(slope, gaps), 1.0
    for own in share:
        running *= own
        if running < 1e-100:
            twice, running = twice + math.log(running), 1.0
    return Noise(share, shift, spread, slope, weight, (twice + math.log(running)) / 2)


@inlined
def expected_events(size: float, predictor: float, is_binomial: bool) -> float:
    odds = bounded_exp(predictor)
    return size * (odds / (1 + odds) if is_binomial else odds)


@routine
def excess(counts: Counts, pseudo: PseudoObservations, offsets: Floats) -> float:
    """The true log likelihood less the parabolas, at these offsets from their centres."""
    cumulants, parabolas = np.empty(offsets.size), np.empty(offsets.size)
    if counts.is_binomial:
        for cell in range(offsets.size):
            cumulants[cell] = bounded_exp(-abs(pseudo.centre[cell] + offsets[cell]))
        for cell in range(offsets.size):
            predictor = pseudo.centre[cell] + offsets[cell]
            cumulants[cell] = max(predictor, 0.0) + math.log(1 + cumulants[cell])
    else:
        for cell in range(offsets.size):
            cumulants[cell] = bounded_exp(pseudo.centre[cell] + offsets[cell])
    for cell in range(offsets.size):
        parabolas[cell] = pseudo.slope[cell] - pseudo.weight[cell] * offsets[cell] / 2
    return dot(counts.events, offsets) - dot(counts.sizes, cumulants) - dot(parabolas, offsets)


@tight
def excess_slopes(
    counts: Counts, pseudo: PseudoObservations, offsets: Floats, slopes: Floats
) -> None:
    """Write the derivatives of `excess`."""
    (events, sizes, is_binomial), (centre, slope, weight, _, _) = counts, pseudo
    for cell in range(offsets.size):
        slopes[cell] = expected_events(sizes[cell], centre[cell] + offsets[cell], is_binomial)
    for cell in range(offsets.size):
        slopes[cell] = events[cell] - slopes[cell] - slope[cell] + weight[cell] * offsets[cell]


def tangent(
    counts: Counts, predictors: Floats, means: Floats, fields: Floats
) -> PseudoObservations:
    """The parabolas that touch the log likelihoods at these predictors."""
    if counts.is_binomial:
        chances = special.expit(predictors)
        expected, weight = counts.sizes * chances, counts.sizes * chances * (1 - chances)
    else:
        expected = weight = counts.sizes * np.exp(np.minimum(predictors, _LARGEST))
    return PseudoObservations(predictors, counts.events - expected, weight, means, fields)


def following(
    pseudo: PseudoObservations, latest: PseudoObservations, share: float
) -> PseudoObservations:
    """`pseudo`, moved by this share of the way to the tangent at a draw.

    Over many draws, the parabolas get the log likelihoods' mean slopes and mean curvatures.
    """
    pairs = zip(pseudo, latest, strict=True)
    return PseudoObservations(*(old + share * (new - old) for old, new in pairs))
