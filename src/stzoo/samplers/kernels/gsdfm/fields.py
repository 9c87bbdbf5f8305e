"""Gaussian fields over the sites: the prior of a factor's loadings, and its updates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.spatial.distance import squareform

from ..numerics import Rng, accept
from .scalar import Scalar, step_of

#: Added to a correlation matrix's diagonal, so that two sites can be at one place.
NUGGET = 1e-6


def correlation(kernel: str, scaled: Any, smoothness: Any, library: Any = None) -> Any:
    """At distances above zero, over the range. `library` has PyTensor's functions, for a graph."""
    exp, minimum, kv, gamma = library or (np.exp, np.minimum, special.kv, special.gamma)
    if kernel == "exponential":
        return exp(-scaled)
    if kernel == "power_exponential":
        return exp(-(scaled**smoothness))
    if kernel == "spherical":
        near = minimum(scaled, 1.0)
        return 1 - 1.5 * near + 0.5 * near**3
    scaled = minimum(scaled, 700.0)
    if library is None and smoothness == 1:  # ten times as fast
        return scaled * special.k1(scaled)
    return minimum(
        2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled), 1.0
    )


def correlations(kernel: str, distance: np.ndarray, phi: float, smoothness: float) -> np.ndarray:
    """At any distances, without the nugget."""
    is_apart = distance > 0
    return np.where(
        is_apart, correlation(kernel, np.where(is_apart, distance, 1) / phi, smoothness), 1.0
    )


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """NaN if there is none, which rejects a proposal."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return np.asarray(factor * np.nan if failed else factor)


def solve(factor: np.ndarray, side: np.ndarray, transposed: bool = False) -> np.ndarray:
    if not len(factor):
        return side
    return np.asarray(lapack.dtrtrs(factor, side, lower=True, trans=int(transposed))[0])


@dataclass(frozen=True)
class GaussianProcess:
    """What fields of one kind share. Their mean is `design` times zeta, which is normal."""

    kernel: str
    distances: np.ndarray  # condensed, as SciPy has them
    design: np.ndarray
    zeta_mean: np.ndarray
    zeta_sd: np.ndarray  # zero if it is fixed

    @cached_property
    def mean(self) -> np.ndarray:
        return np.asarray(self.design @ self.zeta_mean)

    @cached_property
    def of_zeta(self) -> np.ndarray:
        """The covariance that zeta adds once it is integrated out."""
        return np.asarray(self.design * self.zeta_sd**2 @ self.design.T)

    def correlation(self, phi: Scalar, smoothness: Scalar) -> np.ndarray:
        matrix = squareform(
            correlations(self.kernel, self.distances, phi.value, smoothness.value), checks=False
        )
        np.fill_diagonal(matrix, 1 + NUGGET)
        return np.asarray(matrix)


@dataclass(frozen=True)
class Field:
    """The prior of one column of loadings, with zeta integrated out."""

    process: GaussianProcess
    tau2: Scalar
    phi: Scalar
    smoothness: Scalar
    correlation: np.ndarray

    @classmethod
    def of(cls, process: GaussianProcess, tau2: Scalar, phi: Scalar, smoothness: Scalar) -> "Field":
        return cls(process, tau2, phi, smoothness, process.correlation(phi, smoothness))

    @cached_property
    def factor(self) -> np.ndarray:
        return cholesky(self.tau2.value * self.correlation + self.process.of_zeta)

    def whiten(self, loadings: np.ndarray) -> np.ndarray:
        return solve(self.factor, loadings - self.process.mean)

    def log_density(self, loadings: np.ndarray) -> float:
        """With the priors of its parameters."""
        white, priors = self.whiten(loadings), (self.tau2, self.phi, self.smoothness)
        own = -np.log(self.factor.diagonal()).sum() - white @ white / 2
        return float(own) + sum(scalar.log_prior() for scalar in priors)

    def draw(self, rng: Rng) -> np.ndarray:
        return np.asarray(self.process.mean + self.factor @ rng.standard_normal(len(self.factor)))

    def draw_given(self, slope: np.ndarray, curvature: np.ndarray, rng: Rng) -> np.ndarray:
        """Times each site's exp(slope x - curvature x^2 / 2)."""
        mean, factor = self.process.mean, self.factor
        inner = cholesky(np.eye(len(mean)) + factor.T * curvature @ factor)
        white = solve(inner, factor.T @ (slope - curvature * mean)) + rng.standard_normal(len(mean))
        return np.asarray(mean + factor @ solve(inner, white, transposed=True))

    def draw_zeta(self, loadings: np.ndarray, rng: Rng) -> np.ndarray:
        process, factor = self.process, cholesky(self.tau2.value * self.correlation)
        design = solve(factor, process.design * process.zeta_sd)
        inner = cholesky(np.eye(design.shape[1]) + design.T @ design)
        white = solve(inner, design.T @ solve(factor, loadings - process.mean))
        white = white + rng.standard_normal(len(white))
        return np.asarray(
            process.zeta_mean + process.zeta_sd * solve(inner, white, transposed=True)
        )

    def updated(self, loadings: np.ndarray, rng: Rng) -> "Field":
        """Metropolis steps. The data fix tau2 over a power of phi, so phi moves along with it."""
        own, current, size = self, self.log_density(loadings), 3 / np.sqrt(len(loadings))
        proposals = []
        if self.tau2.is_free:
            proposals.append(lambda f: replace(f, tau2=f.tau2.moved(step_of(size, rng))))
        if self.phi.is_free:
            proposals.append(lambda f: f._with_range(step_of(0.6, rng), 2 * rng.random()))
        if self.smoothness.is_free:
            proposals.append(
                lambda f: Field.of(f.process, f.tau2, f.phi, f.smoothness.moved(step_of(size, rng)))
            )
        for propose in proposals:
            new = propose(own)
            if accept((proposed := new.log_density(loadings)) - current, rng):
                own, current = new, proposed
        return own

    def _with_range(self, step: float, power: float) -> "Field":
        return Field.of(
            self.process, self.tau2.moved(power * step), self.phi.moved(step), self.smoothness
        )
