"""The posterior precision of one or two fields that are added up in each cell, as a band."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ...numerics import Floats, Ints
from .priors import Field, Places, RegionalField, Values

#: Gives standard normal values of a shape. A draw is a smooth function of what this returns.
Normals = Callable[[tuple[int, ...]], Floats]
_ZERO = 1e-9


class BandFactor(NamedTuple):
    """The Cholesky factor L. A *mode* is a field's value along one vector over time."""

    band: Floats  # in LAPACK's lower form
    loadings: Floats  # (time, mode)
    order: Ints  # of the (mode, region) pairs in the band
    #: The log determinant of the prior's precision, less that of the posterior's.
    log_ratio: float

    def whiten(self, pulls: Floats) -> Floats:
        """L^-1 of each row, which holds weights times values on the cells."""
        if not self.order.size:
            return pulls[:, :0]
        modes = self.loadings.T @ pulls.reshape(len(pulls), len(self.loadings), -1)
        ordered = modes.reshape(len(pulls), -1).take(self.order, axis=1)
        return lapack.dtbtrs(self.band, ordered.T, "L", overwrite_b=1)[0].T

    def modes(self, whitened: Floats, regions: int) -> Floats:
        """L'^-1 of each row, on (row, mode, region)."""
        modes = np.empty(whitened.shape)
        if self.order.size:
            modes[:, self.order] = lapack.dtbtrs(self.band, whitened.T, "L", "T")[0].T
        return modes.reshape(len(modes), self.loadings.shape[1], regions)


class Band:
    """Where each entry of the precision goes. It is worked out once, for many factorisations.

    If the weights are the same at all times, a change of basis over time narrows the band. One
    field is split into independent modes by its own eigenvectors. Two reversible fields are split
    into two halves, by the sums and differences of times that mirror each other.
    """

    def __init__(self, fields: Sequence[Field], times: int, regions: int, is_steady: bool) -> None:
        self.fields, self.regions = list(fields), regions
        is_steady &= not any(isinstance(field, RegionalField) for field in fields)
        self._is_diagonal = is_steady and [field.times for field in fields] == [times]
        is_folded = is_steady and len(fields) == 2 and all(x.is_reversible for x in fields)
        self._basis = _folding(times) if is_folded else np.eye(times)
        self._links = [self._links_of(field) for field in fields]
        self.first = np.cumsum([0, *(field.times for field in fields)])
        loadings = self._loadings(self._basis)
        overlap = loadings.T @ loadings if is_steady else abs(loadings).T @ abs(loadings)
        self._pairs = np.nonzero(abs(overlap) > _ZERO)

        cells = np.arange(regions)
        places = [np.array([(regions * modes[:, None] + cells).ravel() for modes in self._pairs])]
        for field, links, first in zip(fields, self._links, self.first, strict=False):
            places.append(np.array(field.places(links)) + regions * first)
        rows, columns = np.hstack(places)
        self.order = self._narrowest_order(rows, columns) if fields else np.zeros(0, "int64")
        rank = np.argsort(self.order)
        below = rank[rows] - rank[columns]
        self.width = int(below.max(initial=0))
        self._lower = np.flatnonzero(below >= 0)
        self._index = (rank[columns] * (self.width + 1) + below)[self._lower]

    @property
    def cost(self) -> float:
        """The multiplications of one factorisation, roughly."""
        return float(self.order.size * self.width**2)

    def _links_of(self, field: Field) -> Places:
        if self._is_diagonal or field.times == 1:
            return np.arange(field.times), np.arange(field.times)
        generic = np.eye(field.times)
        generic[field.links] += 0.3
        rows, columns = np.nonzero(abs(self._basis.T @ generic @ self._basis) > _ZERO)
        return rows, columns

    def _loadings(self, basis: Floats) -> Floats:
        each = [basis if x.times == len(basis) else x.loadings for x in self.fields]
        return np.hstack([basis[:, :0], *each])

    def _narrowest_order(self, rows: Ints, columns: Ints) -> Ints:
        """By time and then region, the other way round, or by reverse Cuthill-McKee."""
        graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)))
        part = connected_components(graph, directed=False)[1]
        time = np.repeat(np.concatenate([np.arange(x.times) for x in self.fields]), self.regions)
        space = max((field.space for field in self.fields), key=lambda x: len(x.ends))
        region = np.resize(np.argsort(space.order), len(time))
        orders = [np.lexsort((region, time, part)), np.lexsort((time, region, part))]
        orders.append(reverse_cuthill_mckee(graph, True).astype("int64"))
        return min(orders, key=lambda x: np.ptp(np.argsort(x)[[rows, columns]], axis=0).max())

    def factorise(self, weights: Floats, values: Values, copies: int = 1) -> BandFactor:
        """`weights` are on (time, region). The last field is the mean of so many `copies`."""
        basis = self._basis
        if self._is_diagonal:
            basis = np.linalg.eigh(self.fields[0].over_time(values)[0])[1]
        loadings = self._loadings(basis)
        if not self.fields:
            return BandFactor(np.zeros((1, 0)), loadings, self.order, 0.0)
        one, other = self._pairs
        entries, log_prior = [((loadings[:, one] * loadings[:, other]).T @ weights).ravel()], 0.0
        for field, links in zip(self.fields, self._links, strict=True):
            own, log_determinant = field.entries(values, basis if field.times > 1 else None, links)
            entries.append(own)
            log_prior += log_determinant
        entries[-1] *= copies
        log_prior += self.fields[-1].times * self.regions * math.log(copies)
        lower, size = np.concatenate(entries)[self._lower], self.order.size
        band = np.bincount(self._index, lower, size * (self.width + 1)).reshape(size, -1)
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError
        return BandFactor(factor, loadings, self.order, log_prior - 2 * np.log(factor[0]).sum())

    def draw(self, factor: BandFactor, pulls: Floats, normals: Normals) -> list[Floats]:
        """Each field on (row, time, region), given each row's weighted residuals."""
        whitened = factor.whiten(pulls)
        modes = factor.modes(whitened + normals(whitened.shape), self.regions)
        spans = map(slice, self.first[:-1], self.first[1:])
        return [factor.loadings[:, span] @ modes[:, span] for span in spans]


def _folding(times: int) -> Floats:
    """An orthogonal basis: the sums of each time and its mirror image, and then the differences."""
    eye = np.eye(times)
    basis = np.hstack(
        [(eye + eye[::-1])[:, : (times + 1) // 2], (eye - eye[::-1])[:, : times // 2]]
    )
    return np.asarray(basis / np.linalg.norm(basis, axis=0))
