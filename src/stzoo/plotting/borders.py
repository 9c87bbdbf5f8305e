"""Maps of where clusters meet, and the lines between neighbouring regions that they draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from stzoo.plotting.maps import RegionMap
from stzoo.results.disputes import Edges, is_disputed

_PIECES = 700  # across the map's width: outlines are cut into pieces this short
_NEAR = 8
_AGREED = LinearSegmentedColormap.from_list("agreed", ["#55555500", "#555555"])
_DISPUTED = LinearSegmentedColormap.from_list("disputed", ["#ffc24a", "#e3301a", "#6b0022"])
_TOUCHED = ListedColormap(["#f7f7f4", "#ffe3b8"])


class Frame(NamedTuple):
    """A map, and the times that get a panel each. Without times there is one panel."""

    region_map: RegionMap
    shown: Mapping[int, str] | None = None  # titles by position

    @property
    def times(self) -> list[str]:
        return list((self.shown or {}).values())

    def panels(self, title: str) -> tuple[Figure, list[Any]]:
        return self.region_map.panels([f"{title}, {time}" for time in self.times] or [title])

    def by_region(self, values: np.ndarray) -> np.ndarray:
        """From (..., node) to (..., panel, region)."""
        return self._by_panel(values, len(self.region_map.regions))

    def by_edge(self, values: np.ndarray) -> np.ndarray:
        """Likewise, where each time's own edges come first."""
        return self._by_panel(values, len(self.region_map.ends))

    def _by_panel(self, values: np.ndarray, each: int) -> np.ndarray:
        return np.stack([values[..., t * each : (t + 1) * each] for t in self.shown or [0]], -2)


class BorderLines(NamedTuple):
    segments: np.ndarray  # (segment, end, axis)
    edge: np.ndarray  # of the map, by segment
    width: float

    def draw(self, ax: Any, shares: np.ndarray, colours: Any, width: float = 1.0) -> None:
        """Darker and thicker as an edge's share goes from 0 to 1."""
        share = shares[self.edge]
        order = np.argsort(share)[np.sort(share) > 0.02]
        widths = width * self.width * (0.5 + 0.5 * share[order])
        lines = list(self.segments[order])
        ax.add_collection(LineCollection(lines, colors=colours(share[order]), lw=widths, zorder=3))

    def outline(self, ax: Any, clusters: np.ndarray, colours: Any) -> None:
        """The borders of one partition, from the clusters at each edge's two ends."""
        self.draw(ax, 1.0 * (clusters[:, 0] != clusters[:, 1]), colours, width=0.5)


def disputes(frame: Frame, edges: Edges, gap: float) -> Figure:
    """The disputed borders in colour, on the regions that they touch, and the others in grey."""
    region_map, share = frame.region_map, edges.share_touched(gap)
    lines = border_lines(region_map)
    figure, axes = frame.panels("Disputed borders")
    found = f"They touch {share:.1%} of the regions." if share else "There are none."
    found += " Grey borders are those that the chains agree on."
    figure.supxlabel(found if len(edges.apart) > 1 else "One chain cannot show any.", fontsize=9)
    for ax, apart in zip(axes, frame.by_edge(edges.apart).swapaxes(0, 1), strict=True):
        disputed = is_disputed(apart, gap)
        touched = np.isin(np.arange(len(region_map.regions)), region_map.ends[disputed])
        region_map.fill(ax, 1.0 * touched, cmap=_TOUCHED, norm=Normalize(0, 1))
        lines.draw(ax, apart.mean(axis=0) * ~disputed, _AGREED, width=0.6)
        lines.draw(ax, np.ptp(apart, axis=0) * disputed, _DISPUTED, width=1.3)
    scale = ScalarMappable(Normalize(0, 1), _DISPUTED)
    region_map.legend(axes, scale, "largest gap between two chains' probabilities")
    return figure


def border_lines(region_map: RegionMap) -> BorderLines:
    """The outlines' shared stretches or, without outlines, a stroke across each edge."""
    width = float(np.clip(60 / np.sqrt(len(region_map.regions)), 1.2, 2.6))
    if region_map.outline is not None:
        return BorderLines(*_shared_stretches(region_map.outline, region_map.ends), width)
    one, other = region_map.places[region_map.ends.T]
    middle, across = (one + other) / 2, 0.4 * (other - one)[:, ::-1] * [1, -1]
    segments = np.stack([middle - across, middle + across], axis=1)
    return BorderLines(segments, np.arange(len(region_map.ends)), width)


def _shared_stretches(outline: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Outlines were simplified one by one, so a piece is matched to the nearest of another's."""
    step = np.ptp(outline[:, 2:], axis=0).max() / _PIECES
    starts = np.flatnonzero(np.diff(outline[:, 1]) == 0)
    begin, span = outline[starts, 2:], outline[starts + 1, 2:] - outline[starts, 2:]
    counts = np.ceil(np.linalg.norm(span, axis=1) / step).astype(int)
    side = np.repeat(np.arange(len(starts)), counts)
    rank = np.arange(len(side)) - np.repeat(np.cumsum(counts) - counts, counts)
    shares = (rank[:, None] + [0, 1]) / counts[side, None]
    segments = begin[side, None] + shares[..., None] * span[side, None]
    middles, owner = segments.mean(axis=1), outline[starts[side], 0].astype(int)
    _, near = KDTree(middles).query(middles, _NEAR, distance_upper_bound=1.5 * step)
    owners = np.append(owner, -1)[near]
    across = owners[
        np.arange(len(owner)), ((owners != owner[:, None]) & (owners >= 0)).argmax(axis=1)
    ]
    number = {tuple(sorted(pair)): edge for edge, pair in enumerate(ends.tolist())}
    edge = np.array(
        [number.get(pair, -1) for pair in zip(owner.tolist(), across.tolist(), strict=True)]
    )
    return segments[edge >= 0], edge[edge >= 0]
