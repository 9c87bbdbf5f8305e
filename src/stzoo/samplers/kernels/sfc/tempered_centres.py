"""Parallel tempering around the moves of `centres`, whose posterior has modes far apart.

A higher rung of the `ladder` holds a replica under the prior, times a power of the marginal
likelihood, times a reward for its number of clusters.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import conditionals
from .. import scalars as codes
from ..ladder import Ladder, end_turn, lowest_pair, offer
from ..numerics import Floats, Ints, Rng, accept, kernel, pick, routine, tight
from ..scalars import Scalars
from . import centres
from .centres import GROWTH, MERGE, PENALTY, SHIFT, SIGMA2, SWITCH, Clusters, Slots, Space
from .wavelets import Design, Workspace

MOVES = ("growth", "merge", "shift", "switch")
_WALK = len(MOVES)  # of an snr. Gibbs draws move it too slowly, and only on the chain
_MIX = (GROWTH, MERGE, SHIFT) * 5 + (SWITCH,) * 2 + (_WALK,) * 3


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


class Plan(NamedTuple):
    jumps: int  # in a sweep
    reward: Floats  # (rung, count)
    visits: Floats  # likewise. It gains one for each rung in each sweep
    is_driven: bool  # whether other steps move the chain's data or priors
    holds_indicators: bool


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
def _log_prior(state: Slots, count: int, reward: Floats) -> float:
    """The terms that can differ between rungs."""
    shared = state.shared
    total = reward[count] + conditionals.log_geometric(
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
    plan: Plan,
    sweeps: int,
    counts: Floats,
    rng: Rng,
) -> None:
    """In each sweep every rung updates its parameters and tries its jumps, then exchanges.

    `designs` and `shared` (the priors or held values of sigma2 and penalty) are the chain's and
    then the higher rungs'. `counts` gains the tries and acceptances of the chain's moves.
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
                centres.update_parameters(
                    design, state, clusters, work, count, plan.holds_indicators, rng
                )
            elif codes.is_free(state.shared, SIGMA2):
                _walk_sigma2(design, state, clusters, work, count, rng)
            conditionals.update_penalty(state.shared, PENALTY, count, most, rng)
            log_odds = math.log1p(-state.shared.value[PENALTY])
            log_marginal = centres.weigh_all(
                design, state, clusters, work, count, state.included, False, rng
            )
            for slot in clusters.slots[:count]:
                log_marginal -= clusters.log_weight[slot]
            for _ in range(0 if is_last else plan.jumps):
                move = _MIX[pick(len(_MIX), rng)]
                if move == _WALK:
                    centres.walk_shrinkage(design, state, clusters, work, count, rng)
                    continue
                counts[move, 0] += rung == 0
                low = count - (move == MERGE)
                odds = log_odds + plan.reward[rung, low + 1] - plan.reward[rung, low]
                if centres.jump(design, space, state, clusters, work, move, count, odds, rng):
                    counts[move, 1] += rung == 0
                    count += (move == GROWTH) - (move == MERGE)
            for slot in clusters.slots[:count]:
                log_marginal += clusters.log_weight[slot]
            plan.visits[rung, count] += 1
            log_target[rung] = state.power * log_marginal + _log_prior(
                state, count, plan.reward[rung]
            )
            for slot in clusters.slots[count : most if is_last else count]:
                centres.draw_shrinkage(state, slot, rng)

        for low in range(lowest_pair(ladder), 0 if is_last else rungs - 1, 2):
            log_ratio = -log_target[low] - log_target[low + 1]
            # Where two rungs would propose indicators differently, a weight needs fresh ones.
            anew = plan.is_driven and low == 0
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
                    state, count, plan.reward[rung]
                )
            if offer(ladder, low, log_ratio, rng):
                for side in range(2 * anew):
                    replica = ladder.replica[side]
                    _copy_indicators(
                        replicas.included[replica], proposed[side], replicas.centre[replica]
                    )
        if not is_last:
            end_turn(ladder)
