"""Joining the parts of a map that share no border."""

from typing import Any

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from stzoo.errors import InputError
from stzoo.inputs.globe import in_degrees
from stzoo.inputs.graphs import SHAPES, open_graph, read_graph
from stzoo.inputs.map_files import is_map
from stzoo.inputs.outlines import read_map
from stzoo.inputs.sites import Sites, read_sites, site_table
from stzoo.inputs.table import Label, label_text


def link_islands(
    graph: Any, places: Any = None, *, region: str = "region", connect: bool = False
) -> nx.Graph:
    """A graph in which each region with no neighbour is joined to the nearest region.

    Parameters
    ----------
    graph : any graph that a model takes
        On a map, distance is from coast to coast, and the result keeps the outlines.
    places : table, GeoDataFrame or path
        For a graph that is no map: the `region` column, with x and y or with lon and lat.
        Its regions that an edge table lacks are islands.
    connect : bool
        Also join larger parts, each at its nearest crossing, until the graph is one piece.

    Returns
    -------
    networkx.Graph
        Its ``graph["links"]`` lists the new edges, which weigh 1.
    """
    source = open_graph(graph, region)
    if places is None and not is_map(source):
        raise InputError(
            "To find an island's nearest region, give a map, or coordinates as places."
        )
    shapes = read_map(source, region) if is_map(source) else None
    table = None if places is None else site_table(places, region)
    named = shapes[0] if shapes else table.labels(table.require(region, "region")) if table else []
    checked = read_graph(source, set(named), region, expects_islands=True)
    if table is not None:
        points = read_sites(table, region, "region", checked.regions)[1].points()
        owners = np.arange(len(points))
    elif shapes:
        points, owners = _coasts(*shapes, checked.regions)
    joined = nx.empty_graph(len(checked.regions))
    joined.add_weighted_edges_from(zip(*checked.edges.T.tolist(), checked.weights, strict=True))
    links = _link(joined, points, owners, connect)
    linked = nx.relabel_nodes(joined, dict(enumerate(checked.regions)))
    linked.graph["links"] = [(checked.regions[i], checked.regions[j]) for i, j in links]
    if shapes:
        linked.graph[SHAPES] = shapes[1].set_axis(shapes[0])
    return linked


def _coasts(labels: list[Label], geometry: Any, regions: list[Label]) -> tuple[Any, np.ndarray]:
    """Points along all outlines, and the position of each one's region."""
    import shapely

    west, south, east, north = geometry.total_bounds
    dense = shapely.segmentize(geometry.to_numpy(), max(east - west, north - south) / 500)
    xy, rows = shapely.get_coordinates(dense, return_index=True)
    position = {label_text(label): at for at, label in enumerate(regions)}
    points = Sites(xy, in_degrees(geometry)).points()
    return points, np.array([position[label_text(x)] for x in labels])[rows]


def _link(
    graph: nx.Graph, points: np.ndarray, owners: np.ndarray, connect: bool
) -> list[tuple[int, int]]:
    """Add the edges to `graph`, and list them."""
    links, parts = [], [{island} for island in nx.isolates(graph)]
    while len(graph) > 1:
        for part in parts:
            inside = np.isin(owners, list(part))
            distances, nearest = KDTree(points[~inside]).query(points[inside])
            ends = (
                int(owners[inside][distances.argmin()]),
                int(owners[~inside][nearest[distances.argmin()]]),
            )
            if not graph.has_edge(*ends):
                graph.add_edge(*ends, weight=1.0)
                links.append(ends)
        parts = sorted(nx.connected_components(graph), key=len)[:-1]
        if not (connect and parts):
            break
    return links
