"""Between a point of GSDFM's `pm.Model` and the chain that its kernels move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.gsdfm import parameters
from stzoo.samplers.kernels.gsdfm.chain import (
    GAMMA,
    NUGGET,
    PHI,
    SMOOTHNESS,
    TAU2,
    TERM_SCALARS,
    VARIANCE,
    Chain,
)
from stzoo.samplers.kernels.gsdfm.correlations import KERNELS
from stzoo.samplers.kernels.gsdfm.families import FAMILIES
from stzoo.samplers.kernels.gsdfm.pseudo_observations import Observations

_OF_A_FIELD = {"smoothness": SMOOTHNESS, "phi": PHI, "tau2": TAU2}


class FieldMean(NamedTuple):
    """The mean of one kind of loadings is `design` times zeta, which is normal."""

    design: np.ndarray
    zeta_mean: np.ndarray
    zeta_sd: np.ndarray  # zero if it is fixed


@dataclass(frozen=True)
class Factors:
    """What the step needs of a GSDFM, which leaves it on the variable ``n_factors``."""

    observations: Observations
    log_prior: Mapping[int, float]
    unit_root: float
    kernel: str
    distance: np.ndarray
    fields: Mapping[str, FieldMean]  # by the prefix of their variables' names
    angles: Sequence[float]  # of the harmonics
    predictors: np.ndarray  # (time, site, coefficient): of mu, and then of effect
    coefficient_mean: np.ndarray
    coefficient_sd: np.ndarray
    drifts: np.ndarray  # by coefficient
    has_residual: bool
    offset: Any = None


def by_site(cells: np.ndarray) -> np.ndarray:
    """An array on (time, site, ...) as kernels take it: on (..., site, time)."""
    return np.array(cells.T, dtype=float, order="C")


class Terms:
    """Where each of the model's variables lies among a chain's terms.

    With `centres_field`, the chain's static field also holds what the coefficients add to each site
    on average. The data fix that sum, so the coefficients then move freely.
    """

    def __init__(self, model: pm.Model, part: Factors, centres_field: bool) -> None:
        self.part, self.is_drawn = part, ~part.drifts & (part.coefficient_sd > 0)
        counts = "field_" in part.fields, part.drifts.sum(), len(part.angles), max(part.log_prior)
        stops = np.cumsum([0, *counts]).tolist()
        self.static, self.drifting, self.harmonics, self.slots = map(range, stops, stops[1:])
        self.of_field = {"field_": self.static, "seasonal_": self.harmonics, "": self.slots}
        places = {
            "gamma_within" if part.unit_root else "gamma": (self.slots, GAMMA),
            "lambda": (self.slots, VARIANCE),
            "seasonal_lambda": (self.harmonics, VARIANCE),
            "W": (self.drifting, VARIANCE),
            "field_nugget": (self.static, NUGGET),
        }
        for prefix, terms in self.of_field.items():
            places |= {prefix + name: (terms, scalar) for name, scalar in _OF_A_FIELD.items()}
        self._scalars = [
            (DeclaredScalars(model, [name]), *place)
            for name, place in places.items()
            if name in model.named_vars
        ]
        self.scalar_vars = [value for declared, *_ in self._scalars for value in declared.vars]
        self.constants = self._of_data(centres_field) | self._of_terms()

    def _of_data(self, centres_field: bool) -> dict[str, Any]:
        part, observations = self.part, self.part.observations
        y, size, predictors = map(by_site, (observations.y, observations.size, part.predictors))
        known = np.tensordot(part.coefficient_mean * ~part.drifts, predictors, 1)
        design = predictors[self.is_drawn] * part.coefficient_sd[self.is_drawn, None, None]
        site_means = np.zeros(design.shape[:2])
        if centres_field and self.static and size.any():
            site_means = design.mean(axis=2)
        drifting = predictors[part.drifts]
        self._is_by_site = (drifting == drifting[..., :1]).all(axis=(1, 2))
        self._drift_loadings = drifting[..., 0]
        design = np.concatenate([design - site_means[..., None], drifting[~self._is_by_site]])
        return {
            "family": FAMILIES[observations.family],
            "y": y,
            "size": size,
            "shift": by_site(observations.shift()) + known,
            "is_kept": 1.0 * (size.any(axis=0) | (observations.family != "normal")),
            "has_residual": part.has_residual,
            "design": design,
            "site_means": site_means,
            "kernel": KERNELS.index(part.kernel),
            "distance": np.array(part.distance, order="C"),
        }

    def _of_terms(self) -> dict[str, Any]:
        part, count, sites = self.part, self.slots.stop, len(self.part.distance)
        column, states = np.full(count, -1), np.ones(count, np.int64)
        by_cell = np.array(self.drifting, int)[~self._is_by_site]
        column[by_cell] = self.is_drawn.sum() + np.arange(len(by_cell))
        states[self.static], states[self.harmonics] = 0, 2
        angle, start = np.zeros(count), np.tile([0.0, 1.0], (count, 1))
        angle[self.harmonics] = part.angles
        start[self.drifting, 0] = part.coefficient_mean[part.drifts]
        start[self.drifting, 1] = part.coefficient_sd[part.drifts] ** 2
        width = max([1, *(len(field.zeta_sd) for field in part.fields.values())])
        field_mean, of_zeta = np.zeros((count, sites)), np.zeros((count, sites, width))
        for prefix, (design, mean, sd) in part.fields.items():
            field_mean[self.of_field[prefix]] = design @ mean
            of_zeta[self.of_field[prefix], :, : len(sd)] = design * sd
        return {
            "column": column,
            "states": states,
            "turn": np.column_stack([np.cos(angle), np.sin(angle)]),
            "start": start,
            "has_field": ~np.isin(np.arange(count), self.drifting),
            "field_mean": field_mean,
            "of_zeta": of_zeta,
            "first_factor": self.slots.start,
            "unit_root": float(part.unit_root),
        }

    def read(self, point: Point) -> dict[str, Any]:
        """The chain's priors and its state, but for the shared scalars."""
        part, count, (sites, times) = self.part, self.slots.stop, self.constants["y"].shape
        priors = np.zeros((count, TERM_SCALARS, codes.THIRD + 1))
        position, value = np.zeros((count, TERM_SCALARS)), np.ones((count, TERM_SCALARS))
        value[:, NUGGET] = 0
        for declared, terms, scalar in self._scalars:
            own = declared.read(point)  # a fixed one serves every term
            priors[terms, scalar], position[terms, scalar], value[terms, scalar] = own[:3]
        values = np.concatenate([[], *(np.ravel(point[n]) for n in ("mu", "effect") if n in point)])
        mean, sd = part.coefficient_mean[self.is_drawn], part.coefficient_sd[self.is_drawn]
        coefficients = (values - mean) / sd
        paths, loadings = np.zeros((count, 2, times)), np.zeros((count, sites))
        is_unit = np.zeros(count, bool)
        if self.static:
            paths[0, 0] = 1
            loadings[0] = point["field"] + coefficients @ self.constants["site_means"]
        if self.drifting:
            paths[self.drifting, 0] = point[
                "centred_drift" if "centred_drift" in point else "drift"
            ].T
            loadings[self.drifting] = self._drift_loadings
        if self.harmonics:
            paths[self.harmonics] = point["seasonal_factors"].transpose(1, 2, 0)
            loadings[self.harmonics] = point["seasonal_loadings"].T
        if self.slots:
            paths[self.slots, 0], loadings[self.slots] = point["factors"].T, point["loadings"].T
            is_unit[self.slots] = point.get("is_unit_root", False)
        return {
            "priors": priors,
            "order": np.arange(count),
            "used": np.array([self.slots.start + int(point.get("n_factors", len(self.slots)))]),
            "paths": paths,
            "loadings": loadings,
            "amplitude": np.ones(count),
            "coefficients": coefficients,
            "position": position,
            "value": value,
            "is_unit": is_unit,
            "correlation": np.zeros((count, sites, sites)),
            "root": np.zeros((count, sites, sites)),
            "residual": by_site(point.get("residual", np.zeros((times, sites)))),
        }

    def values_of(self, chain: Chain) -> dict[str, Any]:
        """Of the model's variables. A slot not in use gets zeros, and parameters from priors."""
        part, order, used = self.part, chain.order, int(chain.used[0])
        for term in order[used:].tolist():
            parameters.draw_scalars(chain, term)
            chain.paths[term], chain.loadings[term] = 0, 0
        paths, loadings = chain.paths[order], chain.loadings[order]
        mean, sd = part.coefficient_mean[self.is_drawn], part.coefficient_sd[self.is_drawn]
        values = mean + sd * chain.coefficients
        arrays: dict[str, Any] = {
            "n_factors": used - chain.first_factor,
            "factors": paths[self.slots, 0].T,
            "loadings": loadings[self.slots].T,
            "is_unit_root": chain.is_unit[order[self.slots]],
            "drift": paths[self.drifting, 0].T,
            "centred_drift": paths[self.drifting, 0].T,
            "seasonal_factors": paths[self.harmonics].transpose(2, 0, 1),
            "seasonal_loadings": loadings[self.harmonics].T,
            "field": loadings[self.static] - chain.coefficients @ chain.site_means,
            "coefficients": values,
            "residual": chain.residual.T,
        }
        for prefix, (_, mean, sd) in part.fields.items():
            if sd.any():
                white = [
                    parameters.white_zeta(chain, int(order[place]))
                    if place < used
                    else chain.rng.standard_normal(len(sd))
                    for place in self.of_field[prefix]
                ]
                arrays[f"{prefix}zeta"] = mean + sd * np.array(white)
        for declared, terms, scalar in self._scalars:
            arrays |= {value.name: chain.position[order[terms], scalar] for value in declared.vars}
        return arrays
