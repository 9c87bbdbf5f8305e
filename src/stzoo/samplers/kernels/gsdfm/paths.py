"""The parts of theta that move in time, and their normal posterior given pseudo-observations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics import Rng, accept
from . import tridiagonal
from .fields import Field, cholesky, solve
from .observations import PseudoObservations
from .scalar import Scalar


def rotation(angle: float) -> np.ndarray:
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])


@dataclass(frozen=True)
class Term:
    """A path's first column times `weights`: a factor, a harmonic, or a coefficient that drifts.

    path[t] ~ N(transition path[t-1], variance), from N(start_mean, start_variance) before time 1.
    """

    path: np.ndarray  # (time, state)
    weights: np.ndarray  # loadings by site, or a predictor that broadcasts to (time, site)
    variance: Scalar
    field: Field | None = None  # the prior of loadings
    gamma: Scalar | None = None
    is_unit: bool = False  # whether gamma is at its point mass
    angle: float | None = None
    start_mean: float = 0.0
    start_variance: float = 1.0

    @property
    def decay(self) -> float:
        return 1.0 if self.gamma is None or self.is_unit else self.gamma.value

    @property
    def transition(self) -> np.ndarray:
        return np.array([[self.decay]]) if self.angle is None else rotation(self.angle)

    @property
    def first_variance(self) -> float:
        return self.decay**2 * self.start_variance + self.variance.value

    def theta(self) -> np.ndarray:
        return np.asarray(self.path[:, :1] * self.weights)

    def whiten(self, path: np.ndarray) -> np.ndarray:
        """Of a term with one state: the shocks that would give this path from a start at zero."""
        shocks = np.empty(len(path))
        shocks[0] = path[0] / math.sqrt(self.first_variance)
        shocks[1:] = (path[1:] - self.decay * path[:-1]) / math.sqrt(self.variance.value)
        return shocks

    def summary(self) -> "Summary":
        before, after = self.path[:-1], self.path[1:]
        if self.angle is not None:
            before = before @ self.transition.T
        first, steps = self.path[0] - self.start_mean, after - before
        sums = (
            first @ first,
            np.vdot(steps, steps),
            np.vdot(steps, before),
            np.vdot(before, before),
        )
        return Summary(first.size, steps.size, self.start_variance, *map(float, sums))

    def updated(self, unit_root: float, rng: Rng) -> "Term":
        """gamma and the variance, given the path. `unit_root` weighs gamma's point mass."""
        summary, term = self.summary(), self
        size, variance = 4 / math.sqrt(self.path.size), self.variance.value
        if self.gamma is not None:
            gamma, is_unit = self.gamma, self.is_unit
            if is_unit:  # then the value within the bounds follows its prior
                gamma = gamma.drawn(rng)
            else:
                gamma = gamma.walked(lambda x: summary.log_density(x, variance), 2 * size, rng)
            if unit_root:
                odds = summary.log_density(1, variance) - summary.log_density(gamma.value, variance)
                is_unit = accept(
                    -np.logaddexp(0, -odds - math.log(unit_root / (1 - unit_root))), rng
                )
            term = replace(term, gamma=gamma, is_unit=bool(is_unit))
        decay = term.decay
        return replace(
            term, variance=term.variance.walked(lambda x: summary.log_density(decay, x), size, rng)
        )


class Summary(NamedTuple):
    """All that a path's density needs. A step is a state less the one before it, once rotated."""

    states: int
    steps: int
    start_variance: float
    first_squares: float
    step_squares: float
    step_by_before: float
    before_squares: float

    def log_density(self, decay: float, variance: float) -> float:
        first, pull = decay**2 * self.start_variance + variance, 1 - decay
        squares = self.step_squares + 2 * pull * self.step_by_before + pull**2 * self.before_squares
        logs = self.states * math.log(first) + self.steps * math.log(variance)
        return -0.5 * (logs + self.first_squares / first + squares / variance)


