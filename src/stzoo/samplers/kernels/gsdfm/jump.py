"""Births and deaths of a factor, by annealing (Karagiannis and Andrieu 2013).

A birth draws a factor from its prior at an amplitude of zero, where it changes nothing. The
amplitude then climbs a ladder to 1, with a sweep on each rung, in which the factor finds its place
and the others make room. Each step integrates the factor's loadings out, given its path. A death
is the same path backward. The test is on the product of the steps' ratios, so it is exact.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from . import loadings, parameters, ridges
from .chain import BIRTH, DEATH, Chain
from .ladder import Ladder, ladder_for
from .stand_in import copy_of
from .sweep import sweep_around

_WHOLE_EVERY = 3  # rungs, on which the sweep moves the other terms' loadings too
_AT_RANDOM = 0.2  # the share of deaths that do not favour the weak


class Attempt(NamedTuple):
    current: int
    proposed: int
    log_ratio: float


def count_of(chain: Chain) -> int:
    return int(chain.used[0]) - chain.first_factor


def _chances_of_death(chain: Chain) -> np.ndarray:
    factors = _factors_of(chain).tolist()
    weights = np.array([1 + loadings.strength(chain, factor) for factor in factors])
    weights = (weights.min() / weights) ** 2
    return np.asarray(_AT_RANDOM / len(factors) + (1 - _AT_RANDOM) * weights / weights.sum())


def _step(chain: Chain, factor: int, ladder: Ladder, rung: int, is_up: bool) -> float:
    """Between this rung and the next. Returns the log ratio of their densities."""
    sign, of_lambda = 1 if is_up else -1, ladder.of_lambda[rung]
    of_field = sign * (ladder.of_tau2[rung] + of_lambda), sign * ladder.of_phi[rung]
    # lambda's step is first given to tau2, and then passed on along the ridge of scale.
    of_ridge = 0.0 if is_up else ridges.rescale_by(chain, factor, of_lambda / 2, True)
    of_amplitude = loadings.set_amplitude(chain, factor, ladder.amplitudes[rung + is_up], *of_field)
    of_ridge += ridges.rescale_by(chain, factor, -of_lambda / 2, True) if is_up else 0.0
    return of_amplitude + of_ridge


def _anneal(chain: Chain, ladder: Ladder, is_up: bool) -> float:
    """The last factor, over the whole ladder. Returns the log of the importance weight."""
    factor, steps = int(chain.order[chain.used[0] - 1]), len(ladder.of_phi)
    log_weight = 0.0
    for rung in range(steps) if is_up else reversed(range(steps)):
        log_weight += _step(chain, factor, ladder, rung, is_up)
        if not math.isfinite(log_weight):
            return -math.inf
        if 0 < (reached := rung + is_up) < steps:
            sweep_around(chain, factor, reached % _WHOLE_EVERY == 0, backward=not is_up)
    return log_weight


def _birth(chain: Chain, ladder: Ladder) -> float:
    factor = int(chain.order[chain.used[0]])
    chain.used[0] += 1
    chain.amplitude[factor] = 0.0
    parameters.draw_scalars(chain, factor)
    parameters.draw_factor(chain, factor)
    if (log_weight := _anneal(chain, ladder, is_up=True)) == -math.inf:
        return log_weight
    return log_weight + math.log(count_of(chain) * _chances_of_death(chain)[-1])


def _death(chain: Chain, ladder: Ladder, factor: int, chance: float) -> float:
    count, last = count_of(chain), chain.used[0] - 1
    chain.order[chain.order == factor], chain.order[last] = chain.order[last], factor
    log_weight = _anneal(chain, ladder, is_up=False)
    chain.used[0] = last
    return log_weight - math.log(count * chance)


def _factors_of(chain: Chain) -> np.ndarray:
    return chain.order[chain.first_factor : chain.used[0]]


def jump(
    chain: Chain, proposed: int, log_prior: Mapping[int, float], ladder: Ladder
) -> tuple[Chain, Attempt]:
    """To one factor more or fewer. It must be tried as often as the jump back would be."""
    count = count_of(chain)
    new = copy_of(chain)
    chain.rng.shuffle(_factors_of(new))  # before and after, so that slots stay exchangeable
    if proposed > count:
        log_weight = _birth(new, ladder)
    else:
        chances = _chances_of_death(chain)
        which = chain.rng.choice(count, p=chances)
        log_weight = _death(new, ladder, _factors_of(chain)[which], chances[which])
    log_ratio = log_weight + log_prior[proposed] - log_prior[count]
    accepted = log_ratio > -chain.rng.standard_exponential()
    chain.tuning.counts[BIRTH if proposed > count else DEATH] += 1, accepted
    chain.rng.shuffle(_factors_of(new))
    return new if accepted else chain, Attempt(count, proposed, log_ratio)


def rehearse(chain: Chain) -> Chain:
    """Run the kernels of a jump on a copy, so that they are compiled before chains fork."""
    copy, factor = copy_of(chain), chain.first_factor
    ladder_for(chain)
    loadings.strength(copy, factor)
    parameters.draw_factor(copy, factor)
    _step(copy, factor, Ladder([1.0, 1.0], [0.0], [0.0], [0.0]), 0, is_up=True)
    return chain
