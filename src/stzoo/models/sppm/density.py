"""SPPM's joint density, as the variables of a `pm.Model`. Symbols are those of `stzoo.SPPM`.

``tree`` has each node's parent; a root, uniform in its part of the map, is its own. ``cut`` marks
the nodes whose edge to their parent is cut. A cluster's parameters are stored for each of its
nodes: the one nearest the root carries the prior's density, and the others must equal it.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior

from stzoo.inputs.cells import ONE_STRATUM
from stzoo.models.sppm.layout import Layout
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.structured import only_if, structured
from stzoo.priors.variables import create_distribution, create_variable
from stzoo.samplers.embedding import attach_part
from stzoo.samplers.spanning_tree import Regions, draw_from_prior, tops_of


def add_variables(
    pm_model: pm.Model,
    layout: Layout,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Declared],
    prior_only: bool,
    offset: Any = None,
) -> None:
    if "column" not in pm_model.coords:
        pm_model.add_coord("column", layout.inputs["column"].to_numpy().tolist())
    rho, nodes = create_variable(parameters["rho"], priors["rho"]), np.arange(layout.nodes)
    tree = structured(
        "tree",
        [],
        partial(_log_tree, layout),
        lambda rng: draw_from_prior(layout.network, 0.0, rng)[0],
        layout.any_tree().astype("int32").reshape(layout.shape),
        layout.dims,
    )
    cut = structured(
        "cut",
        [tree, rho],
        lambda value, tree, rho: _log_cuts(value.ravel(), pt.neq(tree.ravel(), nodes), rho),
        lambda tree, rho, rng: (rng.random(layout.nodes) < rho) & (tree.ravel() != nodes),
        np.zeros(layout.shape, "int8"),
        layout.dims,
    )
    above = pt.switch(cut.ravel(), nodes, tree.ravel())  # the next node up within the cluster
    pm.Deterministic("n_clusters", pt.eq(above, nodes).sum())
    pm.Deterministic(
        "cluster", _numbered(above, layout.nodes).reshape(layout.shape), dims=layout.dims
    )

    by_cluster, constants = _add_clusters(layout, parameters, priors, above)
    y, denominator = layout.by_node("response"), layout.by_node("denominator")
    shift = None if offset is None else offset.reshape(y.shape)
    seen = np.full(y.shape, np.nan) if prior_only else y
    attach_part(tree, Regions(layout.network, layout.family, seen, denominator, constants, shift))
    if not prior_only:
        _observe(pm_model, layout, by_cluster, shift)


def _highest(above: Any, nodes: int) -> Any:
    """Where each node's way up ends. Each pass doubles the steps taken."""
    for _ in range(math.ceil(math.log2(max(nodes, 2)))):
        above = above[above]
    return above


def _numbered(above: Any, nodes: int) -> Any:
    """Clusters by first appearance. Sorted by top and then by node, each begins with its first."""
    top = _highest(above, nodes)
    keys = pt.sort(top * np.int64(nodes) + np.arange(nodes))
    group, node = keys // nodes, keys % nodes
    begins = pt.neq(group, pt.concatenate([[-1], group[:-1]]))
    first = pt.inc_subtensor(pt.zeros(nodes, "int64")[group], node * begins)[top]
    return (pt.cumsum(pt.eq(first, np.arange(nodes))) - 1)[first].astype("int32")


def _log_tree(layout: Layout, value: Any) -> Any:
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


def _log_cuts(cut: Any, has_edge: Any, rho: Any) -> Any:
    cuts = cut.sum()
    log_density = cuts * pt.log(rho) + (has_edge.sum() - cuts) * pt.log1p(-rho)
    return only_if(log_density, (cut >= 0) & (cut <= has_edge))


def _add_clusters(
    layout: Layout, parameters: Mapping[str, Parameter], priors: Mapping[str, Declared], above: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters on (node, column), and the constants of their priors."""
    name = "precision" if layout.family == "normal" else "risk"
    prior, shape = priors[name], (layout.nodes, layout.columns)
    if isinstance(prior, Prior):
        distribution = create_distribution(parameters[name], prior)
        *rest, last = distribution.owner.op.dist_params(distribution.owner)
        if layout.family == "binomial":
            constants = {"a": rest[0], "b": last}
            value = _by_cluster(layout, name, above, pm.Beta.dist, "beta", rest[0], last)
        else:  # PyMC holds a scale, and an exponential has no shape
            constants = {"a": rest[0] if rest else pt.constant(1.0, dtype="float64"), "b": 1 / last}
            gamma = lambda a, scale: pm.Gamma.dist(a, 1 / scale)  # noqa: E731
            value = _by_cluster(layout, name, above, gamma, "gamma", constants["a"], last)
    else:
        constants = {"a": create_variable(parameters[name], prior)}
        value = pt.broadcast_to(constants["a"], shape)
    if layout.family != "normal":
        return {"risk": value}, constants
    constants |= {
        key: create_variable(parameters[key], priors[key]) for key in ("location", "weight")
    }
    sd = 1 / pt.sqrt(constants["weight"] * value)
    mean = _by_cluster(layout, "mean", above, pm.Normal.dist, "normal", constants["location"], sd)
    return {"mean": mean, "precision": value}, constants


def _by_cluster(layout: Layout, name: str, above: Any, dist: Any, method: str, *pair: Any) -> Any:
    """A variable with this prior in each cluster. `method` is NumPy's for the same distribution."""
    flat, nodes = (layout.nodes, layout.columns), np.arange(layout.nodes)
    has_columns = layout.columns > 1
    shape = (*layout.shape, *flat[1:] * has_columns)

    def log_density(value: Any, above: Any, *pair: Any) -> Any:
        value = value.reshape(flat)
        own = pt.switch(pt.eq(above, nodes)[:, None], pm.logp(dist(*pair), value), 0.0)
        return only_if(own.sum(), pt.eq(value, value[above]))

    def draw(above: np.ndarray, first: Any, second: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(getattr(rng, method)(first, second, flat)[tops_of(above)])

    def start(above: Any, first: Any, second: Any) -> Any:
        means = {"normal": first, "gamma": first * second, "beta": first / (first + second)}
        return pt.broadcast_to(means[method], flat).reshape(shape)

    dims = (*layout.dims, *["column"] * has_columns)
    variable = structured(name, [above, *pair], log_density, draw, start, dims, np.zeros(shape))
    return variable.reshape(flat)


def _observe(pm_model: pm.Model, layout: Layout, values: Mapping[str, Any], offset: Any) -> None:
    y, size = layout.by_node("response"), layout.by_node("denominator")
    at = np.nonzero(~np.isnan(y) & (size > 0))
    places = [", ".join(map(str, key[::-1])) for key in layout.index.to_frame().itertuples(False)]
    columns = layout.inputs["column"].to_numpy() if layout.columns > 1 else [ONE_STRATUM]
    pm_model.add_coord("cell", [f"{places[i]}, {columns[j]}" for i, j in zip(*at, strict=True)])
    shift = 0.0 if offset is None else offset[at]
    if layout.family == "normal":
        sd = 1 / pt.sqrt(values["precision"][at])
        pm.Normal("y", values["mean"][at] + shift, sd, observed=y[at], dims="cell")
    elif layout.family == "poisson":
        expected = size[at] * np.exp(shift) * values["risk"][at]
        pm.Poisson("y", expected, observed=y[at].astype("int64"), dims="cell")
    else:
        trials = size[at].astype("int64")
        pm.Binomial("y", trials, values["risk"][at], observed=y[at].astype("int64"), dims="cell")
