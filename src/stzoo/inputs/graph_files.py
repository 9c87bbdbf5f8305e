"""Neighbour lists in the text formats of GeoDa (GAL) and INLA."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from stzoo.errors import InputError, warn
from stzoo.inputs.files import File, read_bytes, read_text, suffix_of

_SUFFIXES = (".gal", ".graph", ".adj")
_COUNT_ALONE = re.compile(rb"\s*[0-9]+[ \t]*\r?\n\s*[0-9]+ +[0-9]+\s")


@dataclass(frozen=True)
class Neighbours:
    lists: dict[str, list[str]]
    is_inla: bool

    def numbered_like(self, in_data: Collection[str]) -> dict[str, list[str]]:
        """INLA lets a file count from 0, though its data count from 1."""
        count = len(self.lists)
        if not self.is_inla or set(self.lists) != set(map(str, range(count))) or "0" in in_data:
            return self.lists
        if str(count) not in in_data:
            if in_data:
                warn(
                    "The graph counts its regions from 0, and they are matched to the data's by "
                    f"number. If the data count from 1, add a row for region {count}."
                )
            return self.lists
        later = {str(number): str(number + 1) for number in range(count)}
        return {later[one]: [later.get(x, x) for x in near] for one, near in self.lists.items()}


def holds_neighbours(file: File) -> bool:
    """By its name, or for names such as ``.txt`` and ``.dat`` by its first lines."""
    if suffix_of(file) in (".csv", ".tsv", ".xlsx", ".parquet"):
        return False
    return suffix_of(file) in _SUFFIXES or bool(_COUNT_ALONE.match(read_bytes(file)[:200]))


def read_neighbours(file: File) -> Neighbours:
    """Both have the count of regions, then each one's id, count of neighbours and their ids.

    A GAL file's first line may also be ``0 count name key``.
    """
    lines = [line.split() for line in read_text(file).splitlines()]
    lines = [line for line in lines if line and not line[0].startswith("#")]
    is_gal = suffix_of(file) == ".gal"
    if lines and len(lines[0]) > 1 and (lines[0][0] == "0" or is_gal):
        lines[0] = [lines[0][lines[0][0] == "0"]]
    words = (word for line in lines for word in line)
    neighbours: dict[str, list[str]] = {}
    try:
        count = int(next(words))
        for region in words:
            if region in neighbours:
                raise InputError(f"{str(file)!r} lists the region {region!r} twice.")
            neighbours[region] = _take(words, int(next(words)))
    except InputError:
        raise
    except (ValueError, StopIteration):
        raise InputError(
            f"Cannot read {str(file)!r} as a GAL or INLA graph, after {len(neighbours)} regions. "
            "Each needs its id, its count of neighbours, and that many ids."
        ) from None
    if count != len(neighbours):
        raise InputError(f"{str(file)!r} promises {count} regions, but has {len(neighbours)}.")
    return Neighbours(neighbours, not is_gal)


def _take(words: Iterator[str], count: int) -> list[str]:
    if count < 0:
        raise ValueError(count)
    return [next(words) for _ in range(count)]
