"""A uniform spanning tree among those that are compatible with a partition.

Such a tree is a spanning tree of each cluster, and one of the multigraph that has the clusters as
nodes and keeps every edge between them. Each is drawn by loop-erased walks (Wilson 1996).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics import Rng, pick, tight

Nodes = NDArray[np.int32]


class Network(NamedTuple):
    """Node u's neighbours are head[first[u]:first[u + 1]], and each such *arc* has the tail u."""

    first: Nodes
    head: Nodes
    tail: Nodes
    members: Nodes  # part k of the map has members[part_first[k]:part_first[k + 1]]
    part_first: Nodes


class Forest(NamedTuple):
    """A tree for each part of the map, cut into clusters. A root is its own parent."""

    parent: Nodes
    label: Nodes
    top: Nodes  # by cluster: its node nearest the root
    order: Nodes  # parents before children
    exits: (
        Nodes  # the arcs between clusters: those from k are exits[exit_first[k]:exit_first[k + 1]]
    )
    exit_first: Nodes
    mark: Nodes  # scratch, as are the rest
    stack: Nodes


@tight
def _list_exits(network: Network, forest: Forest, count: int) -> None:
    label, first = forest.label, forest.exit_first
    for cluster in range(count + 2):
        first[cluster] = 0
    for arc in range(network.head.size):
        if label[network.tail[arc]] != label[network.head[arc]]:
            first[label[network.tail[arc]] + 2] += 1
    for cluster in range(count):
        first[cluster + 2] += first[cluster + 1]
    for arc in range(network.head.size):
        own = label[network.tail[arc]]
        if own != label[network.head[arc]]:
            forest.exits[first[own + 1]] = arc
            first[own + 1] += 1


@tight
def draw_tree(network: Network, forest: Forest, count: int, rng: Rng) -> None:
    """Set `parent` and `top`, with a uniform root in each part. `count` clusters are labelled."""
    parent, label, top, joined = forest.parent, forest.label, forest.top, forest.mark
    _list_exits(network, forest, count)
    for cluster in range(count):
        joined[cluster] = False
    for part in range(network.part_first.size - 1):
        start = network.part_first[part]
        root = network.members[start + pick(network.part_first[part + 1] - start, rng)]
        top[label[root]], parent[root], joined[label[root]] = root, root, True
    for start in range(count):
        cluster = start
        while not joined[cluster]:
            first = forest.exit_first[cluster]
            arc = forest.exits[first + pick(forest.exit_first[cluster + 1] - first, rng)]
            top[cluster], parent[network.tail[arc]] = network.tail[arc], network.head[arc]
            cluster = label[network.head[arc]]
        cluster = start
        while not joined[cluster]:
            joined[cluster], cluster = True, label[parent[top[cluster]]]

    for node in range(parent.size):
        joined[node] = top[label[node]] == node
    _walk_within_clusters(network, forest, rng)


@tight
def redraw_twigs(network: Network, forest: Forest, spacing: int, rng: Rng) -> None:
    """Keep the edges between clusters and the way up from every `spacing`-th node; draw the rest.

    Wilson's walks could have started from those nodes, so this is a draw from the conditional. Its
    walks are short, as they soon meet a branch.
    """
    parent, joined = forest.parent, forest.mark
    for node in range(parent.size):
        joined[node] = forest.top[forest.label[node]] == node
    for start in range(pick(spacing, rng), parent.size, spacing):
        node = start
        while not joined[node]:
            joined[node], node = True, parent[node]
    _walk_within_clusters(network, forest, rng)


@tight
def _walk_within_clusters(network: Network, forest: Forest, rng: Rng) -> None:
    """Give a parent to each node that is not marked as joined."""
    parent, label, joined = forest.parent, forest.label, forest.mark
    for start in range(parent.size):
        node, own = start, label[start]
        while not joined[node]:
            first = network.first[node]
            step = network.head[first + pick(network.first[node + 1] - first, rng)]
            if label[step] == own:
                parent[node], node = step, step
        node = start
        while not joined[node]:
            joined[node], node = True, parent[node]


@tight
def put_in_order(forest: Forest) -> None:
    """Parents before children. This may depend on the tree, but never on its cuts."""
    placed, length = forest.mark, 0
    for node in range(placed.size):
        placed[node] = False
    for start in range(placed.size):
        node, depth = start, 0
        while not placed[node]:
            placed[node], forest.stack[depth], node = True, node, forest.parent[node]
            depth += 1
        for index in range(depth):
            forest.order[length + index] = forest.stack[depth - 1 - index]
        length += depth
