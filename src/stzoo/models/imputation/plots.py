"""What is missing, and each series with its band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from stzoo.models.imputation.layout import Layout
from stzoo.models.imputation.summaries import shortest_intervals
from stzoo.plotting.figures import ACCENT, INK, MUTED, finish, mark_times, panels

_STATES = {"observed": "#d7e6f4", "derived": "#2a9d6f", "imputed": "#e8833a", "left out": "#555555"}
_MOST_LABELS = 60


def missing(layout: Layout, regions: Sequence[int]) -> Figure:
    deduced, coordinates = layout.deduced, layout.axis.coordinates
    times = dates.date2num(coordinates) if coordinates.dtype.kind == "M" else coordinates
    states = np.select([deduced.derived, deduced.known, deduced.imputed], [1, 0, 2], 3)[regions]
    title = f"{(states == 2).sum():,} of {states.size:,} values are imputed"
    figure, (ax,) = panels([title], 1, (7.5, min(9.0, 1.2 + 0.16 * len(regions))))
    half = (times[1] - times[0]) / 2 if len(times) > 1 else 0.5
    extent = (times[0] - half, times[-1] + half, len(regions) - 0.5, -0.5)
    colours = ListedColormap(list(_STATES.values()))
    style = {"vmin": 0, "vmax": 3, "aspect": "auto", "interpolation_stage": "rgba"}
    ax.imshow(states, colours, extent=extent, **style)
    rows: Any = np.arange(len(regions))
    if len(regions) > _MOST_LABELS:
        # Each country's first row, where there is room for it.
        starts = rows[np.diff(layout.nation[regions], prepend=-1) != 0]
        room, shown = len(regions) / _MOST_LABELS, [0]
        for row in starts if len(starts) > 3 else rows:
            shown += [row] * bool(row - shown[-1] >= room)
        rows = np.array(shown)
    labels = [str(layout.regions[regions[row]]) for row in rows]
    ax.set_yticks(rows, labels, fontsize=7, parse_math=False)
    mark_times(ax, coordinates, 10)
    keys = [Patch(color=colour, label=name) for name, colour in _STATES.items()]
    figure.legend(handles=keys, ncols=4, loc="outside upper right", frameon=False, fontsize=9)
    return figure


def series(
    layout: Layout, regions: Sequence[int], draws: np.ndarray, unadjusted: np.ndarray | None
) -> Figure:
    """Both arrays are on (draw, region, time)."""
    deduced, times = layout.deduced, layout.axis.coordinates
    figure, axes = panels([layout.regions[region] for region in regions], 3, (3.5, 2.3))
    for at, (ax, region) in enumerate(zip(axes, regions, strict=True)):
        band = shortest_intervals(draws[:, at].T)
        ax.fill_between(times, *band, color="#c4daee", lw=0, label="95% highest density")
        ax.plot(times, draws[:, at].mean(axis=0), color=ACCENT, lw=1.4, label="mean")
        if unadjusted is not None:
            ax.plot(times, unadjusted[:, at].mean(axis=0), "--", color=MUTED, label="unadjusted")
        ax.plot(times, deduced.observed[region], "o", color=INK, ms=2.5, label="observed")
        if (derived := deduced.derived[region]).any():
            value = deduced.value[region, derived]
            ax.plot(times[derived], value, "o", color=_STATES["derived"], ms=3, label="derived")
        mark_times(ax, times, 5)
        ax.yaxis.set_major_formatter("{x:,.10g}")
    return finish(figure)