class Joint:
    """The terms' paths, and standard normal coefficients of `design`, given pseudo-observations.

    `design` is on (time, site, coefficient), and `rest` is the remainder of theta. The paths at
    the times `held`, no two of them next to each other, stay as they are.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        design: np.ndarray,
        rest: np.ndarray,
        pseudo: PseudoObservations,
        held: np.ndarray | None = None,
    ) -> None:
        (times, sites), curvature = pseudo.slope.shape, pseudo.curvature
        self._starts = np.cumsum([0, *(term.path.shape[1] for term in terms)]).tolist()
        size = self._starts[-1]
        weights, link = np.zeros((times, size + design.shape[2], sites)), np.zeros((size, size))
        first, later, onward, start = np.zeros((4, size))
        for term, at, stop in zip(terms, self._starts, self._starts[1:], strict=False):
            weights[:, at], link[at:stop, at:stop] = (
                term.weights,
                -term.transition / term.variance.value,
            )
            first[at:stop], later[at:stop] = 1 / term.first_variance, 1 / term.variance.value
            onward[at:stop], start[at:stop] = term.decay**2 / term.variance.value, term.start_mean
        weights[:, size:] = design.transpose(0, 2, 1)
        gram = weights * curvature[:, None] @ weights.transpose(0, 2, 1)
        cross = weights @ (pseudo.slope - curvature * rest)[..., None]

        own = gram[:, :size, :size] + np.diag(later + onward)
        own[0] += np.diag(first - later)
        own[-1] -= np.diag(onward)
        sides = np.concatenate([cross[:, :size], gram[:, :size, size:]], axis=2)
        sides[0, :, 0] += first * start
        is_linked = np.arange(times) < times - 1
        if held is not None:
            known, before, after = stack(terms, times), held[held > 0], held[held < times - 1]
            sides[before - 1, :, 0] -= known[before] @ link
            sides[after + 1, :, 0] -= known[after] @ link.T
            is_linked[before - 1] = is_linked[after] = False
        self._below, log_determinant = tridiagonal.factorise(own, link, is_linked, sides)
        self._own, self._white, self._coupling = own, sides[..., 0], sides[..., 1:]

        flat = sides.reshape(times * size, sides.shape[2])
        explained = flat.T @ flat
        self._inner = (
            np.eye(design.shape[2]) + gram[:, size:, size:].sum(axis=0) - explained[1:, 1:]
        )
        self._inner = cholesky(self._inner) if design.shape[2] else self._inner
        self._inner_white = solve(self._inner, cross[:, size:, 0].sum(axis=0) - explained[1:, 0])
        prior = np.log(first).sum() + (times - 1) * np.log(later).sum() - first @ start**2
        fit = explained[0, 0] + self._inner_white @ self._inner_white
        #: The pseudo-observations' log marginal likelihood, up to terms of `rest` alone.
        self.log_marginal = float(
            (prior + fit) / 2 - log_determinant - np.log(self._inner.diagonal()).sum()
        )

    def noise_of(
        self, paths: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The standard normal values that `values_of` turns into these."""
        noise = (
            np.einsum("tki,tk->ti", self._own, paths) + self._coupling @ coefficients - self._white
        )
        noise[:-1] += np.einsum("tki,tk->ti", self._below[:-1], paths[1:])
        return noise, self._inner.T @ coefficients - self._inner_white

    def values_of(
        self, noise: np.ndarray, inner_noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        coefficients = solve(self._inner, self._inner_white + inner_noise, transposed=True)
        side = np.ascontiguousarray(self._white - self._coupling @ coefficients + noise)
        return tridiagonal.solve_backward(self._own, self._below, side), coefficients

    def draw(self, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        return self.values_of(
            rng.standard_normal(self._white.shape), rng.standard_normal(len(self._inner))
        )


def stack(terms: Sequence[Term], times: int) -> np.ndarray:
    return np.hstack([np.zeros((times, 0)), *(term.path for term in terms)])


def with_paths(terms: Sequence[Term], paths: np.ndarray) -> list[Term]:
    stops = np.cumsum([term.path.shape[1] for term in terms], dtype=int).tolist()
    return [
        replace(term, path=paths[:, stop - term.path.shape[1] : stop])
        for term, stop in zip(terms, stops, strict=True)
    ]
