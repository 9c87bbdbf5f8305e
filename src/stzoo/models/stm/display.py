"""How a declared STM is shown: its kinds of plot, and its part of a report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from stzoo.errors import InputError
from stzoo.fitting.sampling import generator
from stzoo.inputs.table import Source, find_labels
from stzoo.inputs.times import TimeAxis
from stzoo.models.common.base import Seed
from stzoo.models.common.rates import unit_of
from stzoo.models.common.records import Display, Section
from stzoo.models.stm import plots, summaries
from stzoo.models.stm.layout import Layout
from stzoo.plotting.maps import region_map_of, times_to_map
from stzoo.results.container import Result
from stzoo.results.draws import intervals, significant


@dataclass(frozen=True)
class Presenter:
    """The parts of a model that its plots and sections need. The last three are its methods."""

    layout: Layout
    times: TimeAxis
    columns: Mapping[str, Any]
    posterior: Callable[..., xr.Dataset]
    predict: Callable[..., xr.Dataset]
    forecast: Callable[..., xr.Dataset]

    def display(self) -> Display:
        kinds: dict[str, Any] = {"trend": self.plot_trend, "map": self.plot_map}
        equations = summaries.equations(self.layout, self.columns)
        size = summaries.data_summary(self.layout, self.times.span)
        return Display(equations, size, kinds, self.sections)

    def plot_trend(
        self,
        idata: Result,
        region: Any = None,
        steps: int = 0,
        data: Source | None = None,
        random_seed: Seed = 0,
    ) -> Figure:
        labels = self.layout.array("region").tolist()
        regions = None if region is None else find_labels("region", labels, region)
        rng, parts = generator(random_seed), []
        parts.append(self.predict(idata, random_seed=rng))
        if steps:
            draws = parts[0].sizes["draw"]
            parts.append(self.forecast(idata, steps, data=data, draws=draws, random_seed=rng))
        predicted = xr.concat(parts, "time", join="exact")
        times = self.times.including(predicted.indexes["time"]).coordinates
        return plots.trends(self.layout, predicted, times, regions, unit_of(self.columns))

    def plot_map(
        self, idata: Result, time: Any = None, shapes: Any = None, stratum: Any = None
    ) -> Figure:
        layout, strata = self.layout, None
        if layout.structure == "none" and not layout.form.by_stratum:
            raise InputError("With structure='none' the regions do not differ, so there is no map.")
        if stratum is not None and not layout.form.by_stratum:
            raise InputError("All strata share one map. For one each, fit with by_stratum=True.")
        if stratum is not None:
            strata = find_labels("stratum", layout.array("stratum").tolist(), stratum)
        chosen = times_to_map(self.times, time)
        region_map = region_map_of(self.layout.inputs, self.columns["region"], shapes)
        return plots.field_maps(self.posterior(idata, "alpha", "delta"), chosen, strata, region_map)

    def sections(self, idata: Result) -> list[Section]:
        steps = 0 if self.columns["covariates"] else 3
        form, posterior = self.layout.form, self.posterior(idata, "beta", "level")
        text, table = (
            "The mean over regions in each stratum, with equal-tailed predictive intervals.",
            None,
        )
        if form.trend != "none":
            what = "the last step of level" if form.has_level else "beta, the change a time step"
            text += f" The table has {what} on the model's scale."
            step = (
                posterior["level"].diff("time").isel(time=-1)
                if form.has_level
                else posterior["beta"]
            )
            table = significant(intervals(step)[["median", "lower95", "upper95"]])
        sections = [Section("Trends", text, [partial(self.plot_trend, idata, steps=steps)], table)]
        if self.layout.structure != "none" or form.by_stratum:
            text = "Where the response is above or below the regions' mean: "
            text += (
                "the mean of the strata's fields." if form.by_stratum else "alpha's posterior mean."
            )
            if "outline" not in self.layout.inputs:
                text += (
                    " Regions are laid out by their graph; give a map as the graph for outlines."
                )
            sections.append(Section("Regions", text, [partial(self.plot_map, idata)]))
        return sections
