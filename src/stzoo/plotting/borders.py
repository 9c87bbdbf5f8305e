"""The lines between neighbouring regions, for maps of where clusters meet."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from stzoo.plotting.maps import RegionMap

_PIECES = 700  # across the map's width: outlines are cut into pieces this short
_NEAR = 8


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
