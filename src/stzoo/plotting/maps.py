"""Values by region, drawn on their outlines or, without those, on their places or their graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure

from stzoo.inputs.cells import edges_of, sites_of
from stzoo.inputs.outlines import outlines_of
from stzoo.inputs.times import TimeAxis
from stzoo.plotting.figures import MUTED, cluster_colour, panels

_MOST_NAMED = 40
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
        columns = min(len(titles), across if self.aspect < 1.4 else 2 - len(titles) % 2)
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
            drawn = ax.scatter(*self.places.T, c=values, s=size, ec=MUTED, lw=0.8 * width, **style)
            if named and count <= _MOST_NAMED:
                for region, place in zip(self.regions, self.places, strict=True):
                    ax.annotate(str(region), place, (0, 7), parse_math=False, **_NAME)
        ax.autoscale()
        ax.set_aspect("equal")
        ax.set_axis_off()
        return drawn

    def legend(self, axes: Sequence[Any], scale: Any, label: str) -> None:
        """A colour bar for all of these panels: under a single wide map, else beside them."""
        side = "bottom" if self.aspect > 2 and len(axes) == 1 else "right"
        bar = axes[0].figure.colorbar(scale, ax=axes, shrink=0.5, aspect=25, location=side)
        bar.set_label(label, fontsize=9, parse_math=False)
        bar.ax.tick_params(labelsize=8)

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
    """The largest connected part by its own shape, and the other regions in rows below it."""
    graph = nx.empty_graph(regions)
    graph.add_edges_from(ends.tolist())
    main = graph.subgraph(max(nx.connected_components(graph), key=len))
    laid = (nx.kamada_kawai_layout if len(main) <= _MOST_LAID_OUT else nx.spectral_layout)(main)
    others = [region for region in graph if region not in laid]
    across = max(8, int(np.sqrt(regions)))
    for rank, region in enumerate(others):
        laid[region] = np.array([rank % across, -(rank // across)]) * 2 / across - [1, 1.25]
    return np.array([laid[region] for region in range(regions)])
