"""The priors of SPPM's tree, its cuts, and the parameters of the clusters that they leave."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.sppm.layout import Layout
from stzoo.priors.structured import only_if, shape_of, structured
from stzoo.samplers.spanning_tree import draw_from_prior, tops_of

#: By NumPy's name, and given NumPy's two parameters: PyMC's distribution, and its mean.
_FAMILIES: dict[str, Any] = {
    "normal": (pm.Normal.dist, lambda mean, sd: mean),
    "gamma": (lambda a, scale: pm.Gamma.dist(a, 1 / scale), lambda a, scale: a * scale),
    "beta": (pm.Beta.dist, lambda a, b: a / (a + b)),
}


def UniformSpanningTree(name: str, layout: Layout) -> Any:
    """Each node's parent. Each part of the map has a uniform root, which is its own parent."""

    def log_density(value: Any) -> Any:
        parent, (one, other) = pt.clip(value.ravel(), 0, layout.nodes - 1), layout.ends.T
        edges = pt.sum(pt.eq(parent[one], other) | pt.eq(parent[other], one)) if len(one) else 0
        is_root = pt.eq(parent, np.arange(layout.nodes))
        return only_if(
            pt.constant(-layout.log_trees, dtype="float64"),
            pt.eq(parent, value.ravel()),
            pt.eq(edges, layout.nodes - layout.parts),
            pt.eq(is_root.sum(), layout.parts),
            is_root[_highest(parent, layout.nodes)],
        )

    def draw(rng: np.random.Generator) -> np.ndarray:
        return draw_from_prior(layout.network, 0.0, rng)[0]

    start = layout.any_tree().reshape(layout.shape)
    return structured(name, [], log_density, draw, layout.dims, start, "int32")


def EdgeCuts(name: str, layout: Layout, tree: Any, rho: Any) -> Any:
    """Marks the nodes whose edge to their parent is cut, each with probability `rho`."""
    nodes = np.arange(layout.nodes)

    def log_density(value: Any, tree: Any, rho: Any) -> Any:
        cut, has_edge = value.ravel(), pt.neq(tree.ravel(), nodes)
        total = cut.sum() * pt.log(rho) + (has_edge.sum() - cut.sum()) * pt.log1p(-rho)
        return only_if(total, (cut >= 0) & (cut <= has_edge))

    def draw(tree: np.ndarray, rho: float, rng: np.random.Generator) -> np.ndarray:
        return np.asarray((rng.random(layout.nodes) < rho) & (tree.ravel() != nodes))

    return structured(name, [tree, rho], log_density, draw, layout.dims, 0, "int8")


def ByCluster(name: str, layout: Layout, above: Any, family: str, *pair: Any) -> Any:
    """One draw of `family` for each cluster, stored for each of its nodes, on (node, column).

    The node nearest the root carries the prior's density, and the others must equal it.
    """
    flat, nodes = (layout.nodes, layout.columns), np.arange(layout.nodes)
    dims = (*layout.dims, *["column"] * (layout.columns > 1))
    (dist, mean), shape = _FAMILIES[family], shape_of(dims)

    def log_density(value: Any, above: Any, *pair: Any) -> Any:
        value = value.reshape(flat)
        own = pt.switch(pt.eq(above, nodes)[:, None], pm.logp(dist(*pair), value), 0.0)
        return only_if(own.sum(), pt.eq(value, value[above]))

    def draw(above: np.ndarray, first: Any, second: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(getattr(rng, family)(first, second, flat)[tops_of(above)])

    def start(above: Any, *pair: Any) -> Any:
        return pt.broadcast_to(mean(*pair), flat).reshape(shape)

    return structured(name, [above, *pair], log_density, draw, dims, start).reshape(flat)


def by_appearance(above: Any, layout: Layout) -> Any:
    """Clusters by first appearance. Sorted by top and then by node, each begins with its first."""
    nodes = layout.nodes
    top = _highest(above, nodes)
    keys = pt.sort(top * np.int64(nodes) + np.arange(nodes))
    group, node = keys // nodes, keys % nodes
    begins = pt.neq(group, pt.concatenate([[-1], group[:-1]]))
    first = pt.inc_subtensor(pt.zeros(nodes, "int64")[group], node * begins)[top]
    # Compiled to C, PyTensor 2's running sum of booleans is a boolean too.
    is_first = pt.eq(first, np.arange(nodes)).astype("int32")
    return (pt.cumsum(is_first) - 1)[first].astype("int32").reshape(layout.shape)


def _highest(above: Any, nodes: int) -> Any:
    """Where each node's way up ends. Each pass doubles the steps taken."""
    for _ in range(math.ceil(math.log2(max(nodes, 2)))):
        above = above[above]
    return above
