"""The moves of `stzoo.SPPM` that change the cuts of a given tree."""

import math
from typing import NamedTuple

from ..numerics import Floats, Rng, hot, pick, tight
from .marginal_likelihood import Likelihood, add, log_marginal, log_marginal_with, put
from .wilson import Forest

_RARE = 0.02  # above the chance of a cut whose log odds are under -4


class Sums(NamedTuple):
    total: Floats  # by cluster
    log_marginals: Floats
    below: Floats  # by node: of the part of its cluster that hangs from it
    weight: Floats  # scratch


class CutPrior(NamedTuple):
    """rho is Beta(first, second) and integrated out or, if `second` is 0, equal to `first`."""

    first: float
    second: float
    edges: int


@hot
def _log_odds(prior: CutPrior, others: int) -> float:
    """The prior's, of cutting an edge when `others` are cut."""
    if prior.second == 0:
        return math.log(prior.first / (1 - prior.first))
    return math.log((prior.first + others) / (prior.second + prior.edges - 1 - others))


@tight
def log_prior(prior: CutPrior, cuts: int) -> float:
    """Of so many given edges being cut, up to a constant."""
    if prior.second == 0:
        return cuts * math.log(prior.first / (1 - prior.first))
    return math.lgamma(prior.first + cuts) + math.lgamma(prior.second + prior.edges - cuts)


@tight
def total_up(likelihood: Likelihood, forest: Forest, sums: Sums, count: int) -> None:
    for cluster in range(count):
        for entry in range(sums.total.shape[1]):
            sums.total[cluster, entry] = 0.0
    for node in range(forest.label.size):
        add(sums.total, forest.label[node], 1.0, likelihood.sums, node)
    for cluster in range(count):
        sums.log_marginals[cluster] = log_marginal(likelihood, sums.total, cluster)


@tight
def sweep_edges(
    likelihood: Likelihood,
    forest: Forest,
    sums: Sums,
    prior: CutPrior,
    count: int,
    power: float,
    counts: Floats,
    rng: Rng,
) -> int:
    """Draw each tree edge's cut given the others, from the roots down. Returns the new count."""
    parent, label, is_cut = forest.parent, forest.label, forest.mark
    total, below, log_marginals = sums.total, sums.below, sums.log_marginals
    for node in range(parent.size):
        is_cut[node] = label[node] != label[parent[node]]
        put(below, node, likelihood.sums, node)
    for node in forest.order[::-1]:
        if not is_cut[node] and parent[node] != node:
            add(below, parent[node], 1.0, below, node)
    cuts, count = count - (parent.size - prior.edges), 0
    log_odds = _log_odds(prior, cuts)
    counts[0] += cuts
    for node in forest.order:
        own = log_marginal(likelihood, below, node)
        if parent[node] != node:
            above, was_cut = label[parent[node]], is_cut[node] > 0
            sign = 1.0 if was_cut else -1.0
            changed = log_marginal_with(likelihood, total, above, sign, below, node)
            log_ratio = power * (own + sign * (log_marginals[above] - changed))
            log_ratio += _log_odds(prior, cuts - 1) if was_cut else log_odds
            chance = rng.random()
            cut = (log_ratio > -4 or chance < _RARE) and chance * (1 + math.exp(-log_ratio)) < 1
            if cut != was_cut:
                add(total, above, sign, below, node)
                log_marginals[above], cuts = changed, cuts + (-1 if was_cut else 1)
                log_odds = _log_odds(prior, cuts)
                counts[1] += was_cut
            if not cut:
                label[node] = above
                continue
        label[node], forest.top[count], log_marginals[count] = count, node, own
        put(total, count, below, node)
        count += 1
    return count


@tight
def slide(
    likelihood: Likelihood,
    forest: Forest,
    sums: Sums,
    count: int,
    power: float,
    counts: Floats,
    rng: Rng,
) -> None:
    """Join the two clusters at a uniform cut, and cut their tree again where the data suggest."""
    parent, label, below, members = forest.parent, forest.label, sums.below, forest.stack
    lower = pick(count, rng)
    old = forest.top[lower]
    upper, size = label[parent[old]], 0
    if upper == lower:  # a root's cluster has no cut above it
        return
    for node in forest.order:
        members[size] = node
        size += (label[node] == lower) | (label[node] == upper)
    for index in range(size):
        put(below, members[index], likelihood.sums, members[index])
    for index in range(size - 1, 0, -1):
        add(below, parent[members[index]], 1.0, below, members[index])
    top, best = members[0], -math.inf
    for index in range(1, size):
        node = members[index]
        both = log_marginal(likelihood, below, node) + log_marginal_with(
            likelihood, below, top, -1.0, below, node
        )
        sums.weight[index], best = both, max(best, both)
    running = 0.0
    for index in range(1, size):
        gap = power * (sums.weight[index] - best)
        running += math.exp(gap) if gap > -45 else 0.0
        sums.weight[index] = running
    threshold, index = rng.random() * running, 1
    while index < size - 1 and sums.weight[index] <= threshold:
        index += 1
    new = members[index]
    counts[0] += 1
    if new != old:
        counts[1] += 1
        label[top], forest.top[lower] = upper, new
        for index in range(1, size):
            node = members[index]
            label[node] = lower if node == new else label[parent[node]]
        put(sums.total, lower, below, new)
        put(sums.total, upper, below, top)
        add(sums.total, upper, -1.0, below, new)
        sums.log_marginals[lower] = log_marginal(likelihood, sums.total, lower)
        sums.log_marginals[upper] = log_marginal(likelihood, sums.total, upper)
