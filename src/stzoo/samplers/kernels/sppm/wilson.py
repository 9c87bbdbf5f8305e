"""A uniform spanning tree among those that are compatible with a partition.

Such a tree is a spanning tree of each cluster, and one of the multigraph that has the clusters as
nodes and keeps every edge between them. Each is drawn by loop-erased walks (Wilson 1996).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics import Rng, hot, pick, tight
from . import stream

Nodes = NDArray[np.uint32]  # unsigned, so that no index is tested for wrapping around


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
    # The arcs between clusters: those from k are exits[exit_first[k]:exit_first[k + 1]].
    exits: Nodes
    exit_first: Nodes
    is_trunk: NDArray[np.uint8]  # the other nodes make up the *twigs*
    mark: Nodes  # scratch, as is the next, which has room for one more than the nodes
    stack: Nodes


@tight
def _list_exits(network: Network, forest: Forest, count: int) -> None:
    label, first, found = forest.label, forest.exit_first, 0
    listed = forest.exits[network.head.size :]
    for arc in range(network.head.size):
        listed[found] = arc
        found += label[network.tail[arc]] != label[network.head[arc]]
    for cluster in range(count + 2):
        first[cluster] = 0
    for arc in listed[:found]:
        first[label[network.tail[arc]] + 2] += 1
    for cluster in range(count):
        first[cluster + 2] += first[cluster + 1]
    for arc in listed[:found]:
        own = label[network.tail[arc]]
        forest.exits[first[own + 1]] = arc
        first[own + 1] += 1


@hot
def _hang(forest: Forest, node: int, above: int, keeps_edges: bool) -> None:
    """Make a node its cluster's top. The way from it to the old top turns round."""
    old, forest.top[forest.label[node]] = forest.top[forest.label[node]], node
    while keeps_edges and node != old:
        forest.parent[node], above, node = above, node, forest.parent[node]
    forest.parent[node] = above


@tight
def draw_links(network: Network, forest: Forest, count: int, keeps_edges: bool, rng: Rng) -> None:
    """Draw a uniform root in each part, and the edges between the `count` clusters.

    With `keeps_edges` each cluster keeps its own tree. Otherwise only `label` need be set.
    """
    label, joined, way_out = forest.label, forest.mark, forest.stack
    _list_exits(network, forest, count)
    for cluster in range(count):
        joined[cluster] = False
    for part in range(network.part_first.size - 1):
        start = network.part_first[part]
        root = network.members[start + pick(int(network.part_first[part + 1] - start), rng)]
        _hang(forest, root, root, keeps_edges)
        joined[label[root]] = True
    for start in range(count):
        cluster = start
        while not joined[cluster]:
            first = np.int64(forest.exit_first[cluster])
            arc = forest.exits[first + pick(forest.exit_first[cluster + 1] - first, rng)]
            way_out[cluster], cluster = arc, label[network.head[arc]]
        cluster = start
        while not joined[cluster]:
            arc = way_out[cluster]
            _hang(forest, network.tail[arc], network.head[arc], keeps_edges)
            joined[cluster], cluster = True, label[network.head[arc]]


@hot
def _add_to_trunk(forest: Forest, node: int) -> None:
    while not forest.is_trunk[node]:
        forest.is_trunk[node], node = True, forest.parent[node]


@tight
def mark_tops(forest: Forest, count: int) -> None:
    """The least trunk."""
    for node in range(forest.parent.size):
        forest.is_trunk[node] = False
    for cluster in range(count):
        forest.is_trunk[forest.top[cluster]] = True


@tight
def mark_trunk(forest: Forest, count: int, spacing: int, rng: Rng) -> None:
    """The ways up from each cut, and from about one random node in `spacing`."""
    mark_tops(forest, count)
    for cluster in range(count):
        _add_to_trunk(forest, forest.parent[forest.top[cluster]])
    for _ in range(int(forest.parent.size / spacing + rng.random())):
        _add_to_trunk(forest, pick(forest.parent.size, rng))


@tight
def draw_twigs(network: Network, forest: Forest, rng: Rng) -> None:
    """Give a new parent to each node off the trunk. This uses up `is_trunk`.

    Wilson's walks could have started where the trunk's ways do, so this is a draw from the
    conditional. The larger the trunk, the sooner the walks meet it.
    """
    parent, label, joined, state = forest.parent, forest.label, forest.is_trunk, stream.seed(rng)
    last = network.first[1:]
    for start in range(parent.size):
        node, own = np.uint32(start), label[start]
        while not joined[node]:
            turn, state = stream.pick(last[node] - network.first[node], state)
            step = network.head[network.first[node] + turn]
            if label[step] == own:
                parent[node], node = step, step
        node = np.uint32(start)
        while not joined[node]:
            joined[node], node = True, parent[node]


@tight
def put_in_order(forest: Forest) -> None:
    """Parents before children. This may depend on the tree, but never on its cuts."""
    parent, children, order = forest.parent, forest.mark, forest.order
    for node in range(parent.size):
        children[node] = 0
    for above in parent:  # a root counts as its own child, and so waits until the end
        children[above] += 1
    # Leaves are taken off one by one, which needs no branch that the processor must guess.
    queue, size, done = forest.stack, 0, 0
    for node in range(parent.size):
        queue[size] = node
        size += children[node] == 0
    while done < size:
        above = parent[queue[done]]
        children[above] -= 1
        queue[size] = above
        size, done = size + (children[above] == 0), done + 1
    for node in range(parent.size):
        if parent[node] == node:
            queue[size], size = node, size + 1
    for index in range(size):
        order[index] = queue[size - 1 - index]
