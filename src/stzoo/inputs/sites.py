"""Places with coordinates, and the distances between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from stzoo.errors import InputError, listing
from stzoo.inputs.map_files import is_map, open_map
from stzoo.inputs.table import Label, Table, label_text

_DEGREES = (("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat"))
_AXES = (("x", "y"), *_DEGREES)
AXIS_NAMES = tuple(name for axes in _AXES for name in axes)
_EARTH_KM = 6371.0088


@dataclass(frozen=True)
class Sites:
    """`coordinates` has a row a site: x and y, or longitude and latitude."""

    coordinates: np.ndarray
    in_degrees: bool

    def points(self) -> np.ndarray:
        """Cartesian coordinates. Those on the globe are in km, and give chord distances."""
        if not self.in_degrees:
            return self.coordinates
        lon, lat = np.radians(self.coordinates).T
        unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return _EARTH_KM * np.column_stack(unit)

    def distances(self, others: "Sites | None" = None) -> np.ndarray:
        return np.asarray(cdist(self.points(), (others or self).points()))

    def unbroken(self) -> np.ndarray:
        """`coordinates`, with longitudes that run on where the map crosses the 180th meridian."""
        if not self.in_degrees:
            return self.coordinates
        lon, lat = self.coordinates.T
        around = np.sort(lon % 360)
        west = around[np.diff(around, prepend=around[-1] - 360).argmax()]  # past the widest gap
        moved = west + (lon % 360 - west) % 360
        moved -= 360 * (west > 180)
        return np.column_stack([moved if np.ptp(moved) < np.ptp(lon) - 1 else lon, lat])

    def flat(self) -> np.ndarray:
        """x and y for a map with true shapes near its middle."""
        squeeze = np.cos(np.radians(self.coordinates[:, 1].mean())) if self.in_degrees else 1.0
        return self.unbroken() * [squeeze, 1.0]


def axes_of(table: Table) -> tuple[Any, Any, bool] | None:
    """The two columns of coordinates, if there are any, and whether they are in degrees."""
    for axes in _AXES:
        first, second = map(table.find, axes)
        if first is not None and second is not None:
            return first, second, axes in _DEGREES
    return None


def site_table(source: Any, column: str) -> Table:
    """A table as it is, or a GeoDataFrame's points or centroids as columns."""
    if is_map(source):
        source = open_map(source, column)
        geometry = source.geometry
        names = _DEGREES[0] if geometry.crs is not None and geometry.crs.is_geographic else _AXES[0]
        middles = [
            None if shape is None or shape.is_empty else shape.centroid for shape in geometry
        ]
        xy = [(np.nan, np.nan) if at is None else (at.x, at.y) for at in middles]
        rest = source.drop(columns=[geometry.name, *AXIS_NAMES], errors="ignore")
        source = rest.assign(**dict(zip(names, np.reshape(xy, (-1, 2)).T, strict=True)))
    return Table(source, [column, *AXIS_NAMES])


def read_sites(
    table: Table, column: str, keyword: str, wanted: Sequence[Label] | None = None
) -> tuple[list[Label], Sites]:
    """The `wanted` sites, or else all. A site may have several rows, if they agree."""
    if (axes := axes_of(table)) is None:
        raise InputError(
            "Coordinates need the columns 'x' and 'y', or 'lon' and 'lat'. "
            f"The table has {listing(table.frame.columns)}."
        )
    *columns, in_degrees = axes
    labels = table.labels(table.require(column, keyword))
    read = table.small_numbers if in_degrees else table.numbers
    rows = np.column_stack([read(axis) for axis in columns])
    wanted = list(dict.fromkeys(labels)) if wanted is None else list(wanted)
    places: dict[str, set[tuple[float, ...]]] = {label_text(label): set() for label in wanted}
    for label, row in zip(labels, rows, strict=True):
        if label_text(label) in places and not np.isnan(row).any():
            places[label_text(label)].add(tuple(row))
    if lacking := [label for label, found in places.items() if not found]:
        raise InputError(f"There are no coordinates for {listing(lacking)}. Add them.")
    if moved := [label for label, found in places.items() if len(found) > 1]:
        raise InputError(
            f"{listing(moved)} has rows with different coordinates. Correct them or, if it was "
            "moved, give each place a label of its own."
        )
    coordinates = np.array([found.pop() for found in places.values()])
    if in_degrees and (wrong := (abs(coordinates) > [360, 90]).any(axis=1)).any():
        raise InputError(
            f"{listing(np.array(wanted)[wrong])} is off the globe. Are {columns[0]!r} and "
            f"{columns[1]!r} swapped, or not in degrees? Name projected ones 'x' and 'y'."
        )
    return wanted, Sites(coordinates, in_degrees)
