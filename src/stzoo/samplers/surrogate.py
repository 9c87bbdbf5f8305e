"""A cheap stand-in for the posterior of a few scalars, learnt from the proposals of tuning.

It is a product of Student's t along the posterior's axes, times the exponential of a polynomial that
corrects their skew and their bends. The correction is bounded, so the tails stay those of the t. It
only shapes proposals, so a poor stand-in costs time and never exactness.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from stzoo.samplers.kernels.numerics import Floats, Ints

_DEGREES = 3  # of freedom: a variance near zero has a long tail on the log scale
_CANDIDATES = 48
_PAIRS_A_TERM = 2.5
_RIDGE, _NOISE = 0.3, 0.4  # the regression's penalty, and the sd of its errors
_LARGEST = 3.0  # correction, which is zero at the centre


@cache
def _monomials(size: int, degree: int) -> Ints:
    """The factors of each, on (factor, monomial). The index `size` stands for a factor of one."""
    return np.array(list(combinations_with_replacement(range(size + 1), degree))[:-1]).T


def _terms(standard: Floats, degree: int) -> Floats:
    factors = np.ones((standard.shape[1] + 1, len(standard)))
    factors[:-1] = np.arcsinh(standard.T / 2)
    return factors[_monomials(standard.shape[1], degree)].prod(axis=0).T


def _log_t(standard: Floats) -> Floats:
    return -0.5 * (_DEGREES + 1) * np.log1p(standard**2 / _DEGREES).sum(axis=1)


class _Polynomial(NamedTuple):
    degree: int
    coefficients: Floats
    doubt: Floats  # a root of their covariance

    def __call__(self, standard: Floats) -> Floats:
        """One standard error too high, since a chain sticks where the stand-in is too low."""
        terms = _terms(standard, self.degree)
        errors = np.sqrt(((terms @ self.doubt) ** 2).sum(axis=1))
        return np.clip(terms @ self.coefficients + errors, -_LARGEST, _LARGEST)


@dataclass(frozen=True)
class Surrogate:
    centre: Floats
    root: Floats  # the Cholesky factor of the posterior's covariance
    correction: _Polynomial | None = None

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> Self:
        ridge = np.diag(1e-4 * np.diag(covariance) + 1e-12)
        return cls(centre, np.linalg.cholesky(covariance + ridge))

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(self.root).T

    def _standard(self, positions: Floats) -> Floats:
        return (positions - self.centre) @ self._whitening

    def corrected(self, olds: Floats, news: Floats, log_ratios: Floats) -> Self:
        """By ridge regression on the posterior's log ratios between pairs of positions."""
        olds, news, size = self._standard(olds), self._standard(news), len(self.centre)
        degrees = [d for d in (2, 3, 4) if _PAIRS_A_TERM * math.comb(size + d, d) <= len(olds)]
        if not degrees:
            return self
        excess = log_ratios - (_log_t(news) - _log_t(olds))
        # How far below the rest a hopeless proposal lay is of no interest.
        weights = 1 / (1 + (excess / 3) ** 2) / (1 + (log_ratios / 10) ** 2)
        terms = (_terms(news, degrees[-1]) - _terms(olds, degrees[-1])) * weights[:, None]
        gram = terms.T @ terms + _RIDGE * np.eye(terms.shape[1])
        root = np.linalg.inv(np.linalg.cholesky(gram)).T
        coefficients = root @ (root.T @ (terms.T @ (excess * weights)))
        return replace(self, correction=_Polynomial(degrees[-1], coefficients, _NOISE * root))

    def propose(self, position: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """A new position that does not depend on this one, and the log of the Hastings ratio.

        It is one of many draws from the t, picked by their corrections: a multiple-try proposal.
        """
        standard = rng.standard_t(_DEGREES, (1 + _CANDIDATES, len(position)))
        standard[0] = self._standard(position)
        corrections = self.correction(standard) if self.correction else np.zeros(len(standard))
        chosen = 1 + np.argmax(corrections[1:] + rng.gumbel(size=_CANDIDATES))
        old, new = (_log_t(standard) + corrections)[[0, chosen]]
        weights = np.exp(corrections)
        forward, backward = weights.sum() - weights[[0, chosen]]
        return self.centre + self.root @ standard[chosen], old - new + math.log(forward / backward)
