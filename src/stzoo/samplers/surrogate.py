"""A cheap stand-in for the posterior of a few scalars, learnt from the proposals of tuning.

The scalars are standardised. The stand-in is a product of Student's t, times the exponential of a
polynomial that corrects their skew and their bends. The correction is bounded, so the tails stay
those of the t. It only shapes proposals, so a poor one costs time and never exactness.
"""

import math
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from stzoo.samplers.kernels.numerics import Floats, Ints

_DEGREES = 3  # of freedom: a variance near zero has a long tail on the log scale
_CANDIDATES = 48
_RIDGE, _NOISE = 0.05, 0.2  # the regression's penalty, and the sd of its errors
_CROSS = 5.0  # a factor on that penalty, for each further scalar in a higher interaction
_LEAST, _MOST = -2.5, 4.0  # of the correction, which is zero at the centre
_MOST_TERMS = 250


@cache
def _monomials(size: int, degree: int) -> Ints:
    """The factors of each, on (factor, monomial). The index `size` stands for a factor of one."""
    return np.array(list(combinations_with_replacement(range(size + 1), degree))[:-1]).T


def _penalties(size: int, degree: int) -> Floats:
    """Of the ridge regression. Interactions beyond a correlation are expected to be small."""
    factors = [[at for at in monomial if at < size] for monomial in _monomials(size, degree).T]
    return np.array([_RIDGE * _CROSS ** ((len(set(x)) - 1) * (len(x) > 2)) for x in factors])


def _terms(points: Floats, degree: int) -> Floats:
    factors = np.ones((points.shape[1] + 1, len(points)))
    factors[:-1] = np.arcsinh(points.T / 2)
    return factors[_monomials(points.shape[1], degree)].prod(axis=0).T


def _log_t(points: Floats) -> Floats:
    return -0.5 * (_DEGREES + 1) * np.log1p(points**2 / _DEGREES).sum(axis=1)


class Surrogate(NamedTuple):
    """Of degree zero, it has no correction."""

    degree: int = 0
    coefficients: Floats = np.zeros(0)
    doubt: Floats = np.zeros((0, 0))  # a root of their covariance

    @classmethod
    def fitted(cls, olds: Floats, news: Floats, log_ratios: Floats) -> Self:
        """By ridge regression on the posterior's log ratios between pairs of points."""
        count, size = olds.shape
        degrees = [d for d in (2, 3, 4) if math.comb(size + d, d) <= min(count, _MOST_TERMS)]
        if not degrees:
            return cls()
        excess = log_ratios - (_log_t(news) - _log_t(olds))
        # How far below the rest a hopeless proposal lay is of no interest.
        weights = 1 / (1 + (excess / 3) ** 2) / (1 + (log_ratios / 10) ** 2)
        terms = (_terms(news, degrees[-1]) - _terms(olds, degrees[-1])) * weights[:, None]
        gram = terms.T @ terms + np.diag(_penalties(size, degrees[-1]))
        root = np.linalg.inv(np.linalg.cholesky(gram)).T
        return cls(degrees[-1], root @ (root.T @ (terms.T @ (excess * weights))), _NOISE * root)

    def _correction(self, points: Floats) -> Floats:
        """One standard error too high, since a chain sticks where the stand-in is too low."""
        if not self.degree:
            return np.zeros(len(points))
        terms = _terms(points, self.degree)
        errors = np.sqrt(((terms @ self.doubt) ** 2).sum(axis=1))
        return np.logaddexp(np.minimum(terms @ self.coefficients + errors, _MOST), _LEAST)

    def propose(self, point: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """A new point that does not depend on this one, and the log of the Hastings ratio.

        It is one of many draws from the t, picked by their corrections: a multiple-try proposal.
        """
        points = rng.standard_t(_DEGREES, (1 + _CANDIDATES, len(point)))
        points[0] = point
        corrections = self._correction(points)
        chosen = 1 + int(np.argmax(corrections[1:] + rng.gumbel(size=_CANDIDATES)))
        old, new = (_log_t(points) + corrections)[[0, chosen]]
        weights = np.exp(corrections)
        forward, backward = weights.sum() - weights[[0, chosen]]
        return points[chosen], old - new + math.log(forward / backward)
