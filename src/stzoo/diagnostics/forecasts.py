"""How good forecasts were: errors, coverage and calibration, beside a naive forecast."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from stzoo.errors import InputError, whole_number
from stzoo.fitting.jobs import fit_settings, run_jobs
from stzoo.fitting.sampling import generator
from stzoo.models.common.base import Model, Seed
from stzoo.models.common.hold_out import HoldOut
from stzoo.models.registry import records_of
from stzoo.plotting.figures import ACCENT, MUTED, panels
from stzoo.results.draws import SAMPLE_DIMS

_MEASURES = ("MSE", "MAE", "RAD", "CRPS", "coverage80", "coverage95")


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """Forecasts against the truth.

    Attributes
    ----------
    cells : DataFrame
        A row for each value scored: ``truth``, the forecast's ``mean``, ``CRPS``, ``PIT``
        (the share of draws below the truth), whether each interval held it, and any ``naive``.
    failures : dict
        The error of each origin of a backtest, or fold of a cross-validation, whose fit failed.
    """

    cells: pd.DataFrame
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """MSE, MAE, RAD, CRPS, and the coverage of the equal-tailed 80% and 95% intervals.

        If there is a naive forecast, only the cells that it has count.
        """
        return _measures(self.cells)

    def by(self, level: str) -> pd.DataFrame:
        """`table` for each label of one level of `cells`: a dim, ``horizon`` or ``fold``."""
        groups = self.cells.groupby(level=level)
        return pd.concat({label: _measures(cells) for label, cells in groups}, names=[level])

    def plot(self) -> Figure:
        """Coverage against its nominal level, and the PIT's histogram, which should be flat."""
        pit = self.cells["PIT"].to_numpy()
        figure, (left, right) = panels(["Coverage of central intervals", "PIT"], 2, (3.8, 3.0))
        nominal = np.linspace(0, 1, 51)
        left.plot([0, 1], [0, 1], color=MUTED, ls=":")
        left.plot(nominal, (abs(pit - 0.5)[:, None] <= nominal / 2).mean(axis=0), color=ACCENT)
        left.set(xlabel="nominal", ylabel="share of the truth inside")
        right.hist(pit, bins=10, range=(0, 1), density=True, color="#9fc2e2", edgecolor="white")
        right.axhline(1, color=MUTED, ls=":")
        right.set(xlabel="share of draws below the truth", ylabel="density")
        return figure

    def __repr__(self) -> str:
        return str(self.table.to_string(float_format="{:.4g}".format, na_rep=""))

    def _repr_html_(self) -> str:
        return str(self.table.to_html(float_format="{:.4g}".format, na_rep=""))


def _measures(cells: pd.DataFrame) -> pd.DataFrame:
    cells = cells.dropna()  # so that the model and the naive forecast meet on the same cells
    rows = {}
    for name, column in (("model", "mean"), ("naive", "naive")):
        if column in cells:
            error = (cells[column] - cells["truth"]).abs()
            relative = (error / cells["truth"].abs())[cells["truth"] != 0]
            rows[name] = {"MSE": (error**2).mean(), "MAE": error.mean(), "RAD": relative.mean()}
            rows[name]["CRPS"] = error.mean()  # of a forecast with no spread
    rows["model"] |= cells[["CRPS", "coverage80", "coverage95"]].mean().to_dict()
    return pd.DataFrame.from_dict(rows, orient="index")[list(_MEASURES)].rename_axis("forecast")


