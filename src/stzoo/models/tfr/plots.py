"""Fan charts of countries, regions and groups, decline curves, and past rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stzoo.errors import InputError
from stzoo.inputs.table import find_labels
from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.projections import Projections
from stzoo.models.tfr.reading import Countries
from stzoo.models.tfr.regions import Regions
from stzoo.plotting.figures import INK, MUTED, fan, finish, panels
from stzoo.results.draws import SAMPLE_DIMS

_RATE = "children per woman"
_MOST_REGIONS = 30
_CONTRAST = "#c2571a"
_MARKS = (("o", _CONTRAST), ("s", "#2e8b57"), ("^", "#8e44ad"), ("D", "#b8860b"), ("x", MUTED))


def representative(projections: Projections, count: int = 6) -> Projections:
    """Well-observed countries, spread from the highest latest rate to the lowest."""
    histories = projections.histories
    rows = np.arange(len(histories.countries))
    observed = (~np.isnan(histories.rates)).sum(axis=1)
    rows = rows[observed >= np.sort(observed)[::-1][: 3 * count].min()]
    latest = histories.rates[rows, histories.last[rows]]
    chosen: list[int] = []
    for target in np.geomspace(latest.max(), np.quantile(latest, 0.05), min(count, len(rows))):
        distance = np.where(np.isin(rows, chosen), np.inf, abs(latest - target))
        chosen.append(int(rows[distance.argmin()]))
    return projections.take(chosen)


def _grid(places: Sequence[object], **shared: bool) -> tuple[Figure, list]:
    many = len(places) > 12
    return panels(places, 5 if many else 3, (2.2, 1.55) if many else (3.5, 2.6), **shared)


def _years(histories: Histories, steps: int) -> np.ndarray:
    return np.asarray(histories.timeline.middle(np.arange(histories.rates.shape[1] + steps)))


def _observed(ax: Any, years: np.ndarray, series: np.ndarray, is_dense: bool) -> None:
    dot = 1.5 if is_dense else 3
    ax.plot(years[: len(series)], series, "o-", color=INK, lw=1, ms=dot, label="observed")


def _frame(ax: Any, years: np.ndarray, from_zero: bool = True) -> None:
    ax.set_xlim(years[0] - 3, years[-1] + 3)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
    if from_zero:
        ax.axhline(formulas.REPLACEMENT, color=MUTED, lw=0.8, ls=":", label="replacement (2.1)")
        ax.set_ylim(0, max(ax.get_ylim()[1], 3))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=from_zero))


def _by_draw(draws: xr.DataArray) -> np.ndarray:
    return draws.transpose(*SAMPLE_DIMS, "period").to_numpy().reshape(-1, draws.sizes["period"])


def fan_chart(projections: Projections, steps: int) -> Figure:
    """Where the past is latent, the fan covers it too."""
    histories = projections.histories
    (figure, axes), years = _grid(histories.countries), _years(histories, steps)
    for row, ax in enumerate(axes):
        _observed(ax, years, histories.rates[row], histories.annual or len(axes) > 12)
        paths, last = projections.paths(row, steps), histories.last[row]
        begin = histories.first[row] if projections.is_latent(row) else last
        past = np.broadcast_to(
            projections.past(row)[:, begin : last + 1], (len(paths), last + 1 - begin)
        )
        fan(ax, years[begin:], np.hstack([past, paths]))
        _frame(ax, years)
    return finish(figure, y_label=_RATE)


def region_fans(
    regions: Regions, forecast: xr.Dataset, chosen: Countries, nations: Histories
) -> Figure:
    """With the nation's history and median. By default all, or of many some from high to low."""
    rows: Any = range(len(regions.labels))
    if chosen is not None and not (rows := find_labels("region", regions.labels, chosen)):
        raise InputError("region is empty. Name at least one, or leave it out.")
    if chosen is None and len(rows) > _MOST_REGIONS:
        order = np.argsort(-np.nanmean(regions.ratios, axis=1))
        rows = order[np.linspace(0, len(order) - 1, _MOST_REGIONS).round().astype(int)]
    known, years = nations.rates.shape[1], _years(nations, forecast.sizes["period"])
    is_one_nation = len({regions.countries[row] for row in rows}) == 1
    figure, axes = _grid([regions.labels[row] for row in rows], sharey=is_one_nation)
    begin = int(np.isnan(regions.rates[rows]).all(axis=0).argmin())
    for row, ax in zip(rows, axes, strict=True):
        own = forecast.isel(region=row)
        median = np.nanmedian(_by_draw(own["tfr"] / own["ratio"]), axis=0)
        nation = np.r_[nations.rates[nations.countries.index(regions.countries[row])], median]
        ax.plot(years[begin:], nation[begin:], color=_CONTRAST, lw=1, ls="--", label="the nation")
        _observed(ax, years, regions.rates[row], nations.annual or len(axes) > 12)
        fan(ax, years[known:], _by_draw(own["tfr"]))
        _frame(ax, years[begin:], from_zero=False)
    return finish(figure, y_label=_RATE)


