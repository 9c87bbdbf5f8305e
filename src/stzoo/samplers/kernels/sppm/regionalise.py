"""One iteration of `stzoo.SPPM`'s sampler: the tree, then rounds of the moves in `cuts`."""

from typing import NamedTuple

import numpy as np

from .. import conditionals
from .. import scalars as codes
from ..numerics import Floats, Rng, kernel
from ..scalars import Scalars
from . import cuts, wilson
from .cuts import CutPrior, Sums
from .marginal_likelihood import Likelihood
from .wilson import Forest, Network, Nodes

MOVES = ("regraft", "slide", "join")
_REGRAFT, _SLIDE, _JOIN = range(3)
_SPACING = 50  # of the nodes whose way up a round keeps
_LARGEST_PART = 40  # that regrafting moves; a slide moves larger ones


class Plan(NamedTuple):
    """What follows each draw of the whole tree. A later round first draws its twigs again."""

    rounds: int
    passes: int  # of regrafting, in each round
    slides: int  # in every second round
    sweeps_edges: bool = True  # likewise. Without it the number of clusters never changes


@kernel
def iterate(
    network: Network,
    likelihood: Likelihood,
    parent: Nodes,
    label: Nodes,
    rho: Scalars,
    plan: Plan,
    iterations: int,
    power: float,
    counts: Floats,
    rng: Rng,
) -> float:
    """Update `parent`, `label` (numbered from 0) and `rho`.

    The marginal likelihood is tempered to `power`. Returns the mean of its log over the iterations.
    """
    nodes, entries = likelihood.sums.shape
    forest = Forest(
        parent,
        label,
        np.zeros(nodes, np.int32),
        np.zeros(nodes, np.int32),
        np.zeros(network.head.size, np.int32),
        np.zeros(nodes + 2, np.int32),
        np.zeros(nodes, np.int32),
        np.zeros(nodes, np.int32),
    )
    sums = Sums(
        np.zeros((nodes, entries)), np.zeros(nodes), np.zeros((nodes, entries)), np.zeros(nodes)
    )
    edges, count, declared = nodes + 1 - network.part_first.size, 0, rho.priors[0]
    for own in label:
        count = max(count, own + 1)
    mean = 0.0
    for done in range(iterations + 1):
        conditionals.update_probability(rho, 0, count - nodes + edges, nodes - count, rng)
        if done == iterations:
            break
        prior = CutPrior(rho.value[0], 0.0, edges)
        if declared[codes.FAMILY] == codes.BETA and declared[codes.LINK] == codes.IDENTITY:
            prior = CutPrior(declared[codes.FIRST], declared[codes.SECOND], edges)
        wilson.draw_tree(network, forest, count, rng)
        cuts.total_up(likelihood, forest, sums, count)
        for turn in range(plan.rounds):
            if turn:
                wilson.redraw_twigs(network, forest, _SPACING, rng)
            cuts.regraft(
                network,
                likelihood,
                forest,
                sums,
                plan.passes,
                _LARGEST_PART,
                power,
                counts[_REGRAFT],
                rng,
            )
            if turn % 2 == 0:
                wilson.put_in_order(forest)
                for _ in range(plan.slides):
                    cuts.slide(likelihood, forest, sums, count, power, counts[_SLIDE], rng)
            if turn % 2 == 0 and plan.sweeps_edges:
                count = cuts.sweep_edges(
                    likelihood, forest, sums, prior, count, power, counts[_JOIN], rng
                )
        for cluster in range(count):
            mean += sums.log_marginals[cluster] / iterations
    return mean
