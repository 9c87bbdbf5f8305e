"""The data of `stzoo.GSDFM`, and the normal pseudo-observations that tuning fits to them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from . import families

_STEP = 0.01  # of the difference that gives a curvature, in the noise's sds
_LEAST_WEIGHT = 1e-5  # of a site, beside the heaviest; less would spoil the basis by rounding


@dataclass(frozen=True)
class Observations:
    """Arrays are on (time, site), and zero where a cell is missing."""

    family: str
    y: np.ndarray  # on the scale that is modelled
    size: np.ndarray  # trials or exposure; else 1

    def rough_theta(self) -> np.ndarray:
        """Each cell's own estimate."""
        if self.family == "normal":
            return self.y
        if self.family == "censored":
            return np.where(self.y > 0, self.y, self._mean_below_zero())
        if self.family == "poisson":
            return np.log((self.y + 0.5) / np.where(self.size > 0, self.size, 1))
        if self.family == "gamma":
            return np.log(np.where(self.size > 0, self.y, 1))
        return np.log((self.y + 0.5) / (self.size - self.y + 0.5))

    def _mean_below_zero(self) -> float:
        """Of the one normal that has the data's share above zero, and their mean there."""
        above = np.count_nonzero(self.y)
        share = (above + 0.5) / (self.size.sum() + 1)
        z = special.ndtri(share)
        height = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        sd = self.y.sum() / max(above, 1) / (z + height / share)
        return float(sd * (z - height / (1 - share)))

    def shift(self) -> np.ndarray:
        """What `families` adds to theta."""
        if self.family == "poisson":
            return np.log(np.where(self.size > 0, self.size, 1))
        if self.family == "gamma":
            return -self.rough_theta()
        return -self.y * (self.family in ("normal", "censored"))


class Expansion(NamedTuple):
    """Of the log likelihood in x, at a dispersion of 1, on (site, time). Tuning averages them."""

    x: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    @classmethod
    def at(
        cls, family: int, y: np.ndarray, size: np.ndarray, x: np.ndarray, dispersion: float
    ) -> "Expansion":
        if family == families.NORMAL:
            return cls(np.zeros(x.shape), np.zeros(x.shape), size)
        step = _STEP * (np.sqrt(dispersion) if family == families.CENSORED else 1)
        below, above = (families.slopes(family, y, size, x + h, dispersion) for h in (-step, step))
        return cls(x, (below + above) / 2, np.maximum(below - above, 0) / (2 * step))

    def towards(self, other: "Expansion", share: float) -> "Expansion":
        return Expansion(*(x + share * (new - x) for x, new in zip(self, other, strict=True)))

    def pseudo_observations(self, shift: np.ndarray, weighs_sites: bool) -> dict[str, np.ndarray]:
        """The fields of a chain. A residual's basis needs a site's curvature times a time's."""
        curvature, by_site = self.curvature, np.ones(len(shift))
        if weighs_sites and curvature.any():
            by_site = curvature.sum(axis=1) / curvature.sum() * len(shift)
            by_site = np.maximum(by_site, _LEAST_WEIGHT * by_site.max())
        by_time, theta = curvature.mean(axis=0), self.x - shift
        return {
            "slope": self.slope + curvature * theta,
            "curvature": curvature,
            "separable_slope": self.slope + np.outer(by_site, by_time) * theta,
            "by_site": by_site,
            "by_time": by_time,
        }
