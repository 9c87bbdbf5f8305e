"""SPPM's joint density, with the numbering of section 3 of Teixeira, Assuncao and Loschi.

Symbols are those of `stzoo.SPPM`. A node is a region, or a region at a time.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior

from stzoo.models.sppm.distributions import ByCluster, EdgeCuts, UniformSpanningTree, by_appearance
from stzoo.models.sppm.layout import Layout
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.embedding import attach_part


def add_variables(
    pm_model: pm.Model, layout: Layout, priors: PriorsInForce, prior_only: bool, offset: Any = None
) -> None:
    """The paper's four conditions below, from the last to the first."""
    if "column" not in pm_model.coords:
        pm_model.add_coord("column", layout.inputs["column"].to_numpy().tolist())
    tree, above = partition(layout, priors.variable("rho"))
    theta, hyper = cluster_parameters(layout, priors, above)
    offset = None if offset is None else offset.reshape((layout.nodes, layout.columns))
    attach_part(tree, layout.regions(not prior_only, hyper, offset))
    if not prior_only:
        pm_model.add_coord("cell", layout.cell_labels())
        observations(layout, theta, offset)


def observations(layout: Layout, theta: Mapping[str, Any], offset: Any) -> None:
    """(i) Given its cluster's parameters theta, each y is independent of the others."""
    seen = layout.observed
    y, size = layout.by_node("response")[seen], layout.by_node("denominator")[seen]
    shift = 0.0 if offset is None else offset[seen]
    if layout.family == "normal":
        sd = 1 / pt.sqrt(theta["precision"][seen])
        pm.Normal("y", theta["mean"][seen] + shift, sd, observed=y, dims="cell")
    elif layout.family == "poisson":
        expected = size * np.exp(shift) * theta["risk"][seen]
        pm.Poisson("y", expected, observed=y.astype("int64"), dims="cell")
    else:
        trials = size.astype("int64")
        pm.Binomial("y", trials, theta["risk"][seen], observed=y.astype("int64"), dims="cell")


def cluster_parameters(
    layout: Layout, priors: PriorsInForce, above: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """(ii) The clusters' parameters are independent. Returns them, and their hyperparameters.

    A precision or a Poisson risk is Gamma(a, b), and a binomial risk is Beta(a, b).
    """
    name = "precision" if layout.family == "normal" else "risk"
    if isinstance(priors.declared[name], Prior):
        node = priors.distribution(name).owner
        *first, last = node.op.dist_params(node)
        a = first[0] if first else pt.constant(1.0, dtype="float64")  # an exponential's shape
        family = "beta" if layout.family == "binomial" else "gamma"
        theta = {name: ByCluster(name, layout, above, family, a, last)}
        hyper = {"a": a, "b": last if family == "beta" else 1 / last}  # PyMC holds a gamma's scale
    else:
        hyper = {"a": priors.variable(name)}
        theta = {name: pt.broadcast_to(hyper["a"], (layout.nodes, layout.columns))}
    if layout.family == "normal":
        hyper |= {key: priors.variable(key) for key in ("location", "weight")}
        sd = 1 / pt.sqrt(hyper["weight"] * theta["precision"])
        theta["mean"] = ByCluster("mean", layout, above, "normal", hyper["location"], sd)
    return theta, hyper


def partition(layout: Layout, rho: Any) -> tuple[Any, Any]:
    """(iii) The product prior (1), whose cohesions (2) cut each edge with probability rho.

    (iv) The tree is uniform. Returns it, and for each node the next one up within its cluster.
    """
    tree, nodes = UniformSpanningTree("tree", layout), np.arange(layout.nodes)
    cut = EdgeCuts("cut", layout, tree, rho)
    above = pt.switch(cut.ravel(), nodes, tree.ravel())
    pm.Deterministic("n_clusters", pt.eq(above, nodes).sum())
    pm.Deterministic("cluster", by_appearance(above, layout), dims=layout.dims)
    return tree, above
