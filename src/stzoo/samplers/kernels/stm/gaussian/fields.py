"""Three ways to integrate out the fields: delta within each stratum, and then alpha across them.

Each gives the same answer where it applies. Arrays of cells are on (stratum, cell), and a
stratum's columns are as `coefficients.py` says.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...numerics import Floats
from . import tridiagonal
from .bands import Band, Normals
from .coefficients import Information, over_all_strata
from .priors import Field, Values, cholesky


class Within(NamedTuple):
    """What is left once delta is integrated out."""

    weights: Floats
    grams: Floats  # of each stratum's columns
    log_ratio: float  # the log determinant of delta's prior precision, less its posterior's
    kept: Any  # for the same elimination's later steps


class Across(NamedTuple):
    """And then alpha."""

    information: Information
    log_ratio: float
    factor: Any


class Elimination(ABC):
    """`count` is the number of a stratum's own coefficients. A form may lack either field."""

    def __init__(
        self, alpha: Field | None, delta: Field | None, shape: tuple[int, int, int], count: int
    ) -> None:
        self.alpha, self.delta, self.shape, self.count = alpha, delta, shape, count

    def _band(self, *fields: Field | None, is_steady: bool) -> Band:
        return Band([field for field in fields if field], *self.shape[1:], is_steady)

    @property
    @abstractmethod
    def cost(self) -> float:
        """The multiplications of one elimination, roughly."""

    @abstractmethod
    def within(self, columns: Floats, weights: Floats, values: Values) -> Within: ...

    @abstractmethod
    def across(self, within: Within, values: Values) -> Across: ...

    @abstractmethod
    def draw(
        self, within: Within, across: Across, residuals: Floats, normals: Normals
    ) -> tuple[Floats, Floats]:
        """alpha on (time, region) and delta on (stratum, time, region), or zeros if absent."""


class SharedField(Elimination):
    """Without delta, any weights leave alpha's precision a band."""

    def __init__(self, *form: Any) -> None:
        super().__init__(*form)
        self.band = self._band(self.alpha, is_steady=False)

    @property
    def cost(self) -> float:
        solves = 4 * self.shape[0] * self.count * self.band.width
        return self.band.cost + solves * self.band.order.size

    def within(self, columns: Floats, weights: Floats, values: Values) -> Within:
        pulls = columns * weights[:, None]
        grams = pulls @ columns.swapaxes(1, 2)
        return Within(weights, grams, 0.0, over_all_strata(pulls, self.count))

    def across(self, within: Within, values: Values) -> Across:
        factor = self.band.factorise(within.weights.reshape(self.shape).sum(axis=0), values)
        information = Information(within.grams, factor.whiten(within.kept), self.count)
        return Across(information, factor.log_ratio, factor)

    def draw(
        self, within: Within, across: Across, residuals: Floats, normals: Normals
    ) -> tuple[Floats, Floats]:
        pull = (within.weights * residuals).sum(axis=0, keepdims=True)
        fields = self.band.draw(across.factor, pull, normals)
        return fields[0][0] if fields else np.zeros(self.shape[1:]), np.zeros(self.shape)


