"""Values by region, drawn on their outlines or, without those, on their places or their graph."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from stzoo.inputs.cells import edges_of, sites_of
from stzoo.inputs.outlines import outlines_of
from stzoo.inputs.times import TimeAxis
from stzoo.plotting.figures import MUTED, cluster_colour, panels

_MOST_NAMED, _MOST_PARTS = 40, 4
_NAME: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 6}
_MOST_LAID_OUT = 400  # regions, above which the slower and better layout takes too long


@dataclass(frozen=True)
class RegionMap:
    """Where regions are drawn. `outline` is as `inputs.outlines.outlines` gives it."""

    regions: Sequence[object]
    ends: np.ndarray
    outline: np.ndarray | None
    known_places: np.ndarray | None

    @cached_property
    def places(self) -> np.ndarray:
        if self.known_places is not None:
            return self.known_places
        return _lay_out(len(self.regions), self.ends)

    @cached_property
    def aspect(self) -> float:
        """Width over height, kept within what a page can show."""
        width, height = np.ptp(self.places if self.outline is None else self.outline[:, 2:], axis=0)
        return float(np.clip(width / height, 0.6, 3)) if height else 3.0

    def panels(self, titles: Sequence[object], across: int = 3) -> tuple[Figure, list[Any]]:
        """One for each title, in the map's shape. Of a wide map, fewer go `across`."""
        columns = min(len(titles), across if self.aspect < 1.4 else 2 - (len(titles) == 3))
        width = min(10.4 / columns, 7.4 if columns == 1 else 4.0 * self.aspect, 6.5 * self.aspect)
        return panels(titles, columns, (width, 0.85 * width / self.aspect + 0.2))

    def fill(self, ax: Any, values: np.ndarray, named: bool = True, **style: Any) -> Any:
        """Colour each region. `style` has the colour map and its norm."""
        count = len(self.regions)
        if self.outline is not None:
            rings = np.split(self.outline, np.flatnonzero(np.diff(self.outline[:, 1])) + 1)
            owners, edge = [int(ring[0, 0]) for ring in rings], min(0.4, 40 / count)
            drawn = PolyCollection([ring[:, 2:] for ring in rings], ec=MUTED, lw=edge, **style)
            drawn.set_array(values[owners])
            ax.add_collection(drawn)
        else:
            width = min(0.5, 100 / count)
            links = LineCollection(list(self.places[self.ends]), color=MUTED, lw=width, zorder=0)
            ax.add_collection(links)
            size = np.clip(6000 / count, 3, 160)
            style |= {"ec": MUTED, "lw": 0.8 * width, "plotnonfinite": True}
            drawn = ax.scatter(*self.places.T, c=values, s=size, **style)
            if named and count <= _MOST_NAMED:
                self._annotate(ax, range(count), _NAME)
        ax.autoscale()
        ax.set_aspect("equal")
        ax.set_axis_off()
        return drawn

    def name(self, ax: Any, regions: Iterable[int]) -> None:
        """A few on a graph too large for all of its names, where a place alone tells nothing."""
        if self.outline is None and len(self.regions) > _MOST_NAMED:
            halo = [withStroke(linewidth=2.5, foreground="white")]
            self._annotate(ax, regions, _NAME | {"fontsize": 8, "path_effects": halo})

    def _annotate(self, ax: Any, regions: Iterable[int], style: dict[str, Any]) -> None:
        for at in regions:
            ax.annotate(str(self.regions[at]), self.places[at], (0, 7), parse_math=False, **style)

    def legend(self, axes: Sequence[Any], scale: Any, label: str, extend: str | None = None) -> Any:
        """A colour bar for all of these panels: under a single wide map, else beside them."""
        side = "bottom" if self.aspect > 2 and len(axes) == 1 else "right"
        bar = axes[0].figure.colorbar(
            scale, ax=axes, shrink=0.5, aspect=25, location=side, extend=extend
        )
        bar.set_label(label, fontsize=9, parse_math=False)
        bar.ax.tick_params(labelsize=8)
        return bar

    def clusters(self, ax: Any, labels: np.ndarray, named: bool = True) -> None:
        colours = ListedColormap([cluster_colour(label) for label in range(labels.max() + 1)])
        self.fill(ax, labels, named, cmap=colours, norm=Normalize(-0.5, labels.max() + 0.5))


def region_map_of(inputs: xr.Dataset, column: str, shapes: Any = None) -> RegionMap:
    """From a model's inputs, with `shapes` in place of any outlines that they have."""
    regions, sites = inputs["region"].to_numpy().tolist(), sites_of(inputs)
    outline = inputs["outline"].to_numpy() if "outline" in inputs else None
    if shapes is not None:
        outline = outlines_of(shapes, column, regions)
    return RegionMap(regions, edges_of(inputs), outline, None if sites is None else sites.flat())


def times_to_map(axis: TimeAxis, asked: Any) -> dict[int, str]:
    """The titles by position of those asked for, or else of the first, the middle and the last."""
    count = len(axis.labels)
    chosen = [0, count // 2, count - 1] if asked is None else axis.positions(asked)
    return {at: axis.texts[at] for at in chosen}


def maps(values: np.ndarray, region_map: RegionMap, titles: Sequence[object], label: str) -> Figure:
    """A panel for each row of `values`, on one colour scale around zero."""
    figure, axes = region_map.panels(titles)
    norm = CenteredNorm(0, float(abs(values).max()) or 1)
    for ax, row in zip(axes, values, strict=True):
        drawn = region_map.fill(ax, row, cmap="RdBu_r", norm=norm)
    region_map.legend(axes, drawn, label)
    return figure


def _lay_out(regions: int, ends: np.ndarray) -> np.ndarray:
    """The large connected parts side by side, and the other regions in rows below them."""
    graph = nx.empty_graph(regions)
    graph.add_edges_from(ends.tolist())
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    large = [part for part in parts[1:_MOST_PARTS] if len(part) > max(2, len(parts[0]) / 20)]
    places, right = np.full((regions, 2), np.nan), 0.0
    for part in (parts[0], *large):
        lay = nx.kamada_kawai_layout if len(part) <= _MOST_LAID_OUT else nx.spectral_layout
        laid = lay(graph.subgraph(part), scale=np.sqrt(len(part) / len(parts[0])))
        own = np.array(list(laid.values()))
        places[list(laid)] = own + np.array([right - own[:, 0].min(), 0])
        right += np.ptp(own[:, 0]) + 0.15
    others, across = np.flatnonzero(np.isnan(places[:, 0])), max(8, int(np.sqrt(regions)))
    row, column = np.divmod(np.arange(len(others)), across)
    places[others] = np.c_[column, -1 - row] * 2 / across + [0, np.nanmin(places[:, 1])]
    return places
