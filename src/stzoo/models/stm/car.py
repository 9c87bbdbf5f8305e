"""A conditional autoregressive (CAR) precision, ordered as a narrow band.

Q = diag(degrees) - rho (W + diag(loops)). That is the paper's M^-1 - rho W, which has no loops, or
Leroux's rho (diag(W 1) - W) + (1 - rho) I.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee


@dataclass(frozen=True)
class CAR:
    regions: int
    ends: np.ndarray  # (edge, 2)
    weights: np.ndarray
    is_leroux: bool = False

    @classmethod
    def islands(cls, regions: int) -> "CAR":
        """With no edges, D is the identity."""
        return cls(regions, np.zeros((0, 2), dtype="int64"), np.zeros(0))

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        half = sparse.coo_array((self.weights, tuple(self.ends.T)), (self.regions, self.regions))
        return sparse.csr_array(half + half.T)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The diagonal of Q at rho = 0, which is M^-1."""
        return np.maximum(1.0, self.adjacency.sum(axis=1) * (not self.is_leroux))

    @cached_property
    def loops(self) -> np.ndarray:
        """The weight that each region has as its own neighbour."""
        return 1.0 - self.adjacency.sum(axis=1) if self.is_leroux else np.zeros(self.regions)

    @property
    def links(self) -> np.ndarray:
        """W + diag(loops), dense."""
        return np.asarray(self.adjacency.toarray() + np.diag(self.loops))

    @cached_property
    def order(self) -> np.ndarray:
        """The regions as the band has them."""
        return reverse_cuthill_mckee(sparse.csr_matrix(self.adjacency), True).astype("int64")

    @cached_property
    def band(self) -> np.ndarray:
        """W with M^-1 on its diagonal, as `kernels.banded` lays a matrix out."""
        ends = np.sort(np.argsort(self.order)[self.ends], axis=1)
        distance = ends[:, 1] - ends[:, 0]
        band = np.zeros((self.regions, distance.max(initial=0) + 1))
        band[ends[:, 1], -1 - distance] = self.weights
        band[:, -1] = self.degrees[self.order]
        return band

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """Of M (W + diag(loops)), ascending. They are those of its symmetric form."""
        rows, width = np.indices(self.band.shape)[0], self.band.shape[1] - 1
        scale = self.band[:, -1] ** -0.5
        scaled = self.band * scale[rows] * scale[np.maximum(rows + np.arange(-width, 1), 0)]
        scaled[:, -1] = (self.loops / self.degrees)[self.order]
        eigenvalues = linalg.eigvals_banded(scaled.T)
        return np.minimum(eigenvalues, 1.0) if self.is_leroux else eigenvalues  # but for rounding

    def rho_bounds(self) -> tuple[float, float]:
        """Rounded, so that a bound of 1 is 1 on every machine."""
        if self.is_leroux:
            return 0.0, 1.0
        return round(1 / self.eigenvalues[0], 10), round(1 / self.eigenvalues[-1], 10)

    def diagonal(self, rho: Any) -> Any:
        """Of Q. `rho` is a number or PyTensor's."""
        return self.degrees - rho * self.loops if self.is_leroux else self.degrees

    def precision(self, rho: Any) -> Any:
        """Q, dense. `rho` is a number or PyTensor's."""
        return np.diag(self.degrees) - rho * self.links

    def log_density(self, rows: Any, count: int, rho: Any, variance: Any) -> Any:
        """Of `count` independent rows, each N(0, variance D), as a PyTensor graph."""
        log_q = np.log(self.degrees).sum() + pt.log1p(-rho * self.eigenvalues).sum()
        square, (one, other) = (pt.square(rows) @ self.diagonal(rho)).sum(), self.ends.T
        if len(one):
            square -= 2 * rho * ((rows[:, one] * rows[:, other]) @ self.weights).sum()
        constant = log_q - self.regions * (math.log(2 * math.pi) + pt.log(variance))
        return 0.5 * (count * constant - square / variance)

    def draw(self, rho: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` rows, each N(0, D)."""
        precision = np.column_stack([-rho * self.band[:, :-1], self.diagonal(rho)[self.order]])
        factor = linalg.cholesky_banded(precision.T, check_finite=False)
        shocks = rng.standard_normal((self.regions, count))
        drawn = np.empty((count, self.regions))
        drawn[:, self.order] = linalg.lapack.dtbtrs(factor, shocks)[0].T
        return drawn

    def covariance(self, rho: float) -> np.ndarray:
        """D, dense."""
        return np.linalg.inv(self.precision(rho))
