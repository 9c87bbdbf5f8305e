"""Shapes in longitude and latitude, whose flat coordinates break at the 180th meridian."""

from typing import Any

import numpy as np

_TURN = 360.0
_ACROSS = 300.0  # an edge that spans more degrees than this goes the other way round


def in_degrees(geometry: Any) -> bool:
    """GeoJSON that states no coordinate system is said to be, even if it is in metres."""
    is_stated = geometry.crs is not None and geometry.crs.is_geographic
    return is_stated and not (np.abs(geometry.total_bounds) > _TURN + 1).any()


def mended(geometry: Any) -> Any:
    """A GeoSeries whose rings run on past the meridian, where they leapt across the map."""
    import shapely

    if not in_degrees(geometry):
        return geometry
    if geometry.crs.axis_info[0].unit_name == "grad":
        geometry = geometry.to_crs(4326)
    shapes = geometry.to_numpy().copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for at in np.flatnonzero((east - west > _ACROSS) & (shapely.get_dimensions(shapes) == 2)):
        parts = shapely.get_parts(shapes[at])
        if (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON).all():
            shapes[at] = shapely.multipolygons([_unwrapped(part) for part in parts])
    return type(geometry)(shapes, index=geometry.index, crs=geometry.crs)


def _unwrapped(polygon: Any) -> Any:
    import shapely

    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in rings:
        leaps = np.diff(ring[:, 0], prepend=ring[0, 0])
        turns = np.cumsum(np.sign(leaps) * (np.abs(leaps) > _ACROSS))
        if turns[-1] or not np.ptp(ring[:, 0] - _TURN * turns):  # it goes round a pole
            return polygon
        ring[:, 0] -= _TURN * turns
        ring[:, 0] -= _TURN * np.round((ring[:, 0].mean() - rings[0][:, 0].mean()) / _TURN)
    return shapely.Polygon(rings[0], rings[1:]) if rings else polygon


def turned(shapes: np.ndarray, turns: Any) -> np.ndarray:
    """Each shape, moved east by so many whole turns."""
    import shapely

    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    xy[:, 0] += _TURN * np.broadcast_to(turns, len(shapes))[owners]
    return np.asarray(shapely.set_coordinates(shapes.copy(), xy))


def gathered(parts: np.ndarray) -> np.ndarray:
    """Shapes of one piece each, moved by whole turns if their map is then far narrower."""
    import shapely

    west, _, east, _ = shapely.bounds(parts).T
    order = np.argsort(starts := west % _TURN)
    reach = np.maximum.accumulate((starts + east - west)[order])
    # Each part's gap is to the furthest reach of those before it, or of all a turn earlier.
    gaps = starts[order] - np.maximum(np.r_[-np.inf, reach[:-1]], reach[-1] - _TURN)
    if _TURN - gaps.max() > 0.9 * (east.max() - west.min()):
        return parts
    first = starts[order[gaps.argmax()]]  # past the widest gap
    turns = np.round((starts + _TURN * (starts < first) - west) / _TURN)
    return turned(parts, turns - np.sort(turns)[len(turns) // 2])


def middle(shape: Any, is_in_degrees: bool) -> tuple[float, float]:
    """The centroid, or NaN for no shape."""
    import shapely

    if shape is None or shape.is_empty:
        return np.nan, np.nan
    west, _, east, _ = shape.bounds
    if not is_in_degrees or (east - west <= 180 and not (west < -180 or west < 180 < east)):
        return shape.centroid.x, shape.centroid.y
    parts = shapely.get_parts(shape)
    point = shapely.geometrycollections(gathered(parts[~shapely.is_empty(parts)])).centroid
    return (point.x + 180) % _TURN - 180, point.y
