"""The prior precisions of STM's fields and paths. Symbols are those of `stzoo.STM`.

A field is flattened over time and then region. Its precision is a list of entries, on both sides of
the diagonal, and entries in the same place add up.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...numerics import Floats, Ints
from ..field import ADDITIVE, FROM_ZERO, RANDOM_WALK, SEPARABLE

#: The scalars by name. One that a form lacks is zero.
Values = Mapping[str, Any]
Places = tuple[Ints, Ints]  # rows and columns


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """The lower factor, and the matrix's log determinant. Only its lower triangle is read.

    A matrix in Fortran's order is overwritten.
    """
    factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError
    return factor, 2 * float(np.log(factor.diagonal()).sum())


def inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix, with the log determinant of that inverse."""
    factor, log_determinant = cholesky(matrix)
    root = lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root, -log_determinant


def autoregression(times: int, phi: float, first: float, step: float) -> tuple[Floats, float]:
    """The precision of an AR(1) with these variances of its first value and of a step."""
    if not min(first, step) > 0:
        raise np.linalg.LinAlgError
    precision = np.zeros((times, times))
    flat = precision.reshape(-1)
    flat[:: times + 1] = (1 + phi * phi) / step
    flat[1 :: times + 1] = flat[times :: times + 1] = -phi / step
    flat[-1] = 1 / step
    flat[0] = 1 / first + (times > 1) * phi * phi / step
    return precision, -math.log(first) - (times - 1) * math.log(step)


def steps_covariance(times: int, omega2_level: Any, omega2_slope: Any, damping: Any) -> Any:
    """Of a level's steps: white noise, plus a stationary AR(1) slope. NumPy or PyTensor."""
    lags = abs(np.arange(times)[:, None] - np.arange(times))
    return omega2_level * np.eye(times) + omega2_slope / (1 - damping**2) * damping**lags


def level_precision(times: int, values: Values) -> tuple[Floats, float]:
    """Of a path that leaves zero just before its first time."""
    scalars = values["omega2_level"], values["omega2_slope"], values["damping"]
    precision, log_determinant = inverse(steps_covariance(times, *scalars))
    precision[:-1] -= precision[1:].copy()
    precision[:, :-1] -= precision[:, 1:].copy()
    return precision, log_determinant


@dataclass(frozen=True)
class Space:
    """The CAR precision Q = M^-1 - rho (W + diag(loops))."""

    degrees: Floats  # the diagonal of M^-1
    loops: Floats
    ends: Ints  # (edge, 2)
    weights: Floats
    eigenvalues: Floats  # of M (W + diag(loops))
    order: Ints  # of the regions, which keeps Q a narrow band

    @cached_property
    def places(self) -> Places:
        own, (one, other) = np.arange(len(self.degrees)), self.ends.T
        return np.concatenate([own, one, other]), np.concatenate([own, other, one])

    def entries(self, rho: float) -> tuple[Floats, float]:
        """Those at `places`, and the log determinant."""
        pivots = self.degrees * (1 - rho * self.eigenvalues)
        if not pivots.min() > 0:
            raise np.linalg.LinAlgError
        own, linked = self.degrees - rho * self.loops, -rho * self.weights
        return np.concatenate([own, linked, linked]), float(np.log(pivots).sum())

    def dense(self, rho: float) -> tuple[Floats, float]:
        matrix = np.zeros((len(self.degrees),) * 2)
        matrix[self.places], log_determinant = self.entries(rho)
        return matrix, log_determinant


@dataclass(frozen=True)
class Field:
    """A field whose precision is the Kronecker product of one over time and Q."""

    space: Space
    #: The names of its scale, rho and phi.
    names: tuple[str, str, str]
    #: On (time, own time). It is the identity, or for the additive form's u a column of ones.
    loadings: Floats
    kind: int = SEPARABLE

    @property
    def times(self) -> int:
        return self.loadings.shape[1]

    @property
    def is_reversible(self) -> bool:
        """Whether it has the same distribution with time running backwards."""
        return self.kind in (SEPARABLE, ADDITIVE)

    @cached_property
    def links(self) -> Places:
        """The pairs of times between which the precision is not zero."""
        times = np.arange(self.times)
        rows, columns = np.nonzero(abs(times[:, None] - times) <= 1)
        return rows, columns

    def over_time(self, values: Values) -> tuple[Floats, float]:
        """The precision over time, which carries the scale, and its log determinant."""
        scale, _, phi = (values[name] for name in self.names)
        if self.kind in (RANDOM_WALK, FROM_ZERO):
            return autoregression(
                self.times, 1.0 if self.kind == RANDOM_WALK else phi, scale, scale
            )
        return autoregression(self.times, phi, scale, scale * (1 - phi * phi))

    def places(self, links: Places | None = None) -> Places:
        regions = len(self.space.degrees)
        rows, columns = (
            (regions * times[:, None] + places).ravel()
            for times, places in zip(links or self.links, self.space.places, strict=True)
        )
        return rows, columns

    @cached_property
    def flat_places(self) -> Ints:
        """In the dense matrix."""
        rows, columns = self.places()
        return rows * self.times * len(self.space.degrees) + columns

    def entries(
        self, values: Values, basis: Floats | None = None, links: Places | None = None
    ) -> tuple[Floats, float]:
        """Those at `places`, and the log determinant. An orthogonal `basis` has its own `links`."""
        over_time, of_time = self.over_time(values)
        if basis is not None:
            over_time = basis.T @ over_time @ basis
        over_space, of_space = self.space.entries(values[self.names[1]])
        entries = over_time[links or self.links][:, None] * over_space
        return entries.ravel(), len(self.space.degrees) * of_time + self.times * of_space

    def log_density_of(self, fields: Floats) -> Callable[[Values], float]:
        """Of one such field or several, as a function of the scalars and up to a constant."""
        flat, (rows, columns) = (
            fields.reshape(-1, self.times * len(self.space.degrees)),
            self.places(),
        )
        products = (flat[:, rows] * flat[:, columns]).sum(axis=0)

        def log_density(values: Values) -> float:
            entries, log_determinant = self.entries(values)
            return float(len(flat) * log_determinant - entries @ products) / 2

        return log_density


class RegionalField(Field):
    """With a phi for each region, the first time has a dense precision of its own."""

    def places(self, links: Places | None = None) -> Places:
        first = np.indices((len(self.space.degrees),) * 2).reshape(2, -1)
        rows, columns = np.hstack([super().places(), first])
        return rows, columns

    def entries(
        self, values: Values, basis: Floats | None = None, links: Places | None = None
    ) -> tuple[Floats, float]:
        omega2, rho, phi = (values[name] for name in self.names)
        (rows, columns), regions = self.space.places, len(self.space.degrees)
        phi = np.broadcast_to(phi, regions)
        covariance = omega2 * inverse(self.space.dense(rho)[0])[0]
        first, of_first = inverse(covariance / (1 - np.outer(phi, phi)))
        step, of_step = self.space.entries(rho)
        row, column = (times[:, None] for times in self.links)
        entries = (row == column) * ((row > 0) + (row < self.times - 1) * phi[rows] * phi[columns])
        entries -= (row > column) * phi[columns] + (row < column) * phi[rows]
        log_determinant = of_first + (self.times - 1) * (of_step - regions * math.log(omega2))
        return np.append(entries * step / omega2, first), log_determinant