def score(draws: xr.DataArray | xr.Dataset, truth: Any, naive: Any = None) -> Score:
    """Score predictive draws, matched to the truth by label. Missing truths are passed over.

    `truth` is a DataArray or Series on the draws' other dims; its name picks a Dataset's variable.
    `naive` is a point forecast to set beside them, on any of those dims.
    """
    truth = _labelled(truth, "truth")
    if isinstance(draws, xr.Dataset):
        if truth.name not in draws.data_vars and len(draws) > 1:
            raise InputError(f"Pick one variable of the draws to score: {list(draws.data_vars)}.")
        draws = draws[truth.name if truth.name in draws.data_vars else next(iter(draws))]
    if not isinstance(draws, xr.DataArray) or set(draws.dims) != {*SAMPLE_DIMS, *truth.dims}:
        raise InputError(
            f"The draws must have the dims chain, draw and the truth's {truth.dims}, "
            f"but have {getattr(draws, 'dims', 'none')}."
        )
    draws, truth = xr.align(draws, truth, join="inner")
    index, actual = truth.to_series().index, truth.to_numpy().ravel()
    count = draws.sizes["chain"] * draws.sizes["draw"]
    ordered = np.sort(
        draws.transpose(*SAMPLE_DIMS, *truth.dims).to_numpy().reshape(count, -1), axis=0
    )
    if not (known := ~np.isnan(actual + ordered[-1])).any():
        raise InputError("The draws and the truth have no labelled value in common.")
    ordered, actual = ordered[:, known], actual[known]
    half_spread = (2 * np.arange(count) + 1 - count) @ ordered / count**2
    low95, low80, high80, high95 = np.quantile(ordered, [0.025, 0.1, 0.9, 0.975], axis=0)
    cells = {
        "truth": actual,
        "mean": ordered.mean(axis=0),
        "CRPS": abs(ordered - actual).mean(axis=0) - half_spread,
        "PIT": ((ordered < actual).mean(axis=0) + (ordered <= actual).mean(axis=0)) / 2,
        "coverage80": (low80 <= actual) & (actual <= high80),
        "coverage95": (low95 <= actual) & (actual <= high95),
    }
    if naive is not None:
        spread = _labelled(naive, "naive").reindex_like(truth).broadcast_like(truth)
        cells["naive"] = spread.transpose(*truth.dims).to_numpy().ravel()[known]
    return Score(pd.DataFrame(cells, index=index[known]))


def _labelled(values: Any, name: str) -> xr.DataArray:
    if isinstance(values, pd.Series) and not values.index.has_duplicates:
        values = values.to_xarray()
    if not isinstance(values, xr.DataArray):
        raise InputError(f"{name} must be a DataArray, or a Series indexed by the forecast's dims.")
    return values.astype(float)


def backtest(
    model: Model,
    steps: int,
    *,
    origins: int = 1,
    executor: Executor | None = None,
    random_seed: Seed = None,
    **fit_kwargs: Any,
) -> Score:
    """Refit without the last `steps` times, and score their forecast beside that of no change.

    With several `origins`, it does so again from each earlier time, through `executor` if given.
    The cells have the levels ``origin`` (the last time fitted) and ``horizon``.
    """
    if not isinstance(model, Model):
        raise InputError("backtest takes a model, not a result. Use stzoo.model_of(idata).")
    steps, origins = whole_number("steps", steps), whole_number("origins", origins)
    if (forecasting := records_of(model).forecasting) is None:
        why = " from a single time" * hasattr(model, "forecast")
        raise InputError(f"{type(model).__name__} does not forecast{why}, so it has no backtest.")
    cases = [forecasting.hold_out(steps, skip) for skip in range(origins)]
    settings = fit_settings(executor, fit_kwargs)
    seeds = generator(random_seed).integers(2**31, size=origins).tolist()
    jobs = {
        str(case.past.get_index(case.dim)[-1]): partial(_score_one, case, seed, settings)
        for case, seed in zip(cases, seeds, strict=True)
    }
    outcomes = run_jobs(jobs, executor, "The fit up to")
    return Score(pd.concat(outcomes.values.values()), outcomes.failures)


def _score_one(case: HoldOut, seed: int, settings: Mapping[str, Any]) -> pd.DataFrame:
    model, options, past, truth, dim = case
    idata = model.fit(random_seed=seed, **settings)
    draws = model.forecast(idata, truth.sizes[dim], random_seed=seed, **options)
    latest = past.sizes[dim] - 1 - past.notnull().isel({dim: slice(None, None, -1)}).argmax(dim)
    cells = score(draws, truth, past.isel({dim: latest}).drop_vars(dim)).cells
    horizon = truth.get_index(dim).get_indexer(cells.index.get_level_values(dim)) + 1
    labelled = cells.assign(origin=past.get_index(dim)[-1], horizon=horizon)
    return labelled.set_index(["origin", "horizon"], append=True)
