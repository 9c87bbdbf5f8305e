"""The declaration of the spatio-temporal mixed model, and what users call on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import nc_counties, nc_murders
from stzoo.errors import InputError, listing, unknown, warn, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.cells import CELL
from stzoo.inputs.covariates import covariate_names, labels_of
from stzoo.inputs.table import Source, find_labels
from stzoo.models.common.base import Model, Priors, Seed
from stzoo.models.common.hold_out import HoldOut, known_ahead, times_kept
from stzoo.models.common.rates import unit_of
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    Display,
    Forecasting,
    Sampling,
    Section,
)
from stzoo.models.stm import checks, plots, prediction, simulation
from stzoo.models.stm.density import add_variables
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import (
    COEFFICIENTS,
    PARAMETERS,
    STRUCTURES,
    in_the_datas_unit,
    parameters_for,
)
from stzoo.models.stm.reading import read_inputs
from stzoo.models.stm.starts import start
from stzoo.models.stm.steps import LATENT, kernel_steps
from stzoo.plotting.maps import region_map_of, times_to_map
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import nested_names
from stzoo.results.container import Result
from stzoo.results.draws import even_sample, intervals, significant, thin

_FAMILIES = ("normal", "poisson")
_MOST_REGIONAL = 100  # regions; that structure's cost grows as their fourth power
_TRACE_BYTES = 1.2e9


class STM(Model):
    """The spatio-temporal mixed model of Zhang, Bhattacharjee, Marques and Maiti.

    For stratum g, time t = 1..T and region s, with variances as second arguments::

        eta[g,t,s] ~ N(mu[g] + beta[g] t + effect . covariates + alpha[t,s], sigma2)
        alpha ~ N(0, tau2 A (x) D),   A[i,j] = phi^|i-j|,   D = (M^-1 - rho W)^-1

    eta is the Freeman-Tukey transform of the birth rate. (x) is the Kronecker product, and D is a
    conditional autoregressive (CAR) covariance. W holds the graph's weights, and M^-1 is diagonal
    with each region's total weight, or 1 if that is less. Where rho or phi is near 1, alpha's level
    trades against mu: compare regions by differences in alpha.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table. Cells may be missing.
    graph : networkx or libpysal graph, edge table, labelled matrix, GeoDataFrame or path
        Matched to the data by label. Its regions without data are kept and predicted.
    region, time, group, births, women : str
        The columns. Times are whole numbers or dates, evenly spaced. ``group=None`` means one
        stratum.
    value : str, optional
        A column that is the response as it stands, in place of births and women.
    structure : str
        Of alpha: "none", "spatial", "temporal", "full", "additive" (u[s] + v[t]), "random_walk",
        or "regional" (a phi for each region). In the last two, omega2 scales a step's variance.
    family : "normal" or "poisson"
        With "poisson", the first line above is that of ``log_rate``, and births are Poisson with
        mean women times its exponential.
    covariates : names of columns
        Categories, or text, become contrasts with their first level, such as ``kind[urban]``.
    priors : mapping or "paper"
        The defaults are the paper's, but for `value` the variances' follow the data's spread.

    Notes
    -----
    `plot` has the kinds "trend" (the default; with `region`, `steps`, `data` and `random_seed`),
    "map" (with `time`, and `shapes` if the graph was no map) and "priors".

    Examples
    --------
    >>> data, graph, truth = stzoo.STM.simulate(random_seed=1)
    >>> model = stzoo.STM(data, graph)
    >>> model.forecast(model.fit(random_seed=1), steps=3)
    """

    def __init__(
        self,
        data: Source,
        graph: Any,
        region: str = "region",
        time: str = "year",
        group: str | None = "age_group",
        births: str = "births",
        women: str = "women",
        value: str | None = None,
        structure: str = "full",
        *,
        family: str = "normal",
        covariates: str | Sequence[str] = (),
        priors: Priors = None,
    ) -> None:
        _check_choices(structure, family)
        if family == "poisson" and value is not None:
            raise InputError("family='poisson' models counts: name births= and women=, not value=.")
        columns = {"region": region, "time": time, "group": group or None, "value": value}
        columns |= {"births": births, "women": women}
        named = {**columns, "covariates": covariate_names(covariates)}
        inputs = read_inputs(data, graph, named, counts=family == "poisson")
        if structure == "regional" and inputs.sizes["region"] > _MOST_REGIONAL:
            raise InputError(
                f"structure='regional' takes at most {_MOST_REGIONAL} regions, and the graph has "
                f"{inputs.sizes['region']}. Use 'full', which has one phi."
            )
        layout = Layout(inputs, structure, family == "poisson")
        if not layout.observed.any():
            raise InputError("The table is empty: every response is missing.")
        options = {"paper": False, "structure": structure, "family": family, "columns": named}
        if layout.poisson and np.isnan(layout.covariates).any():
            options["centred"] = True
        self._declare(inputs, options, priors)
        if isinstance(priors, str):
            self._take_the_papers_priors()
        checks.check_rank(self._layout, self._priors)
        if reason := self._why_improper():
            warn(f"This model cannot be fitted as it stands. {reason}")

    @cached_property
    def _layout(self) -> Layout:
        poisson = self._options["family"] == "poisson"
        at_mean = not poisson or "centred" in self._options
        return Layout(self._inputs, self._options["structure"], poisson, at_mean)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        layout, sizes = self._layout, {str(dim): size for dim, size in self._inputs.sizes.items()}
        parameters = parameters_for(layout.structure, sizes, layout.car)
        if not layout.poisson and (layout.shape[0] > 1 or layout.structure in ("none", "additive")):
            # The field cannot take up every residual, so the data rule out a noise of zero.
            parameters["sigma2"] = replace(parameters["sigma2"], unruled=())
        if "response" in self._inputs:
            return in_the_datas_unit(parameters, *layout.variances)
        return parameters

    def forecast(
        self,
        idata: Result,
        steps: int | None = None,
        *,
        until: Any = None,
        data: Source | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Draws of ``eta``, with its noise, and ``rate`` on (chain, draw, stratum, time, region).

        ``rate`` is births per 1,000 women; a model of ``value=`` has none.

        Parameters
        ----------
        steps : int
            How many times past the data's last.
        until : a time, or a year
            In place of `steps`: the last time to reach.
        data : table
            Those times' covariates, and their women, who otherwise stay at the last count.
        draws : int
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        """
        (strata, _, regions), steps = self._layout.shape, self._times.count_steps(steps, until)
        field: Sequence[str] = ("alpha", "tau2", "omega2", "rho", "phi")
        field = ("u", "v", "tau2_time", "phi") if self._layout.structure == "additive" else field
        posterior = self._posterior(idata, *COEFFICIENTS, "sigma2", *field)
        posterior = thin(posterior, draws, 2 * strata * steps * regions)
        columns, rng = self._options["columns"], generator(random_seed)
        return prediction.forecast(self._layout, posterior, self._times, steps, data, columns, rng)

    def predict(
        self, idata: Result, *, draws: int | None = None, random_seed: Seed = None
    ) -> xr.Dataset:
        """As `forecast`, but for the data's own times: missing cells and regions are filled."""
        posterior = self._posterior(idata, *COEFFICIENTS, "sigma2", "alpha")
        posterior = thin(posterior, draws, 2 * self._layout.eta.size)
        return prediction.predict(self._layout, posterior, generator(random_seed))

    @classmethod
    def simulate(
        cls,
        n_regions: int = 25,
        n_times: int = 12,
        n_groups: int = 3,
        *,
        structure: str = "full",
        family: str = "normal",
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
        """A long table, its graph (a lattice) and the truth. `truth` sets parameters by name.

        For the normal family, the column ``value`` is eta before births were rounded.
        """
        _check_choices(structure, family)
        shape = (
            whole_number("n_groups", n_groups),
            whole_number("n_times", n_times, 2),
            whole_number("n_regions", n_regions, 2),
        )
        rng = generator(random_seed)
        return simulation.simulate(shape, structure, family == "poisson", truth or {}, rng)

    def _add_variables(self, pm_model: pm.Model, prior_only: bool) -> None:
        checks.check_rank(self._layout, self._priors)
        add_variables(pm_model, self._layout, self._in_force, prior_only)

    @classmethod
    def _about(cls) -> About:
        return About("trends over space and time", PARAMETERS, ["graph"], cls._example)

    def _sampling(self) -> Sampling:
        strata, times, regions = self._layout.shape
        numbers = times * regions * (1 + strata * self._layout.poisson)
        kept = int(np.clip(_TRACE_BYTES / (4 * 8 * numbers), 500, 1400))  # in four chains
        tune = 400 if kept == 1400 else kept // 4
        steps = partial(kernel_steps, self._layout)
        begin = partial(start, self._layout, self._priors)
        why = partial(checks.why_separated, self._layout, self._priors, self._options["columns"])
        return Sampling(steps, kept - tune, tune, begin, self._identified, why_improper=why)

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(LATENT, partial(kernel_steps, self._layout, given_latent=True))

    def _display(self) -> Display:
        kinds: dict[str, Any] = {"trend": self._plot_trend, "map": self._plot_map}
        return Display(self._equations(), self._data_summary(), kinds, self._sections)

    def _forecasting(self) -> Forecasting:
        return Forecasting(self._hold_out)

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        names = [*self._priors, *sorted(nested_names(self._priors)), "alpha"]
        quantities = posterior[[name for name in names if name in posterior]]
        if "alpha" in quantities:
            quantities["alpha"] = even_sample(quantities["alpha"], "region")
        return quantities

    def _hold_out(self, steps: int, skip: int) -> HoldOut:
        inputs, columns = self._inputs, self._options["columns"]
        kept = times_kept(inputs.sizes["time"], steps + skip)
        model = self._before(kept)
        eta = xr.DataArray(self._layout.eta, {dim: inputs[dim] for dim in CELL}, CELL, name="eta")
        columns = columns | {"stratum": columns["group"] or "stratum"}
        table = known_ahead(
            inputs.isel(time=slice(kept, kept + steps)), columns, {"women": "women"}
        )
        return HoldOut(model, {"data": table}, eta[:, :kept], eta[:, kept : kept + steps], "time")

    def _plot_trend(
        self,
        idata: Result,
        region: Any = None,
        steps: int = 0,
        data: Source | None = None,
        random_seed: Seed = 0,
    ) -> Any:
        labels = self._layout.array("region").tolist()
        regions = None if region is None else find_labels("region", labels, region)
        rng, parts = generator(random_seed), []
        parts.append(self.predict(idata, random_seed=rng))
        if steps:
            draws = parts[0].sizes["draw"]
            parts.append(self.forecast(idata, steps, data=data, draws=draws, random_seed=rng))
        predicted = xr.concat(parts, "time", join="exact")
        times = self._times.including(predicted.indexes["time"]).coordinates
        return plots.trends(
            self._layout, predicted, times, regions, unit_of(self._options["columns"])
        )

    def _plot_map(self, idata: Result, time: Any = None, shapes: Any = None) -> Any:
        if self._layout.structure == "none":
            raise InputError("With structure='none' the regions do not differ, so there is no map.")
        chosen = times_to_map(self._times, time)
        region_map = region_map_of(self._inputs, self._options["columns"]["region"], shapes)
        return plots.field_maps(self._posterior(idata, "alpha"), chosen, region_map)

    def _sections(self, idata: Result) -> list[Section]:
        steps = 0 if self._options["columns"]["covariates"] else 3
        slopes = intervals(self._posterior(idata, "beta")["beta"])[["median", "lower95", "upper95"]]
        sections = [
            Section(
                "Trends",
                "The mean over regions in each stratum, with equal-tailed predictive intervals. "
                "The table has beta, the change a time step on the model's scale.",
                [partial(self._plot_trend, idata, steps=steps)],
                significant(slopes),
            )
        ]
        if self._layout.structure != "none":
            text = "Where the response is above or below the regions' mean: alpha's posterior mean."
            if "outline" not in self._inputs:
                text += (
                    " Regions are laid out by their graph; give a map as the graph for outlines."
                )
            sections.append(Section("Regions", text, [partial(self._plot_map, idata)]))
        return sections

    def _equations(self) -> str:
        layout, covariates = self._layout, labels_of(self._options["columns"])
        response = "log_rate" if layout.poisson else "eta"
        effects = "".join(f" + effect[{name}] {name}" for name in covariates)
        lines = [
            f"{response}[g, t, s] ~ N(mu[g] + beta[g] t{effects} + alpha[t, s], sigma2),  t = 1..T",
            STRUCTURES[layout.structure].equation,
        ]
        if layout.poisson:
            lines.insert(0, "births ~ Poisson(women exp(log_rate))")
        elif "women" in self._inputs:
            lines.insert(0, "eta = sqrt(1000 / women) (sqrt(births) + sqrt(births + 1))")
        if layout.structure != "none":
            lines.append(
                "A[i, j] = phi^|i - j|,  D = (M^-1 - rho W)^-1,  M^-1 = max(1, W's row sums)"
            )
        return "\n".join(lines)

    def _data_summary(self) -> str:
        layout = self._layout
        strata, _, regions = layout.shape
        islands = layout.array("region")[layout.graph.adjacency.sum(axis=1) == 0]
        return (
            f"{regions:,} regions with {len(layout.graph.ends):,} edges"
            + (f" (islands: {listing(islands, most=3)})" if len(islands) else "")
            + f", {self._times.span}, {strata} {'stratum' if strata == 1 else 'strata'}; "
            f"{layout.observed.sum():,} of {layout.eta.size:,} cells observed; "
            f"structure {layout.structure!r}"
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        columns: dict[str, Any] = {"group": None, "births": "murders", "women": "population"}
        model = cls(nc_murders(), nc_counties(), family="poisson", **columns)
        return model, "Data: murders in North Carolina's counties (FBI and Census Bureau)."


def _check_choices(structure: str, family: str) -> None:
    if not isinstance(structure, str) or structure not in STRUCTURES:
        raise unknown("structure", structure, STRUCTURES)
    if family not in _FAMILIES:
        raise unknown("family", family, _FAMILIES)
