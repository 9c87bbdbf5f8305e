"""Projection errors that are correlated between countries (Fosdick and Raftery 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from stzoo.errors import InputError, listing, unknown, warn
from stzoo.inputs.table import Label, Source, Table
from stzoo.models.tfr.matching import NOWHERE, Directory

INDICATORS = ("contig", "comcol", "reg.ind")
#: The constant and the indicators' weights: if both last rates are below `LOW_RATE`, and if not.
WHEN_LOW, OTHERWISE = (0.11, 0.26, 0.05, 0.09), (0.05, 0.06, 0.0, 0.02)
LOW_RATE = 5.0
_ENDS = (("source", "iso_o"), ("target", "iso_d"))
_LEAST_EIGENVALUE = 1e-8


@dataclass(frozen=True)
class Pairs:
    """The `indicators` are on (country, country, indicator)."""

    indicators: np.ndarray

    @classmethod
    def read(
        cls,
        source: Source,
        directory: Directory,
        countries: Sequence[Label],
        aggregates: Sequence[Label],
    ) -> Self:
        """For `countries`. A pair may stand twice, or reversed: any row can set an indicator."""
        table = Table(source, (*_ENDS[0], *_ENDS[1], *INDICATORS))
        columns = []
        for names in (*_ENDS, *((name,) for name in INDICATORS)):
            if (column := table.find(*names)) is None:
                cure = "It needs source and target (or iso_o and iso_d), contig, comcol, reg.ind."
                raise unknown("column in pairs", names[0], table.frame.columns, cure)
            columns.append(column)
        one, other = (directory.match(table, [column], "pairs") for column in columns[:2])
        flags = np.column_stack([_flags(table, column) for column in columns[2:]])
        count, known = len(directory.countries), (one != NOWHERE) & (other != NOWHERE)
        indicators = np.zeros((count, count, len(INDICATORS)), dtype=bool)
        np.logical_or.at(indicators, (one[known], other[known]), flags[known])
        rows = directory.rows(countries)
        unlisted = [directory.countries[row] for row in rows[~np.isin(rows, [one, other])]]
        if lacking := [label for label in unlisted if label not in aggregates]:
            warn(f"pairs lacks {listing(lacking)}, so all of their indicators are taken as 0.")
        return cls(indicators | indicators.swapaxes(0, 1)).take(rows)

    def take(self, rows: Sequence[int] | np.ndarray) -> Self:
        return type(self)(self.indicators[np.ix_(rows, rows)])


def _flags(table: Table, column: str) -> np.ndarray:
    flags = table.numbers_or_flags(column)
    for position in np.flatnonzero(~np.isin(flags, (0, 1))):
        held = "is blank" if np.isnan(flags[position]) else f"holds {flags[position]:g}"
        raise InputError(
            f"Column {column!r} of pairs {held} in {table.row(position)}. An indicator is 0 or 1."
        )
    return flags == 1


def square_root(correlation: np.ndarray) -> np.ndarray:
    """R with R R' equal to the matrix, or else to it with its eigenvalues raised and diagonal 1."""
    try:
        return np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        return np.asarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def correlated_uniforms(pairs: Pairs, rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One period's errors as quantiles, given the last `rates`. Both are on (draw, country).

    Each is uniform whatever the past was, so a country's own forecast is that without `pairs`.
    """
    low, other = (first + pairs.indicators @ rest for first, *rest in (WHEN_LOW, OTHERWISE))
    normals = rng.standard_normal(rates.shape)
    patterns, which = np.unique(np.packbits(rates < LOW_RATE, axis=1), axis=0, return_inverse=True)
    for number in range(len(patterns)):
        draws = np.flatnonzero(which.ravel() == number)
        is_low = rates[draws[0]] < LOW_RATE
        correlation = np.where(is_low[:, None] & is_low, low, other)
        np.fill_diagonal(correlation, 1)
        normals[draws] = normals[draws] @ square_root(correlation).T
    return np.asarray(ndtr(normals))
