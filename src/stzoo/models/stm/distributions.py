"""Gaussian CAR fields, and paths over time. Symbols are those of `stzoo.STM`."""

import math
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.stm.car import CAR
from stzoo.priors.structured import shape_of, structured
from stzoo.samplers.kernels.stm import field
from stzoo.samplers.kernels.stm.gaussian.priors import autoregression, steps_covariance

_DIMS = ("time", "region")


def SeparableCAR(
    name: str, car: CAR, tau2: Any, rho: Any, phi: Any, dims: tuple[str, ...] = _DIMS
) -> Any:
    """The covariance is tau2 times the Kronecker product of an AR(1)'s A and the CAR's D.

    Along the dim ``stratum`` there are independent copies.
    """
    return _field(name, field.SEPARABLE, car, [tau2, rho, phi], dims)


def RegionalCAR(name: str, car: CAR, omega2: Any, rho: Any, phi: Any) -> Any:
    """A stationary autoregression with a phi for each region, whose steps are N(0, omega2 D)."""
    return _field(name, field.REGIONAL, car, [omega2, rho, phi], _DIMS)


def RandomWalkCAR(name: str, car: CAR, omega2: Any, rho: Any) -> Any:
    """A walk from zero, whose steps are N(0, omega2 D)."""
    return _field(name, field.RANDOM_WALK, car, [omega2, rho, 1.0], _DIMS)


def FromZeroCAR(name: str, car: CAR, omega2: Any, rho: Any, phi: Any) -> Any:
    """An autoregression from zero, whose steps are N(0, omega2 D)."""
    return _field(name, field.FROM_ZERO, car, [omega2, rho, phi], _DIMS)


def _field(name: str, kind: int, car: CAR, parents: list[Any], dims: tuple[str, ...]) -> Any:
    (copies,) = shape_of(dims[:1]) if dims[0] == "stratum" else (1,)
    times = math.prod(shape_of(dims)) // (copies * car.regions)
    return structured(
        name,
        parents,
        lambda value, *own: Field(kind, car, *own).log_density(value, times, copies),
        lambda *own: [Field(kind, car, *own[:-1]).draw(times, own[-1]) for _ in range(copies)],
        dims,
        can_jitter=True,
    )


class Field(NamedTuple):
    """Any of these, whose `kind` is the kernels' code for it. `scale` is tau2 or omega2."""

    kind: int
    car: CAR
    scale: Any
    rho: Any
    phi: Any

    @property
    def step_variance(self) -> Any:
        return self.scale * (1 - self.phi**2) if self.kind == field.SEPARABLE else self.scale

    def log_density(self, value: Any, times: int, copies: int = 1) -> Any:
        """The first time's density, and then that of each step."""
        kind, car, scale, rho, phi = self
        alpha = value.reshape((copies, times, car.regions))
        first = car.log_density(alpha[:, 0], copies, rho, scale)
        if kind == field.REGIONAL:
            step = scale * pt.linalg.inv(car.precision(rho))
            stationary = step / (1 - phi[:, None] * phi[None, :])
            first = pm.logp(pm.MvNormal.dist(np.zeros(car.regions), stationary), alpha[0, 0])
        if times == 1:
            return first
        steps = (alpha[:, 1:] - phi * alpha[:, :-1]).reshape((-1, car.regions))
        return first + car.log_density(steps, copies * (times - 1), rho, self.step_variance)

    def conditionals(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each entry's mean and variance given the others, on (..., time, region). Of one phi."""
        over_time = autoregression(value.shape[-2], self.phi, self.scale, self.step_variance)[0]
        rows, diagonal = (
            (over_time @ value).reshape(-1, self.car.regions),
            self.car.diagonal(self.rho),
        )
        pull = rows * diagonal - self.rho * (self.car.adjacency @ rows.T).T
        variance = 1 / np.outer(over_time.diagonal(), diagonal)
        return value - variance * pull.reshape(value.shape), variance

    def draw(self, times: int, rng: np.random.Generator) -> np.ndarray:
        kind, car, scale, rho, phi = self
        if kind == field.REGIONAL:
            stationary = scale * car.covariance(rho) / (1 - np.outer(phi, phi))
            first = np.linalg.cholesky(stationary) @ rng.standard_normal(car.regions)
        else:
            first = np.sqrt(scale) * car.draw(rho, 1, rng)[0]
        return np.vstack([first, self.after(first, times - 1, rng)]) if times > 1 else first[None]

    def after(self, last: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        """The next `steps` times, on (time, ..., region) for `last` on (..., region)."""
        shocks = self.car.draw(self.rho, steps * last.size // self.car.regions, rng)
        path = np.sqrt(self.step_variance) * shocks.reshape(steps, *last.shape)
        for row in path:
            row += (1.0 if self.kind == field.RANDOM_WALK else self.phi) * last
            last = row
        return np.asarray(path)


def DampedTrend(name: str, omega2_level: Any, omega2_slope: Any, damping: Any) -> Any:
    """A path for each stratum, from zero. The slopes are integrated out: see `Level`."""
    dims = ("stratum", "time")
    strata, times = shape_of(dims)
    return structured(
        name,
        [omega2_level, omega2_slope, damping],
        lambda value, *own: Level(*own).log_density(value, times),
        lambda *own: Level(*own[:-1]).after(np.zeros((strata, 0)), times, own[-1]),
        dims,
        can_jitter=True,
    )


class Level(NamedTuple):
    """A step is a stationary AR(1) slope plus noise. With no `omega2_slope` it is a walk."""

    omega2_level: Any
    omega2_slope: Any = 0.0
    damping: Any = 0.0

    def log_density(self, value: Any, times: int) -> Any:
        steps = value @ (np.eye(times) - np.eye(times, k=1))
        return pm.logp(
            pm.MvNormal.dist(np.zeros(times), steps_covariance(times, *self)), steps
        ).sum()

    def after(self, known: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        """The next `steps` times, given all that are `known`. Both are on (stratum, time)."""
        strata, times = known.shape
        factor = np.linalg.cholesky(steps_covariance(times + steps, *self))
        past = np.linalg.solve(factor[:times, :times], np.diff(known, prepend=0).T)
        shocks = np.vstack([past, rng.standard_normal((steps, strata))])
        return np.asarray((known[:, -1:] if times else 0) + (factor[times:] @ shocks).T.cumsum(1))
