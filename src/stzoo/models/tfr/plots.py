"""Fan charts, decline curves, and TFR's part of a report."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stzoo.models.common.records import Section
from stzoo.models.tfr import formulas
from stzoo.models.tfr.projections import Projections
from stzoo.plotting.figures import INK, MUTED, fan, finish, panels

_A_PAGE = 30  # countries in one figure of a report
_MEANING = "Lines are medians, and bands are equal-tailed 80% and 95% intervals."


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


def _grid(projections: Projections, **shared: bool) -> tuple[Figure, list]:
    countries = projections.histories.countries
    many = len(countries) > 12
    return panels(countries, 5 if many else 3, (2.2, 1.55) if many else (3.5, 2.6), **shared)


def fan_chart(projections: Projections, steps: int) -> Figure:
    histories = projections.histories
    figure, axes = _grid(projections)
    years = histories.timeline.middle(np.arange(histories.rates.shape[1] + steps))
    for row, ax in enumerate(axes):
        series, last = histories.rates[row], histories.last[row]
        dot = 1.5 if histories.annual or len(axes) > 12 else 3
        ax.plot(years[: len(series)], series, "o-", color=INK, lw=1, ms=dot, label="observed")
        paths = projections.paths(row, steps)
        fan(ax, years[last:], np.column_stack([np.full(len(paths), series[last]), paths]))
        ax.axhline(formulas.REPLACEMENT, color=MUTED, lw=0.8, ls=":", label="replacement (2.1)")
        ax.set(xlim=(years[0] - 3, years[-1] + 3), ylim=(0, max(ax.get_ylim()[1], 3)))
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return finish(figure, y_label="children per woman")


def decline_curves(projections: Projections) -> Figure:
    histories = projections.histories
    figure, axes = _grid(projections)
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


def projection_table(projections: Projections, steps: int) -> pd.DataFrame:
    """Each country's latest rate, and its median with the 95% interval at three horizons."""
    histories, known = projections.histories, projections.histories.rates.shape[1]
    rows = []
    for row, last in enumerate(histories.last):
        paths = projections.paths(row, steps)[:, -steps:]
        when = "" if last == known - 1 else f" in {histories.timeline.label(last)}"
        cells = {
            str(histories.timeline.label(known - 1)): f"{histories.rates[row, last]:.2f}{when}"
        }
        for step in sorted({0, (steps - 1) // 2, steps - 1}):
            low, median, high = np.quantile(paths[:, step], [0.025, 0.5, 0.975])
            label = str(histories.timeline.label(known + step))
            cells[label] = f"{median:.2f} ({low:.2f}-{high:.2f})"
        rows.append(cells)
    return pd.DataFrame(rows, index=pd.Index(histories.countries, name="country"))


def sections(projections: Projections, steps: int) -> list[Section]:
    few = representative(projections)
    everyone = np.arange(len(projections.histories.countries))
    pages = [
        projections.take(everyone[at : at + _A_PAGE]) for at in range(0, len(everyone), _A_PAGE)
    ]
    phases = projections.histories.phase_table()
    return [
        Section(
            "Projections",
            "Children per woman in a few countries, from the highest fertility to the lowest. "
            "The table has the latest rate, then medians with equal-tailed 95% intervals. "
            f"{projections.below_the_floor()}".strip(),
            [partial(fan_chart, few, steps)],
            projection_table(few, steps),
        ),
        Section(
            "Every country's fan chart",
            _MEANING,
            [partial(fan_chart, page, steps) for page in pages],
            folded=True,
        ),
        Section(
            "Every country's projection and phases",
            "Medians and equal-tailed 95% intervals. Phase II has no start where the decline began "
            "before the data, and Phase III has none where recovery has not begun.",
            table=projection_table(projections, steps).join(phases.drop(columns="phase2_steps")),
            folded=True,
        ),
        Section(
            "Decline curves",
            f"The fall expected at each level of fertility, and the falls observed. {_MEANING} "
            "The bands are those of the curve, so single falls scatter more widely.",
            [partial(decline_curves, few)],
        ),
    ]
