"""SPPM's inputs as the graph of nodes, and the arrays by node, that its parts share."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from stzoo.inputs.cells import ONE_STRATUM, edges_of
from stzoo.samplers.kernels.sppm.wilson import Network
from stzoo.samplers.spanning_tree import Regions, network_of


@dataclass(frozen=True)
class Layout:
    """A node is a region, or a region at a time. They are in the order of `dims`."""

    inputs: xr.Dataset
    family: str

    @property
    def dims(self) -> tuple[str, ...]:
        return ("time", "region") if "time" in self.inputs.dims else ("region",)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.inputs.sizes[dim] for dim in self.dims)

    @property
    def nodes(self) -> int:
        return int(np.prod(self.shape))

    @property
    def columns(self) -> int:
        return self.inputs.sizes["column"]

    @cached_property
    def index(self) -> pd.Index:
        labels = [self.inputs.indexes[dim] for dim in self.dims]
        return pd.MultiIndex.from_product(labels) if len(labels) > 1 else labels[0]

    def by_node(self, name: str) -> np.ndarray:
        """On (node, column). Without a denominator, ones."""
        if name not in self.inputs:
            return np.ones((self.nodes, self.columns))
        return self.inputs[name].to_numpy().reshape(self.columns, -1).T

    @cached_property
    def observed(self) -> tuple[np.ndarray, ...]:
        """The nodes and columns of the cells that have a likelihood."""
        return np.nonzero(~np.isnan(self.by_node("response")) & (self.by_node("denominator") > 0))

    def cell_labels(self) -> list[str]:
        keys = product(*(self.inputs.indexes[dim].astype(str).tolist() for dim in self.dims))
        places = [", ".join(key[::-1]) for key in keys]
        columns = self.inputs["column"].to_numpy() if self.columns > 1 else [ONE_STRATUM]
        return [f"{places[i]}, {columns[j]}" for i, j in zip(*self.observed, strict=True)]

    def regions(self, likelihood: bool, hyper: dict[str, Any], offset: Any) -> Regions:
        y = self.by_node("response") if likelihood else np.full((self.nodes, self.columns), np.nan)
        return Regions(self.network, self.family, y, self.by_node("denominator"), hyper, offset)

    @cached_property
    def ends(self) -> np.ndarray:
        """Each time's own edges, then those from a region to itself and its neighbours later."""
        spatial, regions = edges_of(self.inputs), self.inputs.sizes["region"]
        itself = np.repeat(np.arange(regions), 2).reshape(-1, 2)
        onward = np.vstack([itself, spatial, spatial[:, ::-1]]) + np.array([0, regions])
        starts = range(0, self.nodes, regions)
        return np.vstack([spatial + at for at in starts] + [onward + at for at in starts[:-1]])

    @cached_property
    def network(self) -> Network:
        return network_of(self.nodes, self.ends)

    @cached_property
    def links(self) -> sparse.csr_array:
        network = self.network
        head, first = network.head.astype("int32"), network.first.astype("int32")
        return sparse.csr_array((np.ones(len(head)), head, first), (self.nodes,) * 2)

    @property
    def parts(self) -> int:
        """How many connected parts the graph has."""
        return len(self.network.part_first) - 1

    @property
    def roots(self) -> np.ndarray:
        return self.network.members[self.network.part_first[:-1]].astype("int32")

    @cached_property
    def log_trees(self) -> float:
        """The log of the number of rooted spanning forests, by Kirchhoff's theorem."""
        rest = np.setdiff1d(np.arange(self.nodes), self.roots)
        log_roots = float(np.log(np.diff(self.network.part_first)).sum())
        if not len(rest):
            return log_roots
        minor = sparse.csc_matrix(csgraph.laplacian(self.links).tocsr()[rest][:, rest])
        factors = splu(minor, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return log_roots + float(np.log(abs(factors.U.diagonal())).sum())

    def any_tree(self) -> np.ndarray:
        """Each node's parent, on the shortest way to its part's first node."""
        _, parent, _ = csgraph.dijkstra(
            self.links, indices=self.roots, return_predecessors=True, min_only=True
        )
        return np.where(parent < 0, np.arange(self.nodes), parent)
