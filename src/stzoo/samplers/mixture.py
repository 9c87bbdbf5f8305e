"""A mixture of multivariate t distributions, fitted to draws so as to propose more of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

_DEGREES = 20  # of freedom; with fewer, in many dimensions most proposals miss the typical set
_K_MEANS_STEPS, _EM_STEPS = 4, 6
_FEWEST = 5  # draws that keep a component
_SHRINKAGE = 0.3  # a covariance's diagonal counts as this many draws for each coordinate
_EVEN_SHARE = 0.2  # of the weight, so that a mode which the draws neglect is still proposed


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray
    centres: np.ndarray  # (component, coordinate)
    factors: np.ndarray  # the Cholesky factors of the scale matrices

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.ascontiguousarray(np.linalg.inv(self.factors).transpose(0, 2, 1))

    def _log_terms(self, x: np.ndarray) -> np.ndarray:
        white = (x - self.centres[:, None]) @ self._whitening
        squares = np.einsum("kij,kij->ki", white, white)
        heights = np.log(self.weights) - np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return heights[:, None] - 0.5 * (_DEGREES + x.shape[1]) * np.log1p(squares / _DEGREES)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Of each row, up to a constant."""
        return np.logaddexp.reduce(self._log_terms(x), axis=0)

    def responsibilities(self, x: np.ndarray) -> np.ndarray:
        """On (component, row)."""
        return special.softmax(self._log_terms(x), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.weights), count, p=self.weights)
        shocks = rng.standard_normal((count, self.centres.shape[1]))
        shocks *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.centres[which] + np.einsum("ijk,ik->ij", self.factors[which], shocks)

    def log_marginals(self, x: np.ndarray) -> np.ndarray:
        """Of each coordinate of one point, on its own, up to a constant."""
        scales = np.linalg.norm(self.factors, axis=2)
        tails = np.log1p(((x - self.centres) / scales) ** 2 / _DEGREES)
        terms = np.log(self.weights[:, None] / scales) - 0.5 * (_DEGREES + 1) * tails
        return np.logaddexp.reduce(terms, axis=0)

    def widened(self, scale: float) -> "Mixture":
        """With half of the weight on a further, round component."""
        return Mixture(
            np.append(self.weights, 1.0) / 2,
            np.vstack([self.centres, self.weights @ self.centres]),
            np.vstack([self.factors, scale * np.eye(self.centres.shape[1])[None]]),
        )

    def weighted_for(self, x: np.ndarray) -> Self:
        """The same components, with the shares that they have of these draws."""
        mixture = self
        for _ in range(_EM_STEPS):
            shares = mixture.responsibilities(x).mean(axis=1)
            mixture = replace(self, weights=(1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares))
        return mixture

    def within_factor(self) -> np.ndarray:
        """The Cholesky factor of the components' mean scale matrix."""
        scales = self.factors @ self.factors.transpose(0, 2, 1)
        return np.linalg.cholesky(np.tensordot(self.weights, scales, 1))


def far_apart(x: np.ndarray, count: int) -> np.ndarray:
    """The indices of `count` rows, each the farthest from those before it."""
    chosen, nearest = [0], np.full(len(x), np.inf)
    for _ in range(count - 1):
        nearest = np.minimum(nearest, ((x - x[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def fit_mixture(
    x: np.ndarray, scores: np.ndarray, centres: np.ndarray, unit: np.ndarray
) -> Mixture:
    """By k-means from `centres` and then EM. `scores` are the log density's gradients at `x`.

    `unit` is each coordinate's rough scale within a mode.
    """
    x, scores, centres = x / unit, scores * unit, centres / unit
    for _ in range(_K_MEANS_STEPS):
        labels = np.argmin((centres**2).sum(axis=1) - 2 * x @ centres.T, axis=1)
        shares = 1.0 * (labels == np.unique(labels)[:, None])
        centres = shares @ x / shares.sum(axis=1, keepdims=True)
    for _ in range(_EM_STEPS):
        shares = shares[shares.sum(axis=1) >= _FEWEST]
        sizes = shares.sum(axis=1)
        scales = [_scale(_covariance(x, own), _covariance(scores, own)) for own in shares]
        fit = Mixture(sizes / sizes.sum(), shares @ x / sizes[:, None], np.linalg.cholesky(scales))
        shares = fit.responsibilities(x)
    return Mixture(fit.weights, fit.centres * unit, fit.factors * unit[:, None])


def _covariance(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    x, shares = x[shares > 1e-3], shares[shares > 1e-3]
    centred, extra = x - shares @ x / shares.sum(), _SHRINKAGE * x.shape[1]
    squares = (centred.T * shares) @ centred
    diagonal = squares.diagonal() / shares.sum() + 1e-3  # a chain may have stood still
    return (squares + extra * np.diag(diagonal)) / (shares.sum() + extra)


def _scale(of_draws: np.ndarray, of_scores: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of the scores'.

    For a normal their sampling errors cancel, so a mode needs far fewer draws.
    """
    factor = np.linalg.cholesky(of_scores)
    values, vectors = np.linalg.eigh(factor.T @ of_draws @ factor)
    half = np.linalg.solve(factor.T, vectors) * np.maximum(values, 1e-8) ** 0.25
    return half @ half.T
