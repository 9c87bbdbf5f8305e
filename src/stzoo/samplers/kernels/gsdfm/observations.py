"""The families of observations, and the normal pseudo-observations that allow conditional draws.

They replace each cell's log likelihood by slope theta - curvature theta^2 / 2. That is exact for
the normal family, and for the binomial given Polya-Gamma draws. Otherwise it is the expansion at a
reference that tuning chose, and a Metropolis-Hastings test on the remainder makes up for it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics import Rng
from . import polya_gamma
from .scalar import Scalar

_MOST_TRIALS = 8  # on average. An exact Polya-Gamma draw costs as much as its trials


class PseudoObservations(NamedTuple):
    slope: np.ndarray
    curvature: np.ndarray


@dataclass(frozen=True)
class Observations:
    """Arrays are on (time, site), and zero where a cell is missing."""

    family: str
    y: np.ndarray
    size: np.ndarray  # trials or exposure; else 1

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.size))

    @cached_property
    def is_exact(self) -> bool:
        is_logistic = self.family in ("bernoulli", "binomial")
        few_trials = is_logistic and self.size.sum() <= _MOST_TRIALS * self.count
        return bool(self.family == "normal" or few_trials or not self.count)

    def rough_theta(self) -> np.ndarray:
        """Each cell's own estimate."""
        if self.family == "normal":
            return self.y
        if self.family == "poisson":
            return np.log((self.y + 0.5) / np.where(self.size > 0, self.size, 1))
        if self.family == "gamma":
            return np.log(np.where(self.size > 0, self.y, 1))
        return np.log((self.y + 0.5) / (self.size - self.y + 0.5))

    def pseudo(
        self, theta: np.ndarray, reference: np.ndarray, dispersion: float, rng: Rng
    ) -> PseudoObservations:
        """`dispersion` is the normal's sigma2, or the gamma's shape."""
        y, size = self.y, self.size
        if self.family == "normal":
            return PseudoObservations(y / dispersion, size / dispersion)
        if self.is_exact:
            return PseudoObservations(
                y - size / 2, polya_gamma.draw(size.ravel(), theta.ravel(), rng).reshape(y.shape)
            )
        reference = reference * (size > 0)
        if self.family == "poisson":
            curvature = size * np.exp(reference)
            gradient = y - curvature
        elif self.family == "gamma":
            curvature = dispersion * y * np.exp(-reference)
            gradient = curvature - dispersion * size
        else:
            chance = special.expit(reference)
            gradient, curvature = y - size * chance, size * chance * (1 - chance)
        return PseudoObservations(gradient + curvature * reference, curvature)

    def log_likelihood(self, theta: np.ndarray, dispersion: float) -> np.ndarray:
        """By time, up to a constant, for any family but the normal."""
        y, size, theta = self.y, self.size, theta * (self.size > 0)
        if self.family == "poisson":
            true = y * theta - size * np.exp(theta)
        elif self.family == "gamma":
            true = -dispersion * (theta + y * np.exp(-theta))
        else:
            true = y * theta - size * (np.maximum(theta, 0) + np.log1p(np.exp(-abs(theta))))
        return np.asarray(true.sum(axis=1))

    def remainder(
        self, theta: np.ndarray, pseudo: PseudoObservations, dispersion: float
    ) -> np.ndarray:
        """By time: the log likelihood less that of the pseudo-observations, up to a constant."""
        theta = theta * (self.size > 0)
        quadratic = (theta * (pseudo.slope - pseudo.curvature * theta / 2)).sum(axis=1)
        return np.asarray(self.log_likelihood(theta, dispersion) - quadratic)

    def update_dispersion(self, dispersion: Scalar, theta: np.ndarray, rng: Rng) -> Scalar:
        if not dispersion.is_free:
            return dispersion
        count, seen = self.count, self.size > 0
        if self.family == "normal":
            squares = float(((self.y - theta)[seen] ** 2).sum())

            def log_likelihood(x: float) -> float:
                return -0.5 * float(count * np.log(x) + squares / x)
        else:
            log_ratio = np.log(self.y[seen]) - theta[seen]
            fit = float((log_ratio - np.exp(log_ratio)).sum())

            def log_likelihood(x: float) -> float:
                return float(count * (x * np.log(x) - special.gammaln(x)) + x * fit)

        return dispersion.walked(log_likelihood, 4 / np.sqrt(count + 2), rng, steps=6)