def group_fans(
    histories: Histories, means: xr.Dataset, independent: xr.Dataset | None = None
) -> Figure:
    """Each group's forecast, beside any that it would have with `independent` errors."""
    figure, axes = _grid(means["country"].to_numpy().tolist())
    years = _years(histories, means.sizes["period"])[histories.rates.shape[1] :]
    for at, ax in enumerate(axes):
        fan(ax, years, _by_draw(means["tfr"].isel(country=at)))
        if independent is not None:
            bounds = np.quantile(_by_draw(independent["tfr"].isel(country=at)), [0.025, 0.975], 0)
            style = {"color": INK, "lw": 0.9, "ls": "--", "marker": "_" * (len(years) == 1)}
            ax.plot(years, bounds.T, label="95% if independent", **style)
        _frame(ax, years, from_zero=False)
    return finish(figure, y_label=_RATE)


def past_rates(projections: Projections, surveys: pd.DataFrame) -> Figure:
    """Over the estimates, of which the commonest sources have a mark each."""
    histories = projections.histories
    (figure, axes), years = _grid(histories.countries), _years(histories, 0)
    surveys = surveys[surveys["country"].isin(histories.countries)]
    sources = surveys["source"].replace("", "estimates")
    if sources.nunique() > len(_MARKS):
        sources = sources.where(
            sources.isin(sources.value_counts().index[: len(_MARKS) - 1]), "others"
        )
    order = sorted(sources.value_counts().index, key=lambda source: source == "others")
    for row, ax in enumerate(axes):
        is_own = surveys["country"] == histories.countries[row]
        for source, (marker, colour) in zip(order, _MARKS, strict=False):
            if len(shown := surveys[is_own & (sources == source)]):
                style = {"ms": 3, "mfc": "none", "mew": 0.7, "color": colour, "zorder": 1}
                ax.plot(
                    shown["year"], shown["tfr"], marker, label=source.replace("$", r"\$"), **style
                )
        ax.plot(years, histories.rates[row], color=INK, lw=1, ls="--", label="in the data")
        span = slice(histories.first[row], histories.last[row] + 1)
        fan(ax, years[span], projections.past(row)[:, span])
        _frame(ax, years, from_zero=False)
    return finish(figure, y_label=_RATE)


def decline_curves(projections: Projections) -> Figure:
    histories = projections.histories
    figure, axes = _grid(histories.countries)
    for row, ax in enumerate(axes):
        own, steps = projections.own(row), histories.decline_steps.query("row == @row")
        levels = np.linspace(0.5, max(8.8, np.nanmax(histories.rates[row])), 160)
        curves = formulas.decrement(
            levels[:, None], own["d"], own["U"], own["Delta"], projections.rules
        )
        for first, face, label in ((False, INK, "observed"), (True, "white", "first step")):
            if len(shown := steps[steps["first"] == first]):
                falls, dot = shown["level"] - shown["next"], 3 if histories.annual else 4.5
                ax.plot(shown["level"], falls, "o", ms=dot, color=INK, mfc=face, label=label)
        fan(ax, levels, curves.T)
        ax.axhline(0, color=MUTED, lw=0.8)
        ax.set_xlim(levels[-1], levels[0])  # time runs to the right
    period = "a year" if histories.annual else "five years"
    return finish(figure, "children per woman (falling to the right)", f"fall in {period}")
