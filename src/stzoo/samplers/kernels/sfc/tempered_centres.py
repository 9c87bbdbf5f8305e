"""Parallel tempering around the moves of `centres`, whose posterior has modes far apart.

The chain is rung 0 of a ladder. A higher rung holds a replica under the prior, times a power of the
marginal likelihood, times a reward for each cluster: with clusters to spare, a good partition has
many lists of centres and is easier to find. Neighbouring rungs offer to exchange replicas, the even
and the odd pairs in turn (Syed et al. 2022).

Other steps may move the chain's data or priors. The higher rungs keep those that tuning left them,
so the joint target is a product, and the chain's own is its posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import conditionals
from .. import scalars as codes
from ..numerics import Floats, Ints, Rng, accept, kernel, routine, tight
from ..scalars import Scalars
from . import centres
from .centres import GROWTH, MERGE, PENALTY, SIGMA2, Clusters, Slots, Space
from .wavelets import Design, Workspace

MOVES = ("growth", "merge", "shift", "switch", "exchange")
EXCHANGE = 4


class Replicas(NamedTuple):
    """The arrays of `Slots`, each with a first axis for the replica."""

    centre: Ints
    included: np.ndarray
    coefficient: Floats
    priority: Floats
    snr: Floats  # (replica, 3, row): the arrays of `Scalars` that change
    inclusion: Floats
    shared: Floats
    snr_priors: Floats
    inclusion_priors: Floats


class Ladder(NamedTuple):
    """By rung."""

    power: Floats
    reward: Floats
    replica: Ints
    exchanges: Floats  # (rung, 2): tried and accepted, with the rung above
    is_driven: bool  # whether other steps move the chain's data or priors


@routine
def _slots(replicas: Replicas, replica: int, shared: Scalars, power: float) -> Slots:
    """A replica as a rung sees it, with that rung's priors and held values."""
    snr, inclusion, own = (
        replicas.snr[replica],
        replicas.inclusion[replica],
        replicas.shared[replica],
    )
    for index in range(shared.value.size):
        if not codes.is_free(shared, index):
            own[1, index] = shared.value[index]
    return Slots(
        replicas.centre[replica],
        replicas.included[replica],
        replicas.coefficient[replica],
        Scalars(replicas.snr_priors, snr[0], snr[1], snr[2]),
        Scalars(replicas.inclusion_priors, inclusion[0], inclusion[1], inclusion[2]),
        Scalars(shared.priors, own[0], own[1], own[2]),
        replicas.priority[replica],
        power,
    )


@tight
def _log_prior(state: Slots, count: int, reward: float) -> float:
    """The terms that can differ between rungs."""
    shared = state.shared
    total = reward * count + conditionals.log_geometric(
        shared.value[PENALTY], count, state.centre.size
    )
    for index in range(shared.value.size):
        if codes.is_free(shared, index):
            total += codes.log_prior(shared.priors[index], shared.position[index])
    return total


@tight
def _copy_indicators(target: np.ndarray, source: np.ndarray, centre: Ints) -> None:
    for slot in range(centre.size):
        for p in range(source.shape[1] if centre[slot] >= 0 else 0):
            target[slot, p] = source[slot, p]


@tight
def _walk_sigma2(
    design: Design, state: Slots, clusters: Clusters, work: Workspace, count: int, rng: Rng
) -> None:
    """On a higher rung, which has no coefficients to condition on."""
    spare = clusters.new_included
    change = -centres.weigh_all(design, state, clusters, work, count, state.included, False, rng)
    distance = 3 * rng.standard_normal() / math.sqrt(1 + design.cells * state.power)
    log_ratio = codes.shift(state.shared, SIGMA2, distance)
    change += centres.weigh_all(design, state, clusters, work, count, spare, True, rng)
    if accept(log_ratio + state.power * change, rng):
        _copy_indicators(state.included, spare, state.centre)
    else:
        codes.restore(state.shared, SIGMA2)