class OneByOne(Elimination):
    """Given alpha the strata are independent, so each delta is eliminated on its own.

    That leaves alpha a dense precision. The work is linear in the strata, and cubic in the regions.
    """

    delta: Field

    @property
    def cost(self) -> float:
        strata, times, regions = self.shape
        return (times * regions) ** 2 * (strata * (regions + 2 * self.count) + times * regions / 3)

    def within(self, columns: Floats, weights: Floats, values: Values) -> Within:
        (strata, times, regions), cells = self.shape, weights.reshape(self.shape)
        over_time, of_time = self.delta.over_time(values)
        space, of_space = self.delta.space.dense(values[self.delta.names[1]])
        pivots, gains = np.empty((2, *self.shape, regions))
        log_posterior = tridiagonal.factorise(over_time, space, cells, pivots, gains)
        if np.isnan(log_posterior):
            raise np.linalg.LinAlgError
        log_ratio = strata * (regions * of_time + times * of_space) - log_posterior
        pulls = self._left(columns, weights, pivots, gains)
        precision = tridiagonal.summed_precision(pivots, gains, cells) if self.alpha else None
        kept = pivots, gains, over_all_strata(pulls, self.count), precision
        return Within(weights, pulls @ columns.swapaxes(1, 2), log_ratio, kept)

    def _left(self, rows: Floats, weights: Floats, pivots: Floats, gains: Floats) -> Floats:
        """Each stratum's rows, times the precision of its delta plus its noise."""
        solved = np.multiply(rows.swapaxes(1, 2), weights[..., None], order="C")
        tridiagonal.solve(pivots, gains, solved.reshape(*self.shape, -1), np.zeros(self.shape))
        return (rows - solved.swapaxes(1, 2)) * weights[:, None]

    def across(self, within: Within, values: Values) -> Across:
        *_, pulls, precision = within.kept
        if self.alpha is None:
            return Across(Information(within.grams, pulls[:, :0], self.count), 0.0, None)
        _, times, regions = self.shape
        if self.alpha.times < times:
            precision = np.triu(precision) + np.triu(precision, 1).T
            precision = precision.reshape(times, regions, times, regions).sum(axis=(0, 2))
        entries, log_prior = self.alpha.entries(values)
        total = np.bincount(self.alpha.flat_places, entries, precision.size).reshape(
            precision.shape
        )
        total += precision
        factor, log_posterior = cholesky(total.T)
        information = Information(within.grams, self._whiten(factor, pulls), self.count)
        return Across(information, log_prior - log_posterior, factor)

    def _whiten(self, factor: Floats, pulls: Floats) -> Floats:
        if pulls.shape[1] > len(factor):  # u is the same at all times
            pulls = pulls.reshape(len(pulls), -1, len(factor)).sum(axis=1)
        return np.asarray(blas.dtrsm(1.0, factor, pulls.T, lower=1).T)

    def draw(
        self, within: Within, across: Across, residuals: Floats, normals: Normals
    ) -> tuple[Floats, Floats]:
        pivots, gains, *_ = within.kept
        alpha = np.zeros(self.shape[1:])
        if self.alpha is not None:
            pull = self._left(residuals[:, None], within.weights, pivots, gains).sum(axis=0)
            whitened = self._whiten(across.factor, pull)[0] + normals((len(across.factor),))
            own = lapack.dtrtrs(across.factor, whitened, lower=1, trans=1)[0]
            alpha += own.reshape(self.alpha.times, -1)
        delta = (within.weights * (residuals - alpha.ravel())).reshape(*self.shape, 1)
        shocks = np.linalg.cholesky(pivots) @ normals(delta.shape)
        tridiagonal.solve(pivots, gains, delta, shocks.reshape(self.shape))
        return alpha, delta[..., 0]


class Rotation(Elimination):
    """If all strata have the same weights, their mean and their contrasts are independent.

    The mean holds alpha and the mean of delta. Every contrast holds only delta's, so one factor
    serves them all. `is_steady` says that the weights are also the same at all times.
    """

    def __init__(self, *form: Any, is_steady: bool) -> None:
        super().__init__(*form)
        self.contrast = self._band(self.delta, is_steady=is_steady)
        self.mean = self._band(self.alpha, self.delta, is_steady=is_steady)

    @property
    def cost(self) -> float:
        return self.mean.cost + self.contrast.cost

    def within(self, columns: Floats, weights: Floats, values: Values) -> Within:
        (strata, _, cells), count = columns.shape, self.count
        factor = self.contrast.factorise(weights[0].reshape(self.shape[1:]), values)
        # The columns of a stratum's own coefficients are the same in all strata.
        distinct = np.concatenate([columns[0, :count], columns[:, count:].reshape(-1, cells)])
        pulls = distinct * weights[0]
        whitened = factor.whiten(pulls)
        products = pulls @ distinct.T - whitened @ whitened.T
        which = np.arange(count, len(distinct)).reshape(strata, -1)
        which = np.hstack([np.tile(np.arange(count), (strata, 1)), which])
        averaging = np.eye(len(distinct))[which].mean(axis=0)
        kept = factor, averaging @ pulls, averaging @ whitened
        grams = products[which[:, :, None], which[:, None]]
        return Within(weights, grams, (strata - 1) * factor.log_ratio, kept)

    def across(self, within: Within, values: Values) -> Across:
        strata, (_, pulls, by_delta) = self.shape[0], within.kept
        weights = strata * within.weights[0].reshape(self.shape[1:])
        factor = self.mean.factorise(weights, values, strata if self.delta else 1)
        by_both = factor.whiten(strata * pulls)
        explained = by_both @ by_both.T
        # What alpha explains beyond delta is singular, and its rows have their own units.
        sizes = np.sqrt(explained.diagonal())[:, None] + np.finfo(float).tiny ** 0.25
        beyond = (explained - strata * by_delta @ by_delta.T) / sizes / sizes.T
        strengths, vectors = np.linalg.eigh(beyond)
        root = sizes * vectors * np.sqrt(np.maximum(strengths, 0))
        root = np.vstack([np.tile(root[: self.count] / strata, (strata, 1)), root[self.count :]])
        return Across(Information(within.grams, root, self.count), factor.log_ratio, factor)

    def draw(
        self, within: Within, across: Across, residuals: Floats, normals: Normals
    ) -> tuple[Floats, Floats]:
        pulls, delta = within.weights * residuals, np.zeros(self.shape)
        means = self.mean.draw(across.factor, pulls.sum(axis=0, keepdims=True), normals)
        if self.delta is not None:
            (delta,) = self.contrast.draw(within.kept[0], pulls, normals)
            delta += means[-1] - delta.mean(axis=0)
        return means[0][0] if self.alpha else np.zeros(self.shape[1:]), delta
