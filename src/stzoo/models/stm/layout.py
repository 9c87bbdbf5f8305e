"""STM's inputs and options as the arrays that its density, steps and predictions share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.inputs.cells import CELL, SIZES
from stzoo.inputs.strata import group_names
from stzoo.models.common.harmonics import waves
from stzoo.models.common.rates import freeman_tukey
from stzoo.models.common.spread import mean_square, noise_variance
from stzoo.models.stm.car import CAR
from stzoo.models.stm.parameters import STRUCTURES, Form, Variances

#: A period in time steps, and how many of its harmonics there are.
Harmonics: TypeAlias = Sequence[float] | None

_RARE = 30  # events in the median cell
_EXACT = 1e-26
_PAPERS = Form()


@dataclass(frozen=True)
class Layout:
    """Arrays of cells are on (stratum, time, region), with NaN where missing."""

    inputs: xr.Dataset
    structure: str
    family: str
    #: Whether an unknown covariate stands at its mean. Earlier fits of counts had it at zero.
    blanks_at_mean: bool = True
    form: Form = _PAPERS
    spatial: str = "car"
    harmonics: Harmonics = None
    #: The user's columns by keyword, and what the table showed of them.
    columns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, inputs: xr.Dataset, options: Mapping[str, Any]) -> Self:
        """That of a declared model. An option at its default may not be stored."""
        family = options["family"]
        at_mean = family != "poisson" or "centred" in options
        form = Form(**{name: options[name] for name in Form._fields if name in options})
        others = {x: options[x] for x in ("spatial", "harmonics", "columns") if x in options}
        return cls(inputs, options["structure"], family, at_mean, form, **others)

    @property
    def has_counts(self) -> bool:
        return self.family != "normal"

    @property
    def has_expected(self) -> bool:
        return "expected" in self.inputs

    @property
    def has_time_column(self) -> bool:
        """Without one, the only time has the label 1."""
        return self.columns["time"] is not None

    @property
    def predictor(self) -> str:
        """The name of a count's latent value."""
        return "log_odds" if self.family == "binomial" else "log_rate"

    @property
    def response_name(self) -> str:
        """What predictions call `eta`."""
        return "y" if self.has_counts and "response" in self.inputs else "eta"

    @property
    def group_columns(self) -> pd.DataFrame:
        """The user's columns that name the strata, if there are any, with a row a stratum."""
        strata, names = self.inputs.indexes["stratum"], group_names(self.columns["group"])
        rows = self.columns.get("strata") or [[label] * len(names) for label in strata]
        return pd.DataFrame(rows, strata, names)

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
        return CAR(
            self.shape[2],
            self.array("ends").astype("int64"),
            self.array("weight"),
            self.spatial == "leroux",
        )

    @cached_property
    def car(self) -> CAR:
        """The graph as the structure uses it."""
        has_rho = "rho" in STRUCTURES[self.structure].parameters
        return self.graph if has_rho else CAR.islands(self.shape[2])

    @cached_property
    def eta(self) -> np.ndarray:
        """The value as it stands, even if it is a count, or else the transform of the births."""
        if "response" in self.inputs:
            return self.array("response")
        return np.asarray(freeman_tukey(self.array("birth_count"), self.array("women")))

    @cached_property
    def events(self) -> np.ndarray:
        """The counts."""
        return self.array("response" if "response" in self.inputs else "birth_count")

    @cached_property
    def at_risk(self) -> np.ndarray:
        """What the counts are set against. It is above zero wherever there is a count."""
        names = [name for name in (*SIZES, "women") if name in self.inputs]
        return self.array(names[0]) if names else np.ones(self.shape)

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
        return self.has_counts and bool(np.nanmedian(self.events) < _RARE)

    @cached_property
    def covariates(self) -> np.ndarray:
        """On (covariate, stratum, time, region)."""
        return (
            self.array("covariates") if "covariates" in self.inputs else np.zeros((0, *self.shape))
        )

    @cached_property
    def is_harmonic(self) -> np.ndarray:
        """By covariate. The harmonics come last."""
        return np.arange(len(self.covariates))[::-1] < len(waves_at(self.harmonics, np.zeros(0)))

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
        """eta, or for counts each cell's own estimate of its log rate or log odds."""
        if not self.has_counts:
            return self.eta
        against = self.at_risk - self.events + 0.5 if self.family == "binomial" else self.at_risk
        return np.asarray(np.log((self.events + 0.5) / against))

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
        y, residuals = self.rough_response, self.least_squares[1]
        if mean_square(residuals, y) < _EXACT * mean_square(y):
            residuals = y  # they are only rounding
        noise = noise_variance(residuals, axis=1)
        national = mean_square(_mean_over_regions(np.diff(residuals, axis=1)), np.sqrt([noise]))
        about_the_level = residuals - self.form.has_level * _mean_over_regions(residuals)
        return Variances(mean_square(about_the_level, residuals), noise, national)


def waves_at(harmonics: Harmonics, steps: np.ndarray) -> dict[str, np.ndarray]:
    """Rounded, to be the same on every machine. A sine that is zero at every step is left out."""
    found = {label: wave.round(12) for label, wave in waves(harmonics, steps).items()}
    if harmonics and harmonics[0] == 2 * harmonics[1]:
        found.popitem()
    return found


def _mean_over_regions(cells: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(cells).mean(axis=2, keepdims=True).filled(np.nan)


def sampling_variance(cells: Any) -> Any:
    """The squared standard errors, or else the variance of eta that Poisson births would give."""
    return cells["standard_error"] ** 2 if "standard_error" in cells else 1000 / cells["women"]


def trend(coefficients: Any, steps: np.ndarray, covariates: Iterable[np.ndarray]) -> Any:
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
