"""Countries' observed series with their phases, and the steps that the likelihood is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.inputs.panel import Panel
from stzoo.inputs.periods import Timeline, parse_period
from stzoo.inputs.table import Label
from stzoo.models.tfr.formulas import CALMER_FROM
from stzoo.models.tfr.phases import DERIVED_COLUMNS, NONE, PHASE2_START, PHASE3_START, find_phases
from stzoo.samplers.kernels.tfr.decline_density import Steps


@dataclass(frozen=True)
class Histories:
    """Arrays have a row a country. `tau` and `lam` are as in `phases`."""

    countries: list[Label]
    timeline: Timeline
    rates: np.ndarray
    tau: np.ndarray
    lam: np.ndarray
    pooled: np.ndarray  # whether the country informs the world distribution

    @classmethod
    def of(cls, panel: Panel, tau: np.ndarray, lam: np.ndarray, pooled: np.ndarray) -> Self:
        return cls(panel.units, panel.timeline, panel.values, tau, lam, pooled)

    def to_dataset(self) -> xr.Dataset:
        """As a result stores it. The dim ``place`` has the aggregates that ``country`` lacks."""
        years = self.timeline.start(np.arange(self.rates.shape[1]))
        by_place = {"tau": self.tau, "lambda": self.lam, "pooled": self.pooled}
        return xr.Dataset(
            {"tfr": (("place", "period"), self.rates), "year": ("period", years)}
            | {name: ("place", array.astype("int64")) for name, array in by_place.items()},
            {"place": self.countries, "period": self.periods},
        )

    @classmethod
    def from_dataset(cls, inputs: xr.Dataset) -> Self:
        first = parse_period(inputs["period"].to_numpy()[0])
        assert first is not None
        timeline = Timeline(first, int(np.diff(inputs["year"]).min(initial=5)))
        rates, tau, lam, pooled = (inputs[n].to_numpy() for n in ("tfr", "tau", "lambda", "pooled"))
        return cls(inputs["place"].to_numpy().tolist(), timeline, rates, tau, lam, pooled == 1)

    def take(self, rows: Sequence[int] | np.ndarray) -> Self:
        index = np.asarray(rows, dtype=int)
        arrays = (self.rates[index], self.tau[index], self.lam[index], self.pooled[index])
        return type(self)([self.countries[row] for row in index], self.timeline, *arrays)

    def before(self, end: int) -> Self:
        """As they were known before a position, so the phases are found again without hindsight.

        A start that the user overrode is kept, if it was in the past by then.
        """
        known = self.take(np.flatnonzero(self.first < end))
        whole = Panel(known.countries, self.timeline, known.rates)
        overrides: dict[Label, dict[str, Label | None]] = {}
        starts = zip(
            (PHASE2_START, PHASE3_START), (known.tau, known.lam), find_phases(whole), strict=True
        )
        panel = replace(whole, values=known.rates[:, :end])
        last = replace(known, rates=panel.values).last
        for column, used, detected in starts:
            for row in np.flatnonzero((used != detected) & (used <= last)):
                label = None if used[row] == NONE else self.timeline.label(used[row])
                overrides.setdefault(known.countries[row], {})[column] = label
        return self.of(panel, *find_phases(panel, overrides), known.pooled)

    def without_gaps(self, rows: np.ndarray) -> Self:
        """With straight lines across the gaps of these countries."""
        rates = self.rates.copy()
        rates[rows] = pd.DataFrame(rates[rows]).interpolate(axis=1, limit_area="inside")
        return replace(self, rates=rates)

    def labels(self, rows: np.ndarray) -> list[Label]:
        return [self.countries[row] for row in rows]

    @property
    def periods(self) -> list[Label]:
        return [self.timeline.label(at) for at in range(self.rates.shape[1])]

    @property
    def annual(self) -> bool:
        return self.timeline.step == 1

    @cached_property
    def first(self) -> np.ndarray:
        """The position of each country's first observed rate."""
        return np.isnan(self.rates).argmin(axis=1)

    @property
    def first_rates(self) -> np.ndarray:
        return self.rates[np.arange(len(self.first)), self.first]

    @cached_property
    def last(self) -> np.ndarray:
        return self.rates.shape[1] - 1 - np.isnan(self.rates[:, ::-1]).argmin(axis=1)

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The row and the position of every rate that is there."""
        return np.nonzero(~np.isnan(self.rates))

    @property
    def early(self) -> np.ndarray:
        """The rows of the countries whose decline began before their data."""
        return np.flatnonzero(self.tau == NONE)

    @property
    def recovering(self) -> np.ndarray:
        return np.flatnonzero(self.lam != NONE)

    @property
    def early_rates(self) -> np.ndarray:
        return self.rates[self.early]

    @property
    def observed_start(self) -> np.ndarray:
        """U where the data give it, else NaN."""
        return np.where(self.tau == NONE, np.nan, self.rates[np.arange(len(self.tau)), self.tau])

    def _steps(self, begin: np.ndarray, end: np.ndarray) -> pd.DataFrame:
        """Each country's steps from `begin` to `end` whose two ends are both observed."""
        position = np.arange(self.rates.shape[1] - 1)
        is_observed = ~np.isnan(np.diff(self.rates, axis=1))
        rows, times = np.nonzero(
            is_observed & (begin[:, None] <= position) & (position < end[:, None])
        )
        level, following = self.rates[rows, times], self.rates[rows, times + 1]
        return pd.DataFrame({"row": rows, "time": times, "level": level, "next": following})

    @property
    def waiting_steps(self) -> pd.DataFrame:
        """Phase I's steps, which count only where the rates are latent."""
        return self._steps(self.first, self.tau)

    @cached_property
    def decline_steps(self) -> pd.DataFrame:
        """Phase II's steps, by country and then time.

        An annual step that `follows` another carries on its residual. The one after a gap cannot,
        so it is not `counted` in the likelihood: it only gives the next its residual.
        """
        begin = np.where(self.tau == NONE, self.first, self.tau)
        steps = self._steps(begin, np.where(self.lam == NONE, self.last, self.lam))
        rows, times = steps["row"].to_numpy(), steps["time"].to_numpy()
        follows = self.annual & (steps["row"].diff() == 0) & (steps["time"].diff() == 1)
        return steps.assign(
            first=times == self.tau[rows],
            before_1975=self.timeline.start(times) < CALMER_FROM,
            follows=follows,
            counted=follows | (times == begin[rows]) | (not self.annual),
        )

    @cached_property
    def recovery_steps(self) -> pd.DataFrame:
        return self._steps(np.where(self.lam == NONE, self.last, self.lam), self.last)

    def step_labels(self, steps: pd.DataFrame) -> list[str]:
        """Each step by its country and the period that it arrives in."""
        return self.cell_labels(steps["row"].to_numpy(), steps["time"].to_numpy() + 1)

    def cell_labels(self, rows: np.ndarray, times: np.ndarray) -> list[str]:
        pairs = zip(rows, times, strict=True)
        return [f"{self.countries[row]}, {self.timeline.label(time)}" for row, time in pairs]

    def decline_grid(self) -> Steps:
        """Phase II's steps as the kernel takes them: a country's in one column, from the top."""
        steps = self.decline_steps
        rank = steps.groupby("row").cumcount().to_numpy()
        columns = {
            "change": steps["next"] - steps["level"],
            "ordinary": steps["counted"] & ~steps["first"],
        }
        grids = np.zeros((len(Steps._fields), rank.max(initial=-1) + 1, len(self.countries)))
        for grid, name in zip(grids, Steps._fields, strict=True):
            grid[rank, steps["row"]] = columns[name] if name in columns else steps[name]
        return Steps(*grids)

    def recovery_sums(self) -> np.ndarray:
        """For each recovering country, the sums that the Phase III kernel takes."""
        steps = self.recovery_steps
        x, y = steps["level"].to_numpy(), steps["next"].to_numpy()
        sums = np.zeros((len(self.countries), 6))
        np.add.at(sums, steps["row"], np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y]))
        return sums[self.recovering]

    def phase_table(self) -> pd.DataFrame:
        def periods(positions: np.ndarray) -> pd.api.extensions.ExtensionArray:
            labels = [None if at == NONE else self.timeline.label(at) for at in positions]
            return pd.array(labels, dtype=object if self.timeline.first.width else "Int64")

        phase = np.select([self.lam != NONE, self.tau == self.last], [3, 1], 2)
        counted = self.decline_steps.query("counted")["row"]
        derived = (phase, np.bincount(counted, minlength=len(self.countries)))
        return pd.DataFrame(
            {PHASE2_START: periods(self.tau), PHASE3_START: periods(self.lam)}
            | dict(zip(DERIVED_COLUMNS, derived, strict=True)),
            index=pd.Index(self.countries, name="country"),
        )
