"""Regions' polygons: their neighbours, and their outlines as plain numbers for maps."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from stzoo.errors import InputError, listing
from stzoo.inputs.map_files import is_map, open_map
from stzoo.inputs.table import Label, Table, find_labels

_MAP_DETAIL = 1500  # outlines keep the detail that a map this many points wide can show


def read_map(source: Any, column: str) -> tuple[list[Label], Any]:
    """The labels, from `column` or else a labelled index, and the GeoSeries."""
    source = open_map(source, column)
    geometry = source.geometry
    attributes = source.drop(columns=geometry.name) if source.ndim == 2 else source.to_frame()[[]]
    table = Table(attributes.assign(_row=range(len(source))), [column])
    found = table.find(
        column, "region", *([] if source.index.name else ["index"]), source.index.name or ""
    )
    labels = table.labels(table.require(column, "region") if found is None else found)
    if len(set(labels)) < len(labels):
        repeated = sorted(label for label, count in Counter(labels).items() if count > 1)
        raise InputError(f"The map has several rows for {listing(repeated)}. Dissolve them.")
    if (blank := (geometry.isna() | geometry.is_empty).to_numpy()).any():
        raise InputError(f"The map has no shape for {listing(np.array(labels)[blank])}.")
    if not geometry.geom_type.str.endswith("Polygon").all():
        raise InputError("The map must hold polygons, so that neighbours can be found.")
    return labels, geometry


def touching(geometry: Any) -> np.ndarray:
    """Each pair of positions whose polygons share at least a point, both ways round."""
    pairs = geometry.sindex.query(geometry, predicate="intersects").T
    return np.asarray(pairs[pairs[:, 0] != pairs[:, 1]])


def outlines_of(source: Any, column: str, regions: Sequence[Label]) -> np.ndarray:
    """`outlines` of these regions, from a map that may have others too."""
    if not is_map(source):
        raise InputError("shapes must be a GeoDataFrame, or a GeoJSON, GeoPackage or shapefile.")
    labels, geometry = read_map(source, column)
    return outlines(geometry.iloc[find_labels("region on the map named", labels, regions)])


def outlines(geometry: Any) -> np.ndarray:
    """A row a vertex of each outer ring: the region's position, the ring's number, x and y."""
    west, south, east, north = geometry.total_bounds
    parts = geometry.reset_index(drop=True).simplify(max(east - west, north - south) / _MAP_DETAIL)
    parts = parts.explode(index_parts=False)
    # Large ones first, so that an enclave is drawn on top of what surrounds it.
    parts = parts.iloc[np.argsort([-part.envelope.area for part in parts], kind="stable")]
    is_degrees = geometry.crs is not None and geometry.crs.is_geographic
    squeeze = np.cos(np.radians((south + north) / 2)) if is_degrees else 1.0
    rings = []
    for number, (position, part) in enumerate(parts.items()):
        xy = np.asarray(part.exterior.coords)[:, :2] * [squeeze, 1]
        rings.append(np.column_stack([np.full((len(xy), 2), [position, number]), xy]))
    return np.concatenate(rings)
