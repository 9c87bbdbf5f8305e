"""Gaussian fields on (time, region) that are CAR over space. Symbols are those of `stzoo.STM`."""

import math
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.stm.car import CAR
from stzoo.priors.structured import shape_of, structured
from stzoo.samplers.kernels.stm import field

_DIMS = ("time", "region")


def SeparableCAR(
    name: str, car: CAR, tau2: Any, rho: Any, phi: Any, dims: tuple[str, ...] = _DIMS
) -> Any:
    """The covariance is tau2 times the Kronecker product of an AR(1)'s A and the CAR's D."""
    return _field(name, field.SEPARABLE, car, [tau2, rho, phi], dims)


def RegionalCAR(name: str, car: CAR, omega2: Any, rho: Any, phi: Any) -> Any:
    """A stationary autoregression with a phi for each region, whose steps are N(0, omega2 D)."""
    return _field(name, field.REGIONAL, car, [omega2, rho, phi], _DIMS)


def RandomWalkCAR(name: str, car: CAR, omega2: Any, rho: Any) -> Any:
    """A walk from zero, whose steps are N(0, omega2 D)."""
    return _field(name, field.RANDOM_WALK, car, [omega2, rho, 1.0], _DIMS)


def _field(name: str, kind: int, car: CAR, parents: list[Any], dims: tuple[str, ...]) -> Any:
    times = math.prod(shape_of(dims)) // car.regions
    return structured(
        name,
        parents,
        lambda value, *own: Field(kind, car, *own).log_density(value, times),
        lambda scale, rho, phi, rng: Field(kind, car, scale, rho, phi).draw(times, rng),
        dims,
        can_jitter=True,
    )


class Field(NamedTuple):
    """Any of the three, whose `kind` is the kernels' code for it. `scale` is tau2 or omega2."""

    kind: int
    car: CAR
    scale: Any
    rho: Any
    phi: Any

    @property
    def step_variance(self) -> Any:
        return self.scale * (1 - self.phi**2) if self.kind == field.SEPARABLE else self.scale

    def log_density(self, value: Any, times: int) -> Any:
        """The first time's density, and then that of each step."""
        kind, car, scale, rho, phi = self
        alpha = value.reshape((times, car.regions))
        first = car.log_density(alpha[:1], 1, rho, scale)
        if kind == field.REGIONAL:
            step = scale * pt.linalg.inv(np.diag(car.degrees) - rho * car.adjacency.toarray())
            stationary = step / (1 - phi[:, None] * phi[None, :])
            first = pm.logp(pm.MvNormal.dist(np.zeros(car.regions), stationary), alpha[0])
        if times == 1:
            return first
        steps = alpha[1:] - phi * alpha[:-1]
        return first + car.log_density(steps, times - 1, rho, self.step_variance)

    def draw(self, times: int, rng: np.random.Generator) -> np.ndarray:
        kind, car, scale, rho, phi = self
        if kind == field.REGIONAL:
            stationary = scale * car.covariance(rho) / (1 - np.outer(phi, phi))
            first = np.linalg.cholesky(stationary) @ rng.standard_normal(car.regions)
        else:
            first = np.sqrt(scale) * car.draw(rho, 1, rng)[0]
        return np.vstack([first, self.after(first, times - 1, rng)]) if times > 1 else first[None]

    def after(self, last: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        """The next `steps` times, on (time, region)."""
        path = np.sqrt(self.step_variance) * self.car.draw(self.rho, steps, rng)
        for row in path:
            row += (1.0 if self.kind == field.RANDOM_WALK else self.phi) * last
            last = row
        return np.asarray(path)
