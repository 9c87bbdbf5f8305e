"""Values in contiguous clusters, on a lattice or on a graph of the user's."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from stzoo.errors import InputError
from stzoo.inputs.graphs import read_graph
from stzoo.models.common.lattice import lattice
from stzoo.priors.parameter import POSITIVE, UNIT, Parameter
from stzoo.priors.resolve import numbers_for
from stzoo.results.contiguous import pieces
from stzoo.results.partitions import by_first_appearance

_TYPICAL_SIZE = 40  # expected cases, or trials, in a region


def simulate(
    regions: int,
    count: int,
    family: str,
    source: Any,
    truth: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
    labels: list[Any]
    labels, ends, graph = lattice(regions)
    if source is not None:
        given = read_graph(source, (), "region")
        labels, ends, graph = given.regions, given.edges, nx.empty_graph(given.regions)
        graph.add_edges_from((labels[i], labels[j]) for i, j in ends)
    cluster = _grow_clusters(len(labels), ends, count, rng)
    spread = rng.permutation(np.linspace(-1, 1, count)) if count > 1 else np.zeros(1)
    usual, supports = {
        "normal": ({"mean": 10 + count * spread, "precision": 1.0}, {"precision": POSITIVE}),
        "poisson": ({"risk": 2.0**spread}, {"risk": POSITIVE}),
        "binomial": ({"risk": 0.4 + 0.3 * spread}, {"risk": UNIT}),
    }[family]
    parameters = {
        name: Parameter(name, "", 0.0, supports.get(name, Parameter.support), "cluster", count)
        for name in usual
    }
    values = numbers_for(
        parameters, {name: np.array(x).tolist() for name, x in usual.items()}, truth
    )
    known = {name: np.broadcast_to(value, count)[cluster] for name, value in values.items()}
    size = np.ceil(_TYPICAL_SIZE * rng.lognormal(0, 0.5, len(labels))).astype(int)
    if family == "normal":
        columns = {"value": rng.normal(known["mean"], known["precision"] ** -0.5)}
    elif family == "poisson":
        columns = {"value": rng.poisson(size * known["risk"]), "expected": size}
    else:
        columns = {"value": rng.binomial(size, known["risk"]), "trials": size}
    if source is None:
        row, column = np.divmod(np.arange(regions), int(np.ceil(np.sqrt(regions))))
        columns |= {"x": column, "y": -row}
    variables = {name: ("region", x) for name, x in (known | {"cluster": cluster}).items()}
    facts = xr.Dataset(variables, {"region": labels}).assign(n_clusters=count)
    return pd.DataFrame({"region": labels, **columns}), graph, facts


def _grow_clusters(
    nodes: int, ends: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each node joins the nearest of some centres, along edges of random length."""
    part, shuffled = pieces(nodes, ends), rng.permutation(nodes)
    if not part.max() < count <= nodes:
        raise InputError(f"n_clusters must be from {part.max() + 1} to {nodes} on this graph.")
    firsts = shuffled[np.unique(part[shuffled], return_index=True)[1]]
    centres = np.append(firsts, shuffled[~np.isin(shuffled, firsts)])[:count]
    lengths = sparse.csr_array(
        (rng.uniform(0.5, 1.5, len(ends)), tuple(ends.T.astype("int32"))), (nodes, nodes)
    )
    found = csgraph.dijkstra(lengths, False, centres, return_predecessors=True, min_only=True)
    return by_first_appearance(found[2])
