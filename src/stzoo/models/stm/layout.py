"""STM's inputs and options as the arrays that its density, steps and predictions share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stzoo.inputs.cells import CELL
from stzoo.models.common.rates import freeman_tukey
from stzoo.models.stm.car import CAR
from stzoo.models.stm.parameters import STRUCTURES

_RARE = 30  # events in the median cell


@dataclass(frozen=True)
class Layout:
    """Arrays of cells are on (stratum, time, region), with NaN where missing."""

    inputs: xr.Dataset
    structure: str
    poisson: bool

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

    def cell_labels(self) -> list[str]:
        cells = np.argwhere(self.observed).tolist()
        strata, times, regions = (self.array(dim).tolist() for dim in CELL)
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

    def design(self) -> np.ndarray:
        """The columns of mu, beta and the covariates, on (coefficient, stratum, time, region).

        A covariate is zero where unknown: such a cell has no response, so it informs nothing.
        """
        strata, times, _ = self.shape
        members = np.eye(strata)[:, :, None, None] * np.ones(self.shape)
        trends = members * np.arange(1, times + 1)[:, None]
        return np.concatenate([members, trends, np.nan_to_num(self.covariates)])

    @property
    def time_step(self) -> int:
        return int(np.diff(self.array("time"))[0])


def trend(coefficients: Any, steps: np.ndarray, covariates: np.ndarray) -> Any:
    """mu + beta t + the covariates' part, on (..., stratum, time, region); NumPy or PyTensor."""
    mu, beta = (coefficients[name][..., None, None] for name in ("mu", "beta"))
    total = mu + beta * steps[:, None]
    for index, covariate in enumerate(covariates):
        total = total + coefficients["effect"][..., index, None, None, None] * covariate
    return total
