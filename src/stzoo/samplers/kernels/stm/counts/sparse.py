"""Cholesky factors of many sparse matrices that share one pattern, four at a time.

A factor is on (group, entry, lane), flat, and holds the inverse of L's diagonal. A vector is on
(node, matrix), with the matrices filled up to whole groups of `LANES`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...numerics import Floats, Ints, routine, tight
from ..lanes import LANES, inverse_root, less_product, load, product, repeated, store


class Pattern(NamedTuple):
    """The entries of L, by column. Each column's first is on the diagonal."""

    starts: Ints
    rows: Ints
    #: The same by row, without the diagonal: each entry's place in `rows`, and its column's end.
    row_starts: Ints
    places: Ints
    ends: Ints


def analyse(size: int, links: Ints) -> tuple[Pattern, Ints, Ints]:
    """For nodes with these `links`, on (link, 2): the pattern, their ranks, and the links' places.

    The ranks are a minimum degree order, which keeps L sparse.
    """
    half = sparse.csc_array((np.ones(len(links)), tuple(links.T)), (size, size))
    generic = sparse.diags_array(1 + (half + half.T).sum(axis=0)) - half - half.T
    rank = np.zeros(0, "int64")
    if size:
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        rank = splu(sparse.csc_matrix(generic), "MMD_AT_PLUS_A", **symmetric).perm_c.astype("int64")
    ranked = np.sort(rank[links], axis=1)
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in ranked.tolist():
        below[column].add(row)
    for own in filter(None, below):  # eliminating a node links all that it was linked to
        below[min(own)] |= own - {min(own)}
    rows = np.array([x for at, own in enumerate(below) for x in (at, *sorted(own))], "int64")
    starts = np.cumsum([0, *(1 + len(own) for own in below)], dtype="int64")
    columns = np.repeat(np.arange(size), np.diff(starts))
    places = np.flatnonzero(rows != columns)
    places = places[np.argsort(rows[places], kind="stable")]
    row_starts = np.searchsorted(rows[places], np.arange(size + 1))
    pattern = Pattern(starts, rows, row_starts, places, starts[columns[places] + 1])
    return pattern, rank, np.searchsorted(columns * size + rows, ranked @ [size, 1])


@routine
def factorise(pattern: Pattern, factor: Floats, groups: int) -> float:
    """Overwrite the matrices' lower triangles. Returns the sum of their log determinants."""
    starts, rows, row_starts, places, ends = pattern
    work, total, running = np.empty(LANES * starts.size), 0.0, 1.0
    for group in range(groups):
        first = group * rows.size
        for column in range(starts.size - 1):
            for entry in range(starts[column], starts[column + 1]):
                store(work, rows[entry], load(factor, first + entry))
            for at in range(row_starts[column], row_starts[column + 1]):
                own = load(factor, first + places[at])
                for entry in range(places[at], ends[at]):
                    row = rows[np.uint64(entry)]
                    store(
                        work, row, less_product(load(work, row), own, load(factor, first + entry))
                    )
            inverse = inverse_root(load(work, column))
            store(factor, first + starts[column], inverse)
            for entry in range(starts[column] + 1, starts[column + 1]):
                store(factor, first + entry, product(load(work, rows[entry]), inverse))
            for lane in range(LANES):
                running *= factor[(first + starts[column]) * LANES + lane]
                if not 1e-100 < running < 1e100:  # logarithms are dear, so take few
                    total, running = total + math.log(running), 1.0
    return -2 * (total + math.log(running)) if math.isfinite(total) else math.nan


@tight
def solve_lower(pattern: Pattern, factor: Floats, groups: int, x: Floats) -> None:
    """Overwrite x with the solution of L y = x."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(starts.size - 1):
        for group in range(groups):
            first, at = group * rows.size, column * groups + group
            own = product(load(x, at), load(factor, first + starts[column]))
            store(x, at, own)
            for entry in range(starts[column] + 1, starts[column + 1]):
                at = rows[np.uint64(entry)] * groups + group
                store(x, at, less_product(load(x, at), own, load(factor, first + entry)))


@tight
def solve_upper(pattern: Pattern, factor: Floats, groups: int, x: Floats) -> None:
    """Overwrite x with the solution of L' y = x."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(starts.size - 2, -1, -1):
        for group in range(groups):
            first, rest = group * rows.size, load(x, column * groups + group)
            for entry in range(starts[column + 1] - 1, starts[column], -1):
                known = load(x, rows[np.uint64(entry)] * groups + group)
                rest = less_product(rest, known, load(factor, first + entry))
            store(x, column * groups + group, product(rest, load(factor, first + starts[column])))


@tight
def times_upper(pattern: Pattern, factor: Floats, groups: int, x: Floats) -> None:
    """Overwrite x with L' x."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(starts.size - 1):
        for group in range(groups):
            first, at = group * rows.size, column * groups + group
            rest = repeated(0.0)
            for entry in range(starts[column] + 1, starts[column + 1]):
                known = load(x, rows[entry] * groups + group)
                rest = less_product(rest, known, load(factor, first + entry))
            for lane in range(LANES):
                x[at * LANES + lane] /= factor[(first + starts[column]) * LANES + lane]
            store(x, at, less_product(load(x, at), rest, repeated(1.0)))
