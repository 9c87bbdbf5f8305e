"""Gaussian fields on (time, region) that are CAR over space. Symbols are those of `stzoo.STM`."""

import math
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.stm.car import CAR
from stzoo.priors.structured import shape_of, structured
from stzoo.samplers.kernels.stm import field

_DIMS = ("time", "region")
_LOG_2PI = math.log(2 * math.pi)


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
    log_density, draw = (partial(part, kind, times, car) for part in (_log_density, draw_field))
    return structured(name, parents, log_density, draw, dims, can_jitter=True)


def _log_density(
    kind: int, times: int, car: CAR, value: Any, scale: Any, rho: Any, phi: Any
) -> Any:
    """The first time's density, and then that of each step."""
    alpha = value.reshape((times, car.regions))
    log_q = np.log(car.degrees).sum() + pt.log1p(-rho * car.eigenvalues).sum()

    def rows(x: Any, count: int, variance: Any) -> Any:
        square = (x * x * car.degrees).sum()
        if len(car.ends):
            square -= 2 * rho * (x[:, car.ends[:, 0]] * x[:, car.ends[:, 1]] * car.weights).sum()
        constant = log_q - car.regions * (_LOG_2PI + pt.log(variance))
        return 0.5 * (count * constant - square / variance)

    first = rows(alpha[:1], 1, scale)
    if kind == field.REGIONAL:
        step = scale * pt.linalg.inv(np.diag(car.degrees) - rho * car.adjacency.toarray())
        stationary = step / (1 - phi[:, None] * phi[None, :])
        first = pm.logp(pm.MvNormal.dist(np.zeros(car.regions), stationary), alpha[0])
    if times == 1:
        return first
    variance = scale * (1 - phi**2) if kind == field.SEPARABLE else scale
    return first + rows(alpha[1:] - phi * alpha[:-1], times - 1, variance)


def continue_field(
    last: np.ndarray,
    steps: int,
    kind: int,
    car: CAR,
    scale: float,
    rho: float,
    phi: Any,
    rng: np.random.Generator,
) -> np.ndarray:
    """The next `steps` times of a field, on (time, region)."""
    phi = 1.0 if kind == field.RANDOM_WALK else phi
    variance = scale * (1 - phi**2) if kind == field.SEPARABLE else scale
    path = np.sqrt(variance) * car.draw(rho, steps, rng) if steps else np.zeros((0, len(last)))
    for row in path:
        row += phi * last
        last = row
    return path


def draw_field(
    kind: int, times: int, car: CAR, scale: float, rho: float, phi: Any, rng: np.random.Generator
) -> np.ndarray:
    if kind == field.REGIONAL:
        stationary = scale * car.covariance(rho) / (1 - np.outer(phi, phi))
        first = np.linalg.cholesky(stationary) @ rng.standard_normal(car.regions)
    else:
        first = np.sqrt(scale) * car.draw(rho, 1, rng)[0]
    return np.vstack([first, continue_field(first, times - 1, kind, car, scale, rho, phi, rng)])
