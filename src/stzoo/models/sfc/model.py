"""The declaration of the clustering of curves, and what users call on it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import us_income, us_states
from stzoo.errors import InputError, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.cells import edges_of
from stzoo.inputs.covariates import covariate_names
from stzoo.inputs.table import Source
from stzoo.models.common.base import Priors, Seed
from stzoo.models.common.clustered import ClusteredModel, default_run
from stzoo.models.common.rates import unit_of
from stzoo.models.common.records import About, CompleteLikelihood, Display, Sampling, Section
from stzoo.models.sfc import checks, plots, simulation, summaries
from stzoo.models.sfc.density import add_variables
from stzoo.models.sfc.layout import Layout
from stzoo.models.sfc.parameters import PARAMETERS, parameters_for
from stzoo.models.sfc.pilot import run_pilot
from stzoo.models.sfc.reading import read_inputs
from stzoo.plotting.borders import Frame
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import nested_names
from stzoo.results.container import Result
from stzoo.results.disputes import DISPUTED_GAP, Edges
from stzoo.results.draws import even_sample
from stzoo.results.partitions import Borders, labels_of, share_apart
from stzoo.samplers.cluster_jump import ClusterJump, GivenClusters

_MOST_AT_THE_START = 12  # clusters beyond one for each part of the map


class SFC(ClusteredModel):
    """Spatial clustering of curves, after Zhang, Bhattacharjee, Marques and Maiti.

    A configuration is an ordered list of d centres among the N regions. Each region joins the
    nearest (a Voronoi tessellation), and a tie goes to the earlier. In cluster r, with x[1] = 1::

        y[s,t] ~ N(sum over k of x[k,s,t] b[r,k](t), sigma2)
        a Haar coefficient of b[r,k] at level j ~ N(0, sigma2 snr[r,k,j] included)
        included ~ Bernoulli(inclusion[r,k,j]), and always 1 at level 0
        p(d) is proportional to (1 - penalty)^(d-1),   p(centres | d) = (N - d)! / N!

    Clusters have no names: ``cluster`` numbers them by first appearance in each draw. Their number
    is sensitive to the prior of snr, which a pilot fit with one cluster sets.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table with one series a region. Cells may be missing.
    graph : a graph as for `stzoo.STM`, or a table of the regions with x, y or lon, lat
        Distance is the number of borders crossed (weights are not used), or else Euclidean.
    region, time, value : str
        The columns.
    covariates : names of columns
        Each gets a curve of effects in each cluster. So does each level of a category, but the
        first. They are not centred, so choose an origin that lies among their values.
    min_size, max_clusters : int
        The fewest regions in a cluster, and the most clusters: by default N // min_size.
    births, women : str, optional
        In place of `value`: y is then their Freeman-Tukey transform.
    priors : mapping or "paper"
        The defaults are the paper's, but for `value` that of sigma2 follows the data's noise.
        ``{"sigma2": "jeffreys"}`` gives its equation 20.

    Notes
    -----
    `plot` has the kinds "map" (the default, with the clusters' curves beside it), "curves",
    "adjacency", "count", "chains", "disputed" (with `gap`) and "priors". Maps take `shapes` if the
    graph was no map.

    Examples
    --------
    >>> data, graph, truth = stzoo.SFC.simulate(random_seed=1)
    >>> model = stzoo.SFC(data, graph)
    >>> model.adjacency(model.fit(random_seed=1))
    """

    _READ_BY_CENTRAL = ("cluster", "n_clusters")

    def __init__(
        self,
        data: Source,
        graph: Any,
        region: str = "region",
        time: str = "year",
        value: str = "value",
        covariates: str | Sequence[str] = (),
        min_size: int = 1,
        max_clusters: int | None = None,
        *,
        births: str | None = None,
        women: str | None = None,
        priors: Priors = None,
    ) -> None:
        min_size = whole_number("min_size", min_size)
        if value not in ("value", None) and (births or women):
            raise InputError("Name either value=, or births= and women=, not both.")
        columns: dict[str, Any] = {"region": region, "time": time, "group": None, "value": value}
        columns |= {"births": births, "women": women, "covariates": covariate_names(covariates)}
        inputs = read_inputs(data, graph, columns)
        most = max(1, inputs.sizes["region"] // min_size)
        if max_clusters is not None:
            most = whole_number("max_clusters", max_clusters)
        if most > inputs.sizes["region"]:
            raise InputError(f"max_clusters is {most}, with {inputs.sizes['region']} regions.")
        options = {"paper": False, "columns": columns, "min_size": min_size, "max_clusters": most}
        # Declared twice, so that bad input is refused before the pilot runs.
        self._declare(inputs, options | {"pilot": {}}, priors)
        checks.check_data(self._layout)
        checks.check_parts(self._layout)
        del vars(self)["_parameters"]
        self._declare(inputs, options | {"pilot": run_pilot(self._layout)}, priors)
        if isinstance(priors, str):
            self._take_the_papers_priors()

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._inputs, self._options["min_size"], self._options["max_clusters"])

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return parameters_for(self._layout, self._options["pilot"])

    def adjacency(self, idata: Result) -> pd.DataFrame:
        """The posterior similarity matrix: the share of draws in which two regions are together.

        Its diagonal is zero, so ``stzoo.STM(data, graph=adjacency)`` takes it as it is.
        """
        return summaries.adjacency(self._posterior(idata, "cluster"))

    def partition(self, idata: Result, *, n_clusters: int | None = None) -> pd.Series:
        """The central clustering: Ward's agglomeration on 1 - `adjacency`.

        It is cut at `n_clusters`, by default the likeliest number.
        """
        regions = self._inputs.sizes["region"]
        if n_clusters is not None and whole_number("n_clusters", n_clusters) > regions:
            raise InputError(f"{regions} regions cannot make {n_clusters} clusters.")
        needed = ["cluster"] + ["n_clusters"] * (n_clusters is None)
        return summaries.central(self._posterior(idata, *needed), n_clusters)

    def curves(self, idata: Result, *, n_clusters: int | None = None) -> pd.DataFrame:
        """By cluster of `partition` and time: ``curve``, the mean over its regions and the draws.

        ``lower`` and ``upper`` are its equal-tailed 95% band. A model of births also has ``rate``,
        ``rate_lower`` and ``rate_upper``, per 1,000 women.
        """
        draws, _ = self._cluster_draws(idata, n_clusters)
        stems = {"curve": "", "rate": "rate_"}
        bands = [summaries.band(draws[name], name, stems[name]) for name in stems if name in draws]
        return pd.concat(bands, axis="columns")

    def effects(self, idata: Result, *, n_clusters: int | None = None) -> pd.DataFrame:
        """As `curves`, for each predictor's own curve b: ``effect``, ``lower`` and ``upper``."""
        partition = self.partition(idata, n_clusters=n_clusters)
        posterior = self._posterior(idata, "centres", "coefficient")
        draws = summaries.effect_draws(self._layout, posterior, partition)
        return summaries.band(draws, "effect")

    def variation_rates(self, idata: Result, *, n_clusters: int | None = None) -> pd.DataFrame:
        """By cluster of `partition`: its ``size``, and ``vr`` = (last - first) / first.

        That is of the rate for a model of births, and else of the curve. ``lower`` and ``upper``
        are its equal-tailed 95% interval.
        """
        return summaries.variation(*self._cluster_draws(idata, n_clusters))

    def _cluster_draws(self, idata: Result, count: int | None) -> tuple[xr.Dataset, pd.Series]:
        partition = self.partition(idata, n_clusters=count)
        posterior = self._posterior(idata, "curve")
        return summaries.cluster_draws(self._layout, posterior, partition), partition

    @classmethod
    def simulate(
        cls,
        n_regions: int = 36,
        n_times: int = 16,
        n_clusters: int = 3,
        *,
        n_covariates: int = 0,
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
        """A long table, its graph (a lattice) and the truth. Covariates are x1, x2 and so on.

        `truth` sets sigma2, snr and inclusion. The curves lie around 10.
        """
        return simulation.simulate(
            whole_number("n_regions", n_regions, 2),
            whole_number("n_times", n_times),
            whole_number("n_clusters", n_clusters),
            whole_number("n_covariates", n_covariates, 0),
            truth or {},
            generator(random_seed),
        )

    @property
    def _offset_dims(self) -> tuple[str, ...]:
        return ("region", "time")

    def _add_variables(self, pm_model: pm.Model, prior_only: bool, offset: Any = None) -> None:
        add_variables(pm_model, self._layout, self._in_force, prior_only, offset)

    @classmethod
    def _about(cls) -> About:
        return About("clusters of regions with like curves", PARAMETERS, ["graph"], cls._example)

    def _sampling(self) -> Sampling:
        layout = self._layout
        by_slot = 9 * layout.level_numbers(0).size + 32 * len(layout.level_labels(0))
        run = default_run(8 * layout.response.size + layout.max_clusters * by_slot)
        return Sampling(
            lambda built: [ClusterJump(model=built)],
            *run,
            self._start,
            self._identified,
            self._borders,
        )

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(
            ["centres", "included"],
            lambda built: [GivenClusters(model=built, sweeps=2, temperatures=1)],
            other_parameters=["coefficient"],
        )

    def _display(self) -> Display:
        kinds: dict[str, Callable[..., Any]] = {
            "map": self._plot_map,
            "curves": self._plot_curves,
            "adjacency": self._plot_matrix,
            "count": self._plot_count,
            "chains": self._plot_chains,
            "disputed": self._plot_disputed,
        }
        scalars = ["sigma2", "penalty"]
        return Display(
            self._equations(), self._data_summary(), kinds, self._sections, hyperparameters=scalars
        )

    def _start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        layout = self._layout
        count = len(set(layout.part_of)) + int(rng.integers(_MOST_AT_THE_START))
        drawn = layout.draw_centres(min(count, layout.max_clusters), rng)
        centres = np.full(layout.max_clusters, -1, "int32")
        centres[: len(drawn)] = drawn
        detail, inclusion = layout.level_numbers(1), self._priors.get("inclusion", 0.0)
        is_certain = np.resize(np.array(inclusion, object) == 1, detail.max() + 1)
        included = np.append(is_certain, True)[detail] & (centres >= 0)[:, None, None]
        return {"centres": centres, "included": included.astype("int8")}

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        # The others' raw variables belong to slots, whose order means nothing.
        names = ["n_clusters", "sigma2", "penalty", *sorted(nested_names(self._priors))]
        quantities = posterior[[name for name in names if name in posterior]]
        if "curve" not in posterior:
            return quantities
        is_known = ~np.isnan(self._layout.predictors).any(axis=2)
        curve = posterior["curve"].copy(deep=False)
        if not is_known.all():
            curve = curve.fillna(0).isel(region=is_known.any(axis=1))
        return quantities.assign(curve=even_sample(curve, "region"))

    def _central(self, posterior: xr.Dataset) -> np.ndarray:
        return np.asarray(summaries.central(posterior))

    def _borders(self, posterior: xr.Dataset) -> Borders | None:
        if "cluster" not in posterior:
            return None
        pairs = partial(combinations, posterior.indexes["region"], 2)
        return Borders(summaries.apart(posterior), pairs, edges=self._edges(posterior))

    def _edges(self, posterior: xr.Dataset) -> Edges:
        ends, labels = edges_of(self._inputs), labels_of(posterior["cluster"])
        return Edges(posterior.indexes["region"], ends, share_apart(labels, ends))

    def _plot_disputed(self, idata: Result, gap: float = DISPUTED_GAP, shapes: Any = None) -> Any:
        return self._disputes_on(Frame(self._region_map(shapes)), idata, gap)

    def _plot_map(self, idata: Result, shapes: Any = None, n_clusters: int | None = None) -> Any:
        region_map = self._region_map(shapes)
        unit, draws = unit_of(self._options["columns"]), self._cluster_draws(idata, n_clusters)
        return plots.map_and_curves(self._layout, self._times.coordinates, region_map, unit, *draws)

    def _plot_curves(self, idata: Result, n_clusters: int | None = None) -> Any:
        unit = unit_of(self._options["columns"])
        return plots.curves(
            self._layout, self._times.coordinates, unit, *self._cluster_draws(idata, n_clusters)
        )

    def _plot_matrix(self, idata: Result) -> Any:
        return plots.matrix(self.adjacency(idata), self.partition(idata))

    def _sections(self, idata: Result) -> list[Section]:
        return [
            Section(
                "Clusters",
                "The central clustering. A cluster's variation rate (vr) is its change from the "
                "first time to the last over its first value, with an equal-tailed 95% interval.",
                [partial(self._plot_map, idata), partial(self._plot_curves, idata)],
                self.variation_rates(idata).round(3),
            ),
            Section(
                "Estimated adjacency",
                "The share of draws in which two regions share a cluster.",
                [partial(self._plot_matrix, idata)],
            ),
            self._count_section(idata),
            Section("Regions", "Each one's cluster.", (), self.partition(idata).to_frame(), True),
        ]

    def _equations(self) -> str:
        effects = "".join(f" + {x}[s, t] b[r, {x}](t)" for x in self._layout.predictor_names[1:])
        lines = [
            f"y[s, t] ~ N(b[r](t){effects}, sigma2),  r = the centre nearest to s",
            "Haar coefficient of b at level j ~ N(0, sigma2 snr[r, j] included)",
            "included ~ Bernoulli(inclusion[r, j]), and 1 at level 0",
            "p(d) proportional to (1 - penalty)^(d - 1),  p(centres | d) = (N - d)! / N!",
        ]
        if "women" in self._inputs:
            lines.insert(0, "y = sqrt(1000 / women) (sqrt(births) + sqrt(births + 1))")
        return "\n".join(lines)

    def _data_summary(self) -> str:
        layout = self._layout
        parts = len(set(layout.part_of))
        return (
            f"{len(layout.part_of):,} regions{f' in {parts} parts' * (parts > 1)}, "
            f"{self._times.span}; {np.isfinite(layout.response).sum():,} of "
            f"{layout.response.size:,} cells observed; up to {layout.max_clusters:,} clusters"
            + f" of at least {layout.min_size} regions"
            * (layout.min_size > 1)
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        income = us_income().query("1974 <= year < 1990")
        note = "Data: the growth of each state's income a head (Bureau of Economic Analysis)."
        return cls(income, us_states(), value="growth"), note
