"""SPPM's maps. With several times, each gets a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from stzoo.plotting.borders import border_lines
from stzoo.plotting.maps import RegionMap

_SURE = LinearSegmentedColormap.from_list("sure", ["#d9331a00", "#d9331ae6", "#000000"])
_FILL = LinearSegmentedColormap.from_list("fill", ["#fffbe0", "#a9dbb8", "#5aa5cf"])


def _panels(region_map: RegionMap, title: str, times: Sequence[Any]) -> tuple[Figure, list[Any]]:
    return region_map.panels([f"{title}, {time}" for time in times] or [title])


def borders(
    region_map: RegionMap, values: np.ndarray, apart: np.ndarray, times: Sequence[Any], label: str
) -> Figure:
    """`values` is on (time, region), and `apart` on (time, the map's edge)."""
    figure, axes = _panels(region_map, "Borders", times)
    lines, norm = border_lines(region_map), Normalize(values.min(), values.max())
    for ax, row, shares in zip(axes, values, apart, strict=True):
        filled = region_map.fill(ax, row, cmap=_FILL, norm=norm)
        lines.draw(ax, shares, _SURE)
    sure = ScalarMappable(Normalize(0, 1), _SURE)
    for scale, text in ((sure, "probability of a border"), (filled, label)):
        region_map.legend(axes, scale, text)
    return figure


def partition(region_map: RegionMap, labels: np.ndarray, times: Sequence[Any]) -> Figure:
    count = len(np.unique(labels))
    figure, axes = _panels(region_map, f"{count:,} cluster{'s' * (count > 1)}", times)
    lines = border_lines(region_map)
    for ax, row in zip(axes, labels, strict=True):
        region_map.clusters(ax, row)
        one, other = row[region_map.ends.T]
        lines.draw(ax, 1.0 * (one != other), _SURE, width=0.5)
    return figure


def sizes(region_map: RegionMap, values: np.ndarray, times: Sequence[Any]) -> Figure:
    figure, axes = _panels(region_map, "Mean size of a region's cluster", times)
    norm = Normalize(values.min(), values.max())
    for ax, row in zip(axes, values, strict=True):
        filled = region_map.fill(ax, row, cmap="viridis", norm=norm)
    region_map.legend(axes, filled, "regions")
    return figure