@kernel
def sweep(
    designs: tuple[Design, Design],
    shared: tuple[Scalars, Scalars],
    space: Space,
    replicas: Replicas,
    ladder: Ladder,
    counts: Floats,
    sweeps: int,
    jumps: int,
    hold: bool,
    rng: Rng,
) -> None:
    """In each sweep every rung updates its parameters and tries `jumps` moves, then exchanges.

    `designs` and `shared` (the priors or held values of sigma2 and penalty) are the chain's and
    then the higher rungs'. `counts` gains the tries and acceptances of the chain's moves. With
    `hold` its indicators stay.
    """
    (regions, entries), (_, most, size) = designs[0].sums.shape, replicas.included.shape
    room, rungs = 1 if designs[0].is_orthogonal else size, ladder.power.size
    work = Workspace(
        np.zeros((room, room)), np.zeros((room, room)), np.zeros(room), np.zeros(room, np.int64)
    )
    clusters = Clusters(
        np.zeros(most, np.int64),
        np.zeros(regions, np.int64),
        np.zeros(regions, np.int64),
        np.zeros(most, np.int64),
        np.zeros((most, entries)),
        np.zeros(most),
        np.zeros((2, regions), np.int64),
        np.zeros(most, np.int64),
        np.zeros(most, np.int64),
        np.zeros((most, entries)),
        np.zeros(most),
        np.zeros((most, size), np.int8),
    )
    proposed, log_target = (clusters.new_included, np.zeros((most, size), np.int8)), np.zeros(rungs)
    for done in range(sweeps + 1):
        is_last = done == sweeps  # jumps leave the coefficients out, so the chain draws them last
        for rung in range(1 if is_last else rungs):
            design = designs[min(rung, 1)]
            state = _slots(replicas, ladder.replica[rung], shared[min(rung, 1)], ladder.power[rung])
            count = centres.gather(design, space, state, clusters)
            if rung == 0:
                centres.update_parameters(design, state, clusters, work, count, hold, rng)
            elif codes.is_free(state.shared, SIGMA2):
                _walk_sigma2(design, state, clusters, work, count, rng)
            conditionals.update_penalty(state.shared, PENALTY, count, most, rng)
            log_odds = math.log1p(-state.shared.value[PENALTY]) + ladder.reward[rung]
            log_marginal = centres.weigh_all(
                design, state, clusters, work, count, state.included, False, rng
            )
            for slot in clusters.slots[:count]:
                log_marginal -= clusters.log_weight[slot]
            for _ in range(0 if is_last else jumps):
                chance = rng.random()
                move = (chance > 0.4) + (chance > 0.8) + (chance > 0.9)
                counts[move, 0] += rung == 0
                if centres.jump(design, space, state, clusters, work, move, count, log_odds, rng):
                    counts[move, 1] += rung == 0
                    count += (move == GROWTH) - (move == MERGE)
            for slot in clusters.slots[:count]:
                log_marginal += clusters.log_weight[slot]
            log_target[rung] = state.power * log_marginal + _log_prior(
                state, count, ladder.reward[rung]
            )
            for slot in clusters.slots[count : most if is_last else count]:
                centres.draw_shrinkage(state, slot, rng)

        for low in range(done % 2, 0 if is_last else rungs - 1, 2):
            log_ratio = -log_target[low] - log_target[low + 1]
            # Where two rungs would propose indicators differently, a weight needs fresh ones.
            anew = ladder.is_driven and low == 0
            for side in range(2):
                rung, replica = low + side, ladder.replica[low + 1 - side]
                design = designs[min(rung, 1)]
                state = _slots(replicas, replica, shared[min(rung, 1)], ladder.power[rung])
                count = centres.gather(design, space, state, clusters)
                included = proposed[side] if anew else state.included
                log_marginal = centres.weigh_all(
                    design, state, clusters, work, count, included, anew, rng
                )
                log_ratio += state.power * log_marginal + _log_prior(
                    state, count, ladder.reward[rung]
                )
            ladder.exchanges[low, 0] += 1
            if accept(log_ratio, rng):
                ladder.exchanges[low, 1] += 1
                ladder.replica[low], ladder.replica[low + 1] = (
                    ladder.replica[low + 1],
                    ladder.replica[low],
                )
                for side in range(2 * anew):
                    replica = ladder.replica[side]
                    _copy_indicators(
                        replicas.included[replica], proposed[side], replicas.centre[replica]
                    )
