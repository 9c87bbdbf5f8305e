"""Neighbour lists in the text formats of GeoDa (GAL) and INLA."""

from collections.abc import Iterator
from pathlib import Path

from stzoo.errors import InputError
from stzoo.inputs.files import decode, read_bytes

SUFFIXES = (".gal", ".graph", ".adj")


def read_neighbours(path: Path) -> dict[str, list[str]]:
    """Both have the count of regions, then each one's id, count of neighbours and their ids.

    A GAL file's first line may also be ``0 count name key``.
    """
    lines = [line for line in decode(read_bytes(path), path).splitlines() if line.strip()]
    header = lines[0].split() if lines else []
    words = (word for line in lines[1:] for word in line.split())
    neighbours: dict[str, list[str]] = {}
    try:
        count = int(header[1] if len(header) > 1 and header[0] == "0" else header[0])
        for region in words:
            if region in neighbours:
                raise InputError(f"{str(path)!r} lists the region {region!r} twice.")
            neighbours[region] = _take(words, int(next(words)))
    except InputError:
        raise
    except (ValueError, IndexError, StopIteration):
        raise InputError(
            f"Cannot read {str(path)!r} as a GAL or INLA graph, after {len(neighbours)} regions. "
            "Each needs its id, its count of neighbours, and that many ids."
        ) from None
    if count != len(neighbours):
        raise InputError(f"{str(path)!r} promises {count} regions, but has {len(neighbours)}.")
    return neighbours


def _take(words: Iterator[str], count: int) -> list[str]:
    if count < 0:
        raise ValueError(count)
    return [next(words) for _ in range(count)]
