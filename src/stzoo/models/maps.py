"""Values by region, drawn on their outlines or, without those, on their graph."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from stzoo.models.figures import MUTED, panels

_MOST_NAMED = 40
_NAME: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 6}
_MOST_LAID_OUT = 400  # regions, above which the slower and better layout takes too long


def maps(
    values: np.ndarray,
    regions: Sequence[object],
    titles: Sequence[object],
    label: str,
    outline: np.ndarray | None,
    ends: np.ndarray,
) -> Figure:
    """A panel for each row of `values`, on one colour scale around zero."""
    figure, axes = panels(titles, columns=3, size=(3.3, 4.2))
    style: dict[str, Any] = {
        "cmap": "RdBu_r",
        "norm": CenteredNorm(0, float(abs(values).max()) or 1),
    }
    places = _places(values.shape[1], ends) if outline is None else None
    for ax, row in zip(axes, values, strict=True):
        if outline is not None:
            rings = np.split(outline, np.flatnonzero(np.diff(outline[:, 1])) + 1)
            owners, edge = [int(ring[0, 0]) for ring in rings], min(0.4, 40 / len(row))
            drawn = PolyCollection([ring[:, 2:] for ring in rings], ec=MUTED, lw=edge, **style)
            drawn.set_array(row[owners])
            ax.add_collection(drawn)
        elif places is not None:
            ax.add_collection(LineCollection(list(places[ends]), color=MUTED, lw=0.5, zorder=0))
            size = min(160, 6000 / len(row))
            drawn = ax.scatter(*places.T, c=row, s=size, edgecolors=MUTED, linewidths=0.4, **style)
            for region, place in (
                zip(regions, places, strict=True) if len(row) <= _MOST_NAMED else ()
            ):
                ax.annotate(str(region), place, (0, 7), parse_math=False, **_NAME)
        ax.autoscale()
        ax.set_aspect("equal")
        ax.set_axis_off()
    figure.colorbar(drawn, ax=axes, shrink=0.6, label=label)
    return figure


def _places(regions: int, ends: np.ndarray) -> np.ndarray:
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
