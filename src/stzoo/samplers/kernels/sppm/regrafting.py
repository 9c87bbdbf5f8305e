"""The move of `stzoo.SPPM` that shifts a border anywhere along its length.

A graph edge between two clusters joins two ways up the twigs into one path, from the one cluster's
trunk to the other's. The border could cross that path at any of its edges: the tree then loses that
edge and gains the first, and what hung between the two changes cluster. Each such state offers the
same path with the same chance, keeps the trunk and has as many cuts. So the crossing is drawn by
the marginal likelihood alone, here with a slice sampler.
"""

import numpy as np

from ..numerics import Floats, Rng, hot, tight
from . import stream
from .cuts import Sums
from .marginal_likelihood import Likelihood, add, log_marginal_with, put
from .wilson import Forest, Network, Nodes


@tight
def _sum_twigs(likelihood: Likelihood, forest: Forest, sums: Sums) -> None:
    """Set `below` for the nodes off the trunk, from the leaves up."""
    parent, waiting, queue = forest.parent, forest.mark, forest.stack
    for node in range(parent.size):
        waiting[node] = forest.is_trunk[node]
        put(sums.below, node, likelihood.sums, node)
    for above in parent:
        waiting[above] += 1
    size = done = 0
    for node in range(parent.size):
        queue[size] = node
        size += waiting[node] == 0
    while done < size:
        above = parent[queue[done]]
        add(sums.below, above, 1.0, sums.below, queue[done])
        waiting[above] -= 1
        queue[size] = above
        size, done = size + (waiting[above] == 0), done + 1


@hot
def _way_up(forest: Forest, node: int, ways: Nodes, side: int) -> int:
    """List the nodes from this one up to the trunk, and return how many they are."""
    length = 0
    while not forest.is_trunk[node]:
        ways[side, length], node = node, forest.parent[node]
        length += 1
    return length


@hot
def _hand_over(
    network: Network, forest: Forest, below: Floats, way: Nodes, last: int, above: int
) -> None:
    """Hang what hung from way[last] from way[0] instead, and that from `above`."""
    parent, members = forest.parent, forest.stack
    for entry in range(below.shape[1]):
        whole = below[way[last], entry]
        for at in range(last, 0, -1):
            below[way[at], entry] = whole - below[way[at - 1], entry]
        below[way[0], entry] = whole
    for at in range(last):
        parent[way[at + 1]] = way[at]
    parent[way[0]], members[0], size, done = above, way[0], 1, 0
    while done < size:
        node = members[done]
        forest.label[node], done = forest.label[above], done + 1
        for arc in range(network.first[node], network.first[node + 1]):
            members[size] = network.head[arc]
            size += parent[network.head[arc]] == node


@tight
def regraft(
    network: Network,
    likelihood: Likelihood,
    forest: Forest,
    sums: Sums,
    ways: Nodes,
    tries: int,
    power: float,
    counts: Floats,
    rng: Rng,
) -> None:
    """Pick uniform edges, and move the border across those that lie on one.

    The trunk must hold the way up from every cut. `ways` is scratch, on (2, node).
    """
    label, total, below, log_marginals = forest.label, sums.total, sums.below, sums.log_marginals
    _sum_twigs(likelihood, forest, sums)
    state = stream.seed(rng)
    for _ in range(tries if network.head.size else 0):
        arc, state = stream.pick(network.head.size, state)
        ends = network.tail[arc], network.head[arc]
        if label[ends[0]] == label[ends[1]]:
            continue
        lengths = _way_up(forest, ends[0], ways, 0), _way_up(forest, ends[1], ways, 1)
        counts[0] += 1
        level = log_marginals[label[ends[0]]] + log_marginals[label[ends[1]]]
        level -= rng.standard_exponential() / power
        near, far = lengths  # the crossings on each side that are still in the slice's interval
        while near + far:
            drawn, state = stream.pick(near + far, state)
            side = np.int64(drawn >= near)
            last = drawn - side * near
            part, old, new = ways[side, last], label[ends[side]], label[ends[1 - side]]
            smaller = log_marginal_with(likelihood, total, old, -1.0, below, part)
            larger = log_marginal_with(likelihood, total, new, 1.0, below, part)
            if smaller + larger > level:
                counts[1] += 1
                log_marginals[old], log_marginals[new] = smaller, larger
                add(total, old, -1.0, below, part)
                add(total, new, 1.0, below, part)
                for at in range(last + 1, lengths[side]):
                    add(below, ways[side, at], -1.0, below, part)
                for at in range(lengths[1 - side]):
                    add(below, ways[1 - side, at], 1.0, below, part)
                _hand_over(network, forest, below, ways[side], last, ends[1 - side])
                break
            near, far = (near, last) if side else (last, far)
