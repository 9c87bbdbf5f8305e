"""What the models that partition a map have in common."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.models.common.embeddable import EmbeddableModel
from stzoo.models.common.records import Section
from stzoo.plotting.figures import count_bars
from stzoo.plotting.maps import region_map_of
from stzoo.results.container import Result
from stzoo.results.partitions import count_probabilities

_TRACE_BYTES = 6e8  # of four chains; PyMC holds two copies at the end


def default_run(bytes_a_draw: int) -> tuple[int, int]:
    """The draws and the tuning draws of a chain: fewer where they would fill the memory."""
    kept = int(np.clip(_TRACE_BYTES / (4 * bytes_a_draw), 100, 1250))
    return kept - kept // 5, kept // 5


class ClusteredModel(EmbeddableModel):
    """Its posterior has ``cluster`` and ``n_clusters``."""

    _READ_BY_CENTRAL: tuple[str, ...] = ("cluster",)

    @abstractmethod
    def _central(self, posterior: xr.Dataset) -> np.ndarray:
        """One partition that stands for these draws, on (region) or (time, region)."""

    def cluster_counts(self, idata: Result) -> pd.Series:
        """The posterior probability of each number of clusters."""
        return count_probabilities(self._posterior(idata, "n_clusters")["n_clusters"])

    def _plot_count(self, idata: Result) -> Any:
        return count_bars(self._posterior(idata, "n_clusters")["n_clusters"], "number of clusters")

    def _plot_chains(self, idata: Result, shapes: Any = None) -> Any:
        posterior = self._posterior(idata, *self._READ_BY_CENTRAL)
        region_map = region_map_of(self._inputs, self._options["columns"]["region"], shapes)
        chains = posterior["chain"].to_numpy()
        figure, axes = region_map.panels([f"chain {chain}" for chain in chains], across=4)
        for chain, ax in zip(chains, axes, strict=True):
            labels = np.atleast_2d(self._central(posterior.sel(chain=[chain])))[-1]
            by_size = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
            region_map.clusters(ax, by_size[labels], named=False)
        return figure

    def _count_section(self, idata: Result) -> Section:
        figures = [partial(self._plot_count, idata)]
        return Section("How many clusters", "The posterior of their number.", figures)
