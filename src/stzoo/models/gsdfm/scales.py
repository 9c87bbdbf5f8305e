"""Between the data's own scale and the one that GSDFM models."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import integrate, interpolate, special

FAMILIES = ("normal", "bernoulli", "binomial", "poisson", "gamma", "censored")
TRANSFORMS = ("sqrt", "log")
_NEAR = 12.0  # sds from zero, beyond which a normal's other side is nothing


@dataclass(frozen=True)
class Response:
    """A family, with any transform. y is max(0, theta + noise)^power if there is a `power`."""

    family: str
    power: float | None = None
    is_log: bool = False

    @classmethod
    def of(cls, family: str, transform: str | None = None, power: float = 1.0) -> "Response":
        own = power if family == "censored" else 2.0 if transform == "sqrt" else None
        return cls(family, own, transform == "log")

    @property
    def has_noise(self) -> bool:
        """Whether theta is in the units of the data, and has the noise sigma2."""
        return self.family in ("normal", "censored")

    def modelled(self, y: np.ndarray) -> np.ndarray:
        return np.log(y) if self.is_log else y ** (1 / self.power) if self.power else y

    def mean(self, theta: np.ndarray, dispersion: Any) -> np.ndarray:
        """Of y on its own scale: of one trial, or of one unit of exposure."""
        if self.power:
            sd = np.sqrt(dispersion)
            return np.asarray(sd**self.power * _moment_above_zero(theta / sd, self.power))
        if self.is_log:
            return np.asarray(np.exp(theta + dispersion / 2))
        if self.family in ("poisson", "gamma"):
            return np.asarray(np.exp(theta))
        return theta if self.family == "normal" else np.asarray(special.expit(theta))

    def observe(
        self, theta: np.ndarray, size: Any, dispersion: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and a draw. Both are NaN where theta or the size is."""
        unit = self.mean(theta, dispersion)
        mean = unit * size
        is_known = np.isfinite(mean)
        known = np.where(is_known, theta if self.has_noise else mean, 0.0)
        y: np.ndarray
        if self.has_noise:
            y = rng.normal(known, np.sqrt(dispersion))
            y = np.exp(y) if self.is_log else np.maximum(y, 0) ** self.power if self.power else y
        elif self.family == "gamma":
            y = rng.gamma(dispersion, known / dispersion)
        elif self.family == "poisson":
            y = rng.poisson(np.minimum(known, 1e18))
        else:
            y = rng.binomial(np.where(is_known, size, 0).astype("int64"), np.nan_to_num(unit))
        return mean, np.where(is_known, y, np.nan)


def _moment_above_zero(x: np.ndarray, power: float) -> np.ndarray:
    """E max(0, x + Z)^power, for a standard normal Z."""
    moment = np.exp(_log_moment_near_zero(power)(np.clip(x, -_NEAR, _NEAR))) * ~(x < -_NEAR)
    far = x[is_far := x > _NEAR]
    nodes, weights = special.roots_hermitenorm(8)
    parts = (weight * (far + z) ** power for z, weight in zip(nodes, weights, strict=True))
    moment[is_far] = sum(parts) / weights.sum()
    return np.asarray(moment)


@lru_cache
def _log_moment_near_zero(power: float) -> Any:
    """A spline, since the exact parabolic cylinder function would take minutes for a prediction."""
    x = np.linspace(-_NEAR, _NEAR, 481)
    scaled = integrate.quad_vec(
        lambda y: y**power * np.exp(-((y - x) ** 2) / 2 + np.minimum(x, 0) ** 2 / 2), 0, 3 * _NEAR
    )[0]
    logs = np.log(scaled / math.sqrt(2 * math.pi)) - np.minimum(x, 0) ** 2 / 2
    return interpolate.CubicSpline(x, logs)
