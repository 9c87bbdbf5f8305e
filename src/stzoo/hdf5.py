"""The check that a netCDF-4 file gets before it is read, be it a stored fit or a user's data."""

import math
from typing import Any

import h5py

_MOST_DEPTH, _MOST_GROUPS = 8, 1000


def declared_bytes(source: Any) -> int:
    """Of all its arrays, which a small file can declare vast. It may not point into other files."""
    size = 0
    with h5py.File(source) as file:
        groups = [(file, 0)]
        for group, depth in groups:
            for name in group:
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    raise ValueError(f"{name!r} is a link")
                if isinstance(item := group[name], h5py.Group):
                    if depth == _MOST_DEPTH or len(groups) > _MOST_GROUPS:
                        raise ValueError("it has too many groups")
                    groups.append((item, depth + 1))
                elif isinstance(item, h5py.Dataset):
                    if item.is_virtual or item.external:
                        raise ValueError(f"{name!r} is kept in another file")
                    size += math.prod(item.shape or ()) * item.dtype.itemsize
    return size
