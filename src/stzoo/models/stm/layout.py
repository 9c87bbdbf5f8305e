"""STM's inputs and options as the arrays that its density, steps and predictions share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stzoo.inputs.cells import CELL
from stzoo.models.common.rates import freeman_tukey
from stzoo.models.common.spread import mean_square, noise_variance
from stzoo.models.stm.car import CAR
from stzoo.models.stm.parameters import STRUCTURES, Form, Variances

_RARE = 30  # events in the median cell
_EXACT = 1e-26
_PAPERS = Form()


@dataclass(frozen=True)
class Layout:
    """Arrays of cells are on (stratum, time, region), with NaN where missing."""

    inputs: xr.Dataset
    structure: str
    poisson: bool
    #: Whether an unknown covariate stands at its mean. Earlier fits of counts had it at zero.
    blanks_at_mean: bool = True
    form: Form = _PAPERS

    @property
    def own_coefficients(self) -> tuple[str, ...]:
        """The names of those that each stratum has."""
        return ("mu", "beta") if self.form.trend == "linear" else ("mu",)

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.inputs.sizes.items()}

    @property
    def kind(self) -> int:
        return STRUCTURES[self.structure].kind

    @property
    def shape(self) -> tuple[int, int, int]:
        strata, times, regions = (self.inputs.sizes[dim] for dim in CELL)
        return strata, times, regions

    def array(self, name: str) -> np.ndarray:
        return self.inputs[name].to_numpy()

    @cached_property
    def graph(self) -> CAR:
        if "ends" not in self.inputs:
            return CAR.islands(self.shape[2])
        return CAR(self.shape[2], self.array("ends").astype("int64"), self.array("weight"))

    @cached_property
    def car(self) -> CAR:
        """The graph as the structure uses it."""
        has_rho = "rho" in STRUCTURES[self.structure].parameters
        return self.graph if has_rho else CAR.islands(self.shape[2])

    @cached_property
    def eta(self) -> np.ndarray:
        if "response" in self.inputs:
            return self.array("response")
        return np.asarray(freeman_tukey(self.array("birth_count"), self.array("women")))

    @cached_property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.eta)

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        """Each cell's known variance, beside sigma2."""
        if not self.form.sampling_error:
            return np.zeros(self.shape)
        return np.asarray(sampling_variance(self.inputs))

    def cell_labels(self) -> list[str]:
        cells = np.argwhere(self.observed).tolist()
        strata, times, regions = (self.inputs.indexes[dim].astype(str).tolist() for dim in CELL)
        return [f"{regions[s]}, {times[t]}, {strata[g]}" for g, t, s in cells]

    @cached_property
    def has_rare_counts(self) -> bool:
        return self.poisson and bool(np.nanmedian(self.array("birth_count")) < _RARE)

    @cached_property
    def covariates(self) -> np.ndarray:
        """On (covariate, stratum, time, region)."""
        return (
            self.array("covariates") if "covariates" in self.inputs else np.zeros((0, *self.shape))
        )

    @cached_property
    def covariate_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's mean and sd over the cells that have a response. A constant's sd is 1."""
        known = self.covariates[:, self.observed]
        return known.mean(axis=1), np.where(np.ptp(known, axis=1), known.std(axis=1), 1.0)

    @cached_property
    def filled_covariates(self) -> np.ndarray:
        """A cell with an unknown one has no response, so any value will do.

        But the sampler draws that response, and at a far-off value it would pin the effect.
        """
        fill = self.covariate_moments[0] * self.blanks_at_mean
        return np.where(np.isnan(self.covariates), fill[:, None, None, None], self.covariates)

    @property
    def time_columns(self) -> dict[str, np.ndarray]:
        """What each of a stratum's own coefficients multiplies."""
        t = np.arange(1.0, self.shape[1] + 1)
        return {name: t**power for power, name in enumerate(self.own_coefficients)}

    def design(self) -> np.ndarray:
        """The columns of mu, beta and the covariates, on (coefficient, stratum, time, region)."""
        members = np.eye(self.shape[0])[:, :, None, None] * np.ones(self.shape)
        own = [members * column[:, None] for column in self.time_columns.values()]
        return np.concatenate([*own, self.filled_covariates])

    @cached_property
    def rough_response(self) -> np.ndarray:
        """eta, or for counts each cell's own estimate of its log rate."""
        if self.poisson:
            return np.asarray(np.log((self.array("birth_count") + 0.5) / self.array("women")))
        return self.eta

    @cached_property
    def least_squares(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and the residuals of `rough_response`, without any field."""
        y = self.rough_response
        design = self.design()
        norms = np.linalg.norm(design[:, self.observed], axis=1)
        norms[norms == 0] = 1
        columns = design[:, self.observed].T / norms
        coefficients = np.linalg.lstsq(columns, y[self.observed], rcond=None)[0] / norms
        return coefficients, y - np.tensordot(coefficients, design, 1)

    @cached_property
    def variances(self) -> Variances:
        """Of the response about the strata's trends and the covariates."""
        residuals = self.least_squares[1]
        if mean_square(residuals, self.eta) < _EXACT * mean_square(self.eta):
            residuals = self.eta  # they are only rounding
        noise = noise_variance(residuals, axis=1)
        national = mean_square(_mean_over_regions(np.diff(residuals, axis=1)), np.sqrt([noise]))
        about_the_level = residuals - self.form.has_level * _mean_over_regions(residuals)
        return Variances(mean_square(about_the_level, residuals), noise, national)


def _mean_over_regions(cells: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(cells).mean(axis=2, keepdims=True).filled(np.nan)


def sampling_variance(cells: Any) -> Any:
    """The squared standard errors, or else the variance of eta that Poisson births would give."""
    return cells["standard_error"] ** 2 if "standard_error" in cells else 1000 / cells["women"]


def trend(coefficients: Any, steps: np.ndarray, covariates: np.ndarray) -> Any:
    """mu, the trend and the covariates' part, on (..., stratum, time, 1 or region).

    `coefficients` are NumPy's or PyTensor's.
    """
    slope = coefficients["beta"][..., None, None] if "beta" in coefficients else 0.0
    total = coefficients["mu"][..., None, None] + slope * steps[:, None]
    if "level" in coefficients:
        total = total + coefficients["level"][..., None]
    for index, covariate in enumerate(covariates):
        total = total + coefficients["effect"][..., index, None, None, None] * covariate
    return total
