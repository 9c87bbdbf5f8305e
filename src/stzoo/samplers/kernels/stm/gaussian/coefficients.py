"""The last elimination: each stratum's own coefficients, and those that the strata share.

A stratum's *columns* are those of its own coefficients, then those of the common ones, and last
the response. Over all strata, every stratum's own come first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...numerics import Floats, Ints
from .bands import Normals
from .priors import cholesky

_FEW = 200  # coefficients, for which one dense factor is the quickest


def over_all_strata(rows: Floats, count: int) -> Floats:
    """From (stratum, column, ...): the first `count` of each stratum, and the sums of the rest."""
    own = rows[:, :count].reshape(len(rows) * count, *rows.shape[2:])
    return np.concatenate([own, rows[:, count:].sum(axis=0)])


@dataclass(frozen=True)
class Information:
    """The columns' cross products under the precision of the fields plus the noise.

    They are those of `grams`, which leave alpha out, less ``explained @ explained.T``.
    """

    grams: Floats  # (stratum, column, column)
    explained: Floats  # (column over all strata, any)
    count: int  # of a stratum's own coefficients

    @property
    def is_small(self) -> bool:
        return len(self.explained) <= max(_FEW, self.explained.shape[1])

    @cached_property
    def own(self) -> Ints:
        return np.arange(len(self.grams) * self.count).reshape(len(self.grams), self.count)

    @cached_property
    def dense(self) -> Floats:
        """Only its lower triangle is complete."""
        matrix, count, own = -(self.explained @ self.explained.T), self.count, self.own
        matrix[own[:, :, None], own[:, None]] += self.grams[:, :count, :count]
        matrix[own.size :] += over_all_strata(self.grams[:, :, count:], count).T
        return matrix


class Precisions(NamedTuple):
    """The coefficients' prior, whose mean is zero. A flat one has no precision."""

    own: Floats  # (stratum, coefficient, coefficient)
    common: Floats
    log_determinant: float  # of the proper part


class Coefficients(NamedTuple):
    """Their posterior. Unless there are few, the strata's own are eliminated one by one.

    What alpha explains then enters through auxiliary standard normal variables, which come first
    in `factor`. The work is linear in the number of strata.
    """

    #: The log determinant of the prior's precision less the posterior's, less the sum of squares.
    twice_log_likelihood: float
    factor: Floats  # its last row is the response's
    roots: Floats | None  # the inverses of the strata's Cholesky factors
    couplings: Floats | None  # those times the strata's links to the variables of `factor`


def integrate(information: Information, prior: Precisions) -> Coefficients:
    count, grams, own = information.count, information.grams, information.own
    log_ratio, roots, couplings = prior.log_determinant, None, None
    if information.is_small:
        matrix = information.dense.copy()
        matrix[own[:, :, None], own[:, None]] += prior.own
    else:
        roots = np.linalg.inv(np.linalg.cholesky(grams[:, :count, :count] + prior.own))
        log_ratio += 2 * np.log(np.diagonal(roots, 0, 1, 2)).sum()
        explained, auxiliary = information.explained, information.explained.shape[1]
        links = explained[: own.size].reshape(*own.shape, auxiliary)
        couplings = roots @ np.concatenate([links, grams[:, :count, count:]], axis=2)
        flat = couplings.reshape(own.size, couplings.shape[2])
        matrix = -(flat.T @ flat)
        matrix[range(auxiliary), range(auxiliary)] += 1
        matrix[auxiliary:, :auxiliary] += explained[own.size :]
        matrix[auxiliary:, auxiliary:] += grams[:, count:, count:].sum(axis=0)
    common = slice(-1 - len(prior.common), -1)
    matrix[common, common] += prior.common
    # The response's pivot is the sum of squares that is left, which may be zero.
    padding = 1 + grams[:, -1, -1].sum()
    matrix[-1, -1] += padding
    factor, log_determinant = cholesky(matrix)
    pivot = factor[-1, -1] ** 2
    twice = log_ratio - log_determinant + np.log(pivot) - (pivot - padding)
    return Coefficients(float(twice), factor, roots, couplings)


def draw(information: Information, posterior: Coefficients, normals: Normals) -> Floats:
    """On (stratum, column). Each row has the common coefficients too, and -1 for the response."""
    _, factor, roots, couplings = posterior
    own, columns = information.own, information.grams.shape[1]
    shocks = np.append(normals((len(factor) - 1,)), -factor[-1, -1])
    drawn = lapack.dtrtrs(factor, shocks, lower=1, trans=1)[0]
    if roots is None or couplings is None:
        each = drawn[own]
    else:
        each = np.einsum("gji,gj->gi", roots, normals(own.shape) - couplings @ drawn)
    return np.hstack([each, np.tile(drawn[information.count - columns :], (len(own), 1))])
