"""The declaration of the spanning-tree regionalisation, and what users call on it."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import nc_counties
from stzoo.errors import InputError, listing, unknown, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.table import Source, find_labels
from stzoo.models.common.base import Priors, Seed
from stzoo.models.common.clustered import ClusteredModel, default_run, room_for
from stzoo.models.common.records import About, CompleteLikelihood, Display, Sampling, Section
from stzoo.models.sppm import plots, simulation, summaries
from stzoo.models.sppm.density import add_variables
from stzoo.models.sppm.layout import Layout
from stzoo.models.sppm.parameters import PARAMETERS, parameters_for
from stzoo.models.sppm.reading import DENOMINATORS, names_of, read_inputs
from stzoo.plotting.borders import Frame
from stzoo.plotting.maps import times_to_map
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import nested_names
from stzoo.results import contiguous
from stzoo.results.container import Result
from stzoo.results.disputes import DISPUTED_GAP, Edges
from stzoo.results.draws import SAMPLE_DIMS, even_sample, significant
from stzoo.results.partitions import Borders
from stzoo.samplers.spanning_tree import GivenPartition, SpanningTreeGibbs, draw_from_prior

_WITHIN_A_CLUSTER = {
    "normal": (
        "y ~ N(mean, 1 / precision),  mean ~ N(location, 1 / (weight precision))  in each cluster"
    ),
    "poisson": "y ~ Poisson(expected risk)  in each cluster",
    "binomial": "y ~ Binomial(trials, risk)  in each cluster",
}
_ENOUGH_OVERLAP = 0.8
_MAPPED = ("cluster", "mean", "risk")
_MOST_LISTED = 30  # clusters, in a report


class SPPM(ClusteredModel):
    """Regionalisation by random spanning trees, after Teixeira, Assuncao and Loschi.

    A spanning tree is uniform over the graph's, and each of its edges is cut with probability rho.
    The pieces are the clusters. In each, by `family`::

        normal     y ~ N(mean, 1 / precision),   mean ~ N(location, 1 / (weight precision))
        poisson    y ~ Poisson(expected risk)
        binomial   y ~ Binomial(trials, risk)

    A map in several parts has a tree in each, so an island is a cluster of its own. Clusters have
    no names: ``cluster`` numbers them by first appearance in each draw.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A row for each region, or each region and time. Values may be missing.
    graph : a graph as for `stzoo.STM`
        Its weights are not used, and its regions without data are kept.
    region : str
    value : name of a column, or a list
        Several columns share the partition, and each has parameters of its own.
    family : "normal", "poisson" or "binomial"
    expected, trials : name of a column, or a list like `value`
        For those families. By default the column of that name, or else ones.
    time : str, optional
        A region at a time is then also joined to itself and its neighbours at the next time.
    expected_clusters : float, optional
        The prior's mean number of clusters, in place of a prior for rho.
    priors : mapping or "paper"
        The defaults follow the data's scale. The paper's are for an index between 0 and 1.

    Notes
    -----
    `plot` has the kinds "borders" (the default), "data", "samples" (with `count`), "partition"
    (with `threshold`), "size", "count", "chains", "disputed" (with `gap`) and "priors". The first
    three take `column`. Maps take `time`, and `shapes` if the graph was no map.

    Examples
    --------
    >>> data, graph, truth = stzoo.SPPM.simulate(random_seed=1)
    >>> model = stzoo.SPPM(data, graph)
    >>> model.partition(model.fit(random_seed=1))
    """

    def __init__(
        self,
        data: Source,
        graph: Any,
        region: str = "region",
        value: str | Sequence[str] = "value",
        family: str = "normal",
        expected: str | Sequence[str] | None = None,
        time: str | None = None,
        *,
        trials: str | Sequence[str] | None = None,
        expected_clusters: float | None = None,
        priors: Priors = None,
    ) -> None:
        _check_family(family)
        values, denominators = names_of("value", value), []
        if len(set(values)) < len(values):
            raise InputError(f"value must name different columns, not {listing(values)}.")
        for (owner, keyword), given in zip(DENOMINATORS.items(), (expected, trials), strict=True):
            if given is not None:
                denominators = names_of(keyword, given)
                if family != owner:
                    raise InputError(f"{keyword}= needs family={owner!r}, not {family!r}.")
                if len(denominators) not in (1, len(values)):
                    raise InputError(f"{keyword} must name one column, or one for each value.")
        if expected_clusters is not None:
            if isinstance(expected_clusters, bool) or not isinstance(expected_clusters, Real):
                raise InputError(f"expected_clusters must be a number, not {expected_clusters!r}.")
            if isinstance(priors, Mapping) and "rho" in priors:
                raise InputError("expected_clusters sets the prior of rho. Give one or the other.")
            expected_clusters = float(expected_clusters)
        columns = {"region": region, "time": time, "value": values, "denominator": denominators}
        options = {"family": family, "columns": columns, "expected_clusters": expected_clusters}
        self._declare(read_inputs(data, graph, family, columns), options, priors)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._inputs, self._options["family"])

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        options = self._options
        return parameters_for(self._layout, options["paper"], options["expected_clusters"])

    def boundaries(self, idata: Result) -> pd.DataFrame:
        """For each edge's ``source`` and ``target``, the ``probability`` that they are apart.

        With times, there are also ``source_time`` and ``target_time``.
        """
        return self._edges(self._posterior(idata, "cluster")).table()

    def partition(self, idata: Result, threshold: float | None = None) -> pd.Series:
        """Each region's cluster, in a contiguous partition of least expected loss (Binder's).

        With `threshold`, the paper's rule instead: the pieces that are left by the edges that lie
        within a cluster in at least that share of the draws.
        """
        if threshold is not None and not (
            isinstance(threshold, Real) and 0 <= float(threshold) <= 1
        ):
            raise InputError(
                f"threshold must be a share from 0 to 1, such as 0.8, not {threshold!r}."
            )
        labels = summaries.point_partition(
            self._layout, self._posterior(idata, "cluster"), threshold
        )
        return pd.Series(labels, self._layout.index, name="cluster")

    def cluster_sizes(self, idata: Result) -> pd.Series:
        """The posterior mean of the size of each region's cluster."""
        sizes = summaries.mean_sizes(self._posterior(idata, "cluster"))
        return pd.Series(sizes, self._layout.index, name="size")

    def agreement(self, idata: Result, other: Any, threshold: float | None = None) -> pd.Series:
        """``rand``, ``f1``, ``jaccard`` and ``fowlkes_mallows`` of `partition` against another.

        `other` is a Series, dict or DataArray by region, or by time and region. Each score is over
        all pairs, and 1 means that the two are the same.
        """
        given = summaries.aligned(self._layout, other)
        return contiguous.agreement(self.partition(idata, threshold).to_numpy(), given)

    @classmethod
    def simulate(
        cls,
        n_regions: int = 144,
        n_clusters: int = 4,
        *,
        family: str = "normal",
        graph: Any = None,
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
        """A table, its graph (a lattice, unless you give one) and the truth.

        The clusters are compact, unlike most of the prior's. `truth` sets mean and precision, or
        risk, each with a number for every cluster.
        """
        _check_family(family)
        sizes = whole_number("n_regions", n_regions, 2), whole_number("n_clusters", n_clusters)
        return simulation.simulate(*sizes, family, graph, truth or {}, generator(random_seed))

    @property
    def _offset_dims(self) -> tuple[str, ...]:
        return (*self._layout.dims, *["column"] * (self._layout.columns > 1))

    def _add_variables(self, pm_model: pm.Model, prior_only: bool, offset: Any = None) -> None:
        if offset is not None and self._layout.family == "binomial":
            raise InputError(
                "The binomial family takes no offset: its risk would not integrate out."
            )
        add_variables(pm_model, self._layout, self._in_force, prior_only, offset)

    @classmethod
    def _about(cls) -> About:
        return About("contiguous clusters of regions", PARAMETERS, ["graph"], cls._example)

    def _sampling(self) -> Sampling:
        layout = self._layout
        numbers = layout.columns * (1 + (layout.family == "normal"))
        size = layout.nodes * (9 + 8 * numbers)
        judged = self._identified, self._borders
        return Sampling(_steps, *default_run(size), self._start, *judged, most_draws=room_for(size))

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(
            ["tree", "cut"], lambda built: [GivenPartition(model=built)], other_parameters=["mean"]
        )

    def _display(self) -> Display:
        kinds: dict[str, Any] = {"borders": self._plot_borders, "partition": self._plot_partition}
        kinds |= {"size": self._plot_sizes, "count": self._plot_count, "chains": self._plot_chains}
        kinds |= {"data": self._plot_data, "samples": self._plot_samples}
        kinds |= {"disputed": self._plot_disputed}
        scalars = ["rho", "location", "weight"] if self._layout.columns == 1 else ["rho"]
        return Display(
            self._equations(), self._data_summary(), kinds, self._sections, hyperparameters=scalars
        )

    def _start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        layout = self._layout
        cuts = np.exp(rng.uniform(0, np.log(1 + layout.nodes / 5)))
        tree, cut = draw_from_prior(layout.network, min(0.5, cuts / layout.nodes), rng)
        return {"tree": tree.reshape(layout.shape), "cut": cut.reshape(layout.shape)}

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        names = ["n_clusters", *self._priors, *sorted(nested_names(self._priors)), "mean"]
        quantities = posterior[[name for name in names if name in posterior]]
        by_region = [str(name) for name in quantities if "region" in quantities[name].dims]
        return quantities.assign(
            {name: even_sample(posterior[name], "region") for name in by_region}
        )

    def _borders(self, posterior: xr.Dataset) -> Borders | None:
        if "cluster" not in posterior:
            return None
        edges = self._edges(posterior)
        ends = [edges.nodes[end] for end in edges.ends.T]
        return Borders(edges.apart, lambda: zip(*ends, strict=True), _ENOUGH_OVERLAP, edges)

    def _edges(self, posterior: xr.Dataset) -> Edges:
        return Edges(
            self._layout.index, self._layout.ends, summaries.apart(self._layout, posterior)
        )

    def _central(self, posterior: xr.Dataset) -> np.ndarray:
        return summaries.point_partition(self._layout, posterior, None).reshape(self._layout.shape)

    def _plot_partition(
        self, idata: Result, threshold: float | None = None, time: Any = None, shapes: Any = None
    ) -> Any:
        frame = self._frame(time, shapes)
        return plots.partition(frame, self.partition(idata, threshold).to_numpy())

    def _plot_sizes(self, idata: Result, time: Any = None, shapes: Any = None) -> Any:
        return plots.sizes(self._frame(time, shapes), self.cluster_sizes(idata).to_numpy())

    def _plot_borders(
        self, idata: Result, time: Any = None, column: Any = None, shapes: Any = None
    ) -> Any:
        frame, posterior = self._frame(time, shapes), self._posterior(idata, *_MAPPED)
        name, means, of = self._means(posterior, column)
        label = f"posterior {'mean' if name == 'mean' else 'mean risk'} of {of}"
        apart = summaries.apart(self._layout, posterior).mean(axis=0)
        return plots.borders(frame, means.mean(axis=(0, 1)), apart, label)

    def _plot_data(
        self, idata: Result, time: Any = None, column: Any = None, shapes: Any = None
    ) -> Any:
        frame, (at, label), layout = self._frame(time, shapes), self._column(column), self._layout
        y, size = (layout.by_node(name)[:, at] for name in ("response", "denominator"))
        if "denominator" in self._inputs:
            label = f"{label} over {DENOMINATORS[layout.family]}"
        return plots.data(frame, y / np.where(size > 0, size, np.nan), label)

    def _plot_samples(
        self,
        idata: Result,
        count: int = 6,
        time: Any = None,
        column: Any = None,
        shapes: Any = None,
    ) -> Any:
        frame, posterior = self._frame(time, shapes), self._posterior(idata, *_MAPPED)
        if time is not None and len(frame.times) > 1:
            raise InputError("A sheet of sampled partitions shows one time. Name only one.")
        name, means, of = self._means(posterior, column)
        count, label = whole_number("count", count), f"the cluster's {name} of {of}"
        return plots.samples(frame, posterior["cluster"], means, count, label)

    def _plot_disputed(
        self, idata: Result, gap: float = DISPUTED_GAP, time: Any = None, shapes: Any = None
    ) -> Any:
        return self._disputes_on(self._frame(time, shapes), idata, gap)

    def _frame(self, time: Any, shapes: Any) -> Frame:
        """By default it shows up to three times."""
        region_map = self._region_map(shapes)
        if "time" in self._inputs.dims:
            return Frame(region_map, times_to_map(self._times, time))
        if time is not None:
            raise InputError("This model has no times. Declare it with time=.")
        return Frame(region_map)

    def _column(self, column: Any) -> tuple[int, str]:
        names = self._options["columns"]["value"]
        at = 0 if column is None else find_labels("column", names, column)[0]
        return at, names[at]

    def _means(self, posterior: xr.Dataset, column: Any) -> tuple[str, np.ndarray, str]:
        """The variable's name, its draws on (chain, draw, node), and the column's name."""
        name, (at, of) = "mean" if "mean" in posterior else "risk", self._column(column)
        draws = posterior[name].to_numpy()
        return name, draws.reshape(*draws.shape[:2], self._layout.nodes, -1)[..., at], of

    def _sections(self, idata: Result) -> list[Section]:
        posterior, partition = self._posterior(idata, "mean", "risk"), self.partition(idata)
        name, columns = "mean" if "mean" in posterior else "risk", self._options["columns"]["value"]
        means = posterior[name].mean(SAMPLE_DIMS).to_numpy().reshape(len(partition), -1)
        table = pd.DataFrame(means, partition.index, [f"{name} of {column}" for column in columns])
        clusters = significant(table.groupby(partition).mean())
        clusters.insert(0, "size", partition.value_counts())
        return [
            Section(
                "Clusters",
                "How sure each border is, and the contiguous partition of least expected loss. "
                "The table has its largest clusters.",
                [partial(self._plot_borders, idata), partial(self._plot_partition, idata)],
                clusters.nlargest(_MOST_LISTED, "size"),
            ),
            Section(
                "Data and draws",
                "The data, and some of the sampled partitions.",
                [partial(self._plot_data, idata), partial(self._plot_samples, idata)],
            ),
            self._count_section(idata),
            Section("Regions", "Each one's cluster.", (), partition.to_frame().join(table), True),
        ]

    def _equations(self) -> str:
        return (
            "tree ~ uniform over the graph's spanning trees\n"
            "each of its edges is cut with probability rho; the pieces are the clusters\n"
            + _WITHIN_A_CLUSTER[self._layout.family]
        )

    def _data_summary(self) -> str:
        layout, y = self._layout, self._layout.by_node("response")
        times = f" at {layout.shape[0]} times" * (len(layout.shape) > 1)
        return (
            f"{layout.shape[-1]:,} regions{times} with {len(layout.ends):,} edges"
            + f" in {layout.parts} parts" * (layout.parts > 1)
            + f"; {np.isfinite(y).sum():,} of {y.size:,} values observed; family {layout.family!r}"
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        counties = nc_counties()
        return cls(counties, counties, value="deaths", family="poisson"), (
            "Data: sudden infant deaths in North Carolina, 1974 to 1984 (Cressie 1993)."
        )


def _steps(pm_model: pm.Model) -> list[SpanningTreeGibbs]:
    return [SpanningTreeGibbs(model=pm_model)]


def _check_family(family: str) -> None:
    if not isinstance(family, str) or family not in _WITHIN_A_CLUSTER:
        raise unknown("family", family, _WITHIN_A_CLUSTER)
