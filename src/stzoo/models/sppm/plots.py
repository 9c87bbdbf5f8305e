"""SPPM's maps, from values by node or by edge. With several times, each gets a panel."""

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from stzoo.plotting.borders import Frame, border_lines
from stzoo.results.partitions import labels_of

_SURE = LinearSegmentedColormap.from_list("sure", ["#d9331a00", "#d9331ae6", "#000000"])
_FILL = LinearSegmentedColormap.from_list("fill", ["#fffbe0", "#a9dbb8", "#5aa5cf"])
_DATA = LinearSegmentedColormap.from_list("data", ["#f4df76", "#8fd0a8", "#5aa5cf", "#1d3f86"])
_OUTLYING = 1  # per cent at each end, which would otherwise take up most of the colours


def borders(frame: Frame, values: np.ndarray, apart: np.ndarray, label: str) -> Figure:
    region_map, (figure, axes) = frame.region_map, frame.panels("Borders")
    values, lines = frame.by_region(values), border_lines(region_map)
    norm = Normalize(values.min(), values.max())
    for ax, row, shares in zip(axes, values, frame.by_edge(apart), strict=True):
        filled = region_map.fill(ax, row, cmap=_FILL, norm=norm)
        lines.draw(ax, shares, _SURE)
    sure = ScalarMappable(Normalize(0, 1), _SURE)
    for scale, text in ((sure, "probability of a border"), (filled, label)):
        region_map.legend(axes, scale, text)
    return figure


def partition(frame: Frame, labels: np.ndarray) -> Figure:
    region_map, labels = frame.region_map, frame.by_region(labels)
    figure, axes = frame.panels(_clusters(labels))
    lines = border_lines(region_map)
    for ax, row in zip(axes, labels, strict=True):
        region_map.clusters(ax, row)
        lines.outline(ax, row[region_map.ends], _SURE)
    return figure


def sizes(frame: Frame, values: np.ndarray) -> Figure:
    (figure, axes), values = (
        frame.panels("Mean size of a region's cluster"),
        frame.by_region(values),
    )
    norm = Normalize(values.min(), values.max())
    for ax, row in zip(axes, values, strict=True):
        filled = frame.region_map.fill(ax, row, cmap="viridis", norm=norm)
    frame.region_map.legend(axes, filled, "regions")
    return figure


def data(frame: Frame, values: np.ndarray, label: str) -> Figure:
    values = frame.by_region(values)
    figure, axes = frame.panels("Data" + " (grey is missing)" * bool(np.isnan(values).any()))
    norm, colours = _without_outliers(values), _DATA.with_extremes(bad="#bbbbbb")
    for ax, row in zip(axes, values, strict=True):
        filled = frame.region_map.fill(ax, row, cmap=colours, norm=norm)
    frame.region_map.legend(axes, filled, label, extend="both")
    return figure


def samples(
    frame: Frame, cluster: xr.DataArray, means: np.ndarray, count: int, label: str
) -> Figure:
    """Draws spaced evenly over the chains, at the last time. `means` is on (chain, draw, node)."""
    region_map, labels = frame.region_map, labels_of(cluster)
    total = labels.shape[0] * labels.shape[1]
    count = min(count, total)
    chosen = np.unravel_index((2 * np.arange(count) + 1) * total // (2 * count), labels.shape[:2])
    labels, means = (frame.by_region(x[chosen])[:, -1] for x in (labels, means))
    names = cluster["chain"].to_numpy()[chosen[0]], cluster["draw"].to_numpy()[chosen[1]]
    titles = [
        f"chain {chain}, draw {draw}: {_clusters(row)}"
        for chain, draw, row in zip(*names, labels, strict=True)
    ]
    (figure, axes), lines = region_map.panels(titles), border_lines(region_map)
    norm = _without_outliers(means)
    for ax, row, values in zip(axes, labels, means, strict=True):
        filled = region_map.fill(ax, values, named=False, cmap=_FILL, norm=norm)
        lines.outline(ax, row[region_map.ends], _SURE)
    region_map.legend(axes, filled, ", ".join([label, *frame.times[-1:]]), extend="both")
    return figure


def _clusters(labels: np.ndarray) -> str:
    count = len(np.unique(labels))
    return f"{count:,} cluster{'s' * (count > 1)}"


def _without_outliers(values: np.ndarray) -> Normalize:
    known = values[~np.isnan(values)]
    if not known.size:
        return Normalize(0, 1)
    low, high = np.percentile(known, [_OUTLYING, 100 - _OUTLYING])
    return Normalize(low, high) if low < high else Normalize(known.min(), known.max())
