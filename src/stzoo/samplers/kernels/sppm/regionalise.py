"""The iterations of `stzoo.SPPM`'s sampler, on each rung of a `ladder`.

An iteration is several rounds. The first draws the whole tree, and the others a part of it. Each
then moves the partition, and ends with a turn of exchanges. A rung keeps its own rho.
"""

from typing import NamedTuple

import numpy as np

from .. import conditionals
from .. import scalars as codes
from ..ladder import Ladder, end_turn, lowest_pair, offer
from ..numerics import Floats, Rng, kernel, routine, tight
from ..scalars import Scalars
from . import cuts, regrafting, wilson
from .cuts import CutPrior, Sums
from .marginal_likelihood import Likelihood
from .wilson import Forest, Network, Nodes

MOVES = ("regraft", "slide", "join")
_REGRAFT, _SLIDE, _JOIN = range(3)
# One node in so many keeps its way up. Long twigs cost more to draw, and move larger parts.
_SHORT_TWIGS, _LONG_TWIGS, _REGRAFTED_TWIGS = 40, 400, 1000


class Plan(NamedTuple):
    rounds: int
    regrafts: int  # edges that are tried, in each round
    slides: int  # in every second round
    sweeps_edges: bool = True  # likewise. Without it the number of clusters never changes


class Replicas(NamedTuple):
    """On (replica, node). Only `label`, numbered from 0, need be set at first."""

    parent: Nodes
    label: Nodes
    top: Nodes


@routine
def _workspace(network: Network, replicas: Replicas, entries: int) -> tuple[Forest, Sums]:
    nodes = network.members.size
    forest = Forest(
        replicas.parent[0],
        replicas.label[0],
        replicas.top[0],
        np.zeros(nodes, np.uint32),
        np.zeros(2 * network.head.size + 1, np.uint32),
        np.zeros(nodes + 2, np.uint32),
        np.zeros(nodes, np.uint8),
        np.zeros(nodes, np.uint32),
        np.zeros(nodes + 1, np.uint32),
    )
    by_node = np.zeros((nodes, entries))
    return forest, Sums(np.zeros((nodes, entries)), np.zeros(nodes), by_node, np.zeros(nodes))


@routine
def _forest_of(replicas: Replicas, replica: int, scratch: Forest) -> Forest:
    parent, label, top = replicas.parent[replica], replicas.label[replica], replicas.top[replica]
    return Forest(parent, label, top, *scratch[3:])


@tight
def _cut_prior(rho: Scalars, rung: int, edges: int) -> CutPrior:
    declared = rho.priors[rung]
    if declared[codes.FAMILY] == codes.BETA and declared[codes.LINK] == codes.IDENTITY:
        return CutPrior(declared[codes.FIRST], declared[codes.SECOND], edges)
    return CutPrior(rho.value[rung], 0.0, edges)


@tight
def _count(label: Nodes) -> int:
    highest = label[0]
    for own in label:
        highest = max(highest, own)
    return int(np.int64(highest)) + 1


@tight
def _log_marginal(sums: Sums, count: int) -> float:
    total = 0.0
    for cluster in range(count):
        total += sums.log_marginals[cluster]
    return total


@tight
def _round(
    network: Network,
    likelihood: Likelihood,
    forest: Forest,
    sums: Sums,
    ways: Nodes,
    prior: CutPrior,
    plan: Plan,
    turn: int,
    count: int,
    power: float,
    counts: Floats,
    rng: Rng,
) -> int:
    """Returns the new number of clusters."""
    wilson.draw_links(network, forest, count, turn > 0, rng)
    if turn:
        wilson.mark_trunk(forest, count, _SHORT_TWIGS if turn % 2 else _LONG_TWIGS, rng)
    else:
        wilson.mark_tops(forest, count)
    wilson.draw_twigs(network, forest, rng)
    cuts.total_up(likelihood, forest, sums, count)
    if turn % 2 == 0:
        wilson.put_in_order(forest)
        for _ in range(plan.slides):
            cuts.slide(likelihood, forest, sums, count, power, counts[_SLIDE], rng)
        if plan.sweeps_edges:
            count = cuts.sweep_edges(
                likelihood, forest, sums, prior, count, power, counts[_JOIN], rng
            )
    if plan.regrafts:
        wilson.mark_trunk(forest, count, _REGRAFTED_TWIGS, rng)
        regrafting.regraft(
            network, likelihood, forest, sums, ways, plan.regrafts, power, counts[_REGRAFT], rng
        )
    return count


@kernel
def iterate(
    network: Network,
    likelihoods: tuple[Likelihood, Likelihood],
    replicas: Replicas,
    rho: Scalars,
    ladder: Ladder,
    plan: Plan,
    iterations: int,
    counts: Floats,
    rng: Rng,
) -> None:
    """`likelihoods` are the chain's and the higher rungs', and `rho` has a row for each rung.

    `counts` gains the tries and acceptances of the chain's moves.
    """
    (nodes, entries), rungs = likelihoods[0].sums.shape, ladder.power.size
    scratch, sums = _workspace(network, replicas, entries)
    ways, uncounted = np.zeros((2, nodes), np.uint32), np.zeros_like(counts)
    parts = network.part_first.size - 1
    edges, count, log_marginal = nodes - parts, np.zeros(rungs, np.int64), np.zeros(rungs)
    for replica in range(rungs):
        count[replica] = _count(replicas.label[replica])

    for done in range(iterations * plan.rounds):
        turn = done % plan.rounds
        for rung in range(rungs):
            own = ladder.replica[rung]
            if turn % 2 == 0:
                conditionals.update_probability(
                    rho, rung, count[own] - parts, nodes - count[own], rng
                )
            count[own] = _round(
                network,
                likelihoods[min(rung, 1)],
                _forest_of(replicas, own, scratch),
                sums,
                ways,
                _cut_prior(rho, rung, edges),
                plan,
                turn,
                count[own],
                ladder.power[rung],
                uncounted if rung else counts,
                rng,
            )
            log_marginal[rung] = _log_marginal(sums, count[own])

        for low in range(lowest_pair(ladder), rungs - 1, 2):
            log_ratio = 0.0
            for rung, other in ((low, low + 1), (low + 1, low)):
                leaves, comes = ladder.replica[rung], ladder.replica[other]
                weighed = log_marginal[other]
                if low == 0:  # the chain's likelihood may not be the others'
                    forest = _forest_of(replicas, comes, scratch)
                    cuts.total_up(likelihoods[min(rung, 1)], forest, sums, count[comes])
                    weighed = _log_marginal(sums, count[comes])
                log_ratio += ladder.power[rung] * (weighed - log_marginal[rung])
                prior = _cut_prior(rho, rung, edges)
                log_ratio += cuts.log_prior(prior, count[comes] - parts)
                log_ratio -= cuts.log_prior(prior, count[leaves] - parts)
            offer(ladder, low, log_ratio, rng)
        end_turn(ladder)

    final = count[ladder.replica[0]]
    conditionals.update_probability(rho, 0, final - parts, nodes - final, rng)
