"""GSDFM's inputs and options as the arrays that its density, step and predictions share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stzoo.inputs.cells import sites_of
from stzoo.inputs.covariates import labels_of
from stzoo.inputs.sites import Sites
from stzoo.inputs.times import TimeAxis
from stzoo.models.common.harmonics import angles_of, waves
from stzoo.models.gsdfm.scales import Response
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.factor_points import Factors, FieldMean
from stzoo.samplers.kernels.gsdfm.pseudo_observations import Observations


@dataclass(frozen=True)
class Layout:
    inputs: xr.Dataset
    options: Mapping[str, Any]

    def array(self, name: str) -> np.ndarray:
        return self.inputs[name].to_numpy()

    @property
    def family(self) -> str:
        return str(self.options["family"])

    @property
    def response(self) -> Response:
        options = self.options
        return Response.of(self.family, options.get("transform"), options.get("power", 1.0))

    @cached_property
    def modelled(self) -> np.ndarray:
        """The data, after any transform."""
        return self.response.modelled(self.array("response"))

    @property
    def has_residual(self) -> bool:
        return bool(self.options.get("residual"))

    @property
    def stores_residual(self) -> bool:
        """The normal family's is integrated out."""
        return self.has_residual and self.family != "normal"

    @property
    def has_covariance(self) -> bool:
        """Whether theta has a stationary part that is random."""
        return bool(self.slots or self.has_residual or self.options["static_field"])

    @property
    def shape(self) -> tuple[int, int]:
        return self.inputs.sizes["time"], self.inputs.sizes["site"]

    @cached_property
    def log_prior(self) -> dict[int, float]:
        """Of each number of factors."""
        counts, weights = np.transpose(self.options["n_factors"])
        return dict(
            zip(counts.astype(int).tolist(), np.log(weights / weights.sum()).tolist(), strict=True)
        )

    @property
    def slots(self) -> int:
        return max(self.log_prior)

    @cached_property
    def axis(self) -> TimeAxis:
        return TimeAxis.of(self.inputs, self.options)

    @cached_property
    def sites(self) -> Sites:
        sites = sites_of(self.inputs)
        assert sites is not None
        return sites

    @cached_property
    def distance(self) -> np.ndarray:
        return self.sites.distances()

    @property
    def sizes(self) -> np.ndarray:
        """Trials or exposure: NaN where they are not known, and ones if the model has none."""
        return self.array("cell_size") if "cell_size" in self.inputs else np.ones(self.shape)

    @cached_property
    def observed(self) -> np.ndarray:
        return np.asarray(~np.isnan(self.array("response")) & (self.sizes > 0))

    def observations(self, likelihood: bool = True) -> Observations:
        y, size = (
            np.where(self.observed & likelihood, x, 0.0) for x in (self.modelled, self.sizes)
        )
        return Observations(self.family, y, size)

    @property
    def prefixes(self) -> list[str]:
        """Of the variables' names, for each kind of field that the model has."""
        has = {
            "": self.slots,
            "seasonal_": self.options["seasonal"],
            "field_": self.options["static_field"],
        }
        return [prefix for prefix, present in has.items() if present]

    def angles(self, option: str) -> np.ndarray:
        """A time step's, for each harmonic of "harmonics" or of "seasonal"."""
        return angles_of(self.options[option])

    @property
    def effect_names(self) -> list[str]:
        return [*labels_of(self.options["columns"]), *waves(self.options["harmonics"])]

    @property
    def predictor_names(self) -> list[str]:
        return ["intercept"] * self.options["intercept"] + self.effect_names

    @property
    def drifts(self) -> np.ndarray:
        """By predictor: whether its coefficient is a random walk."""
        drifts = np.full(len(self.predictor_names), self.options["dynamic"])
        drifts[: int(self.options["common"])] = True
        return drifts

    @property
    def covariates(self) -> np.ndarray:
        """On (covariate, time, site)."""
        return (
            self.array("covariates") if "covariates" in self.inputs else np.zeros((0, *self.shape))
        )

    def predictors(self, first: int, covariates: np.ndarray) -> np.ndarray:
        """On (time, site, predictor), from the time at position `first` on."""
        shape = covariates.shape[1:]
        steps = first + 1 + np.arange(shape[0])[:, None]
        seasons = waves(self.options["harmonics"], steps).values()
        columns = [1.0] * self.options["intercept"] + [*covariates, *seasons]
        return np.reshape([np.broadcast_to(x, shape) for x in columns], (-1, *shape)).transpose(
            1, 2, 0
        )

    @cached_property
    def design(self) -> np.ndarray:
        """The data's own predictors, with its mean for a covariate that is unknown."""
        x = self.predictors(0, self.covariates)
        return np.where(np.isnan(x), x[self.observed].mean(axis=0), x)

    @cached_property
    def means(self) -> np.ndarray:
        """By predictor: a covariate's mean if an intercept can take that up, and else zero."""
        means = np.zeros(len(self.predictor_names))
        if self.options["intercept"]:
            means[1 : 1 + len(self.covariates)] = self.covariates[:, self.observed].mean(axis=1)
        return means

    @property
    def centres(self) -> np.ndarray:
        """By predictor: the values at which a walking intercept is theta's level.

        At zero, far from the data, that level would have to undo every step of an effect.
        """
        return self.means * self.options.get("centred", False)

    @property
    def drift_name(self) -> str:
        """Of the free variable. ``drift`` itself has the intercept where covariates are zero."""
        return "centred_drift" if self.options.get("centred") else "drift"

    def shifted(self, drift: Any, effect: Any, sign: int) -> Any:
        """`drift` with its intercept moved to the `centres` (1) or back (-1); NumPy or PyTensor."""
        own, others = self.centres[self.drifts], self.centres[~self.drifts]
        shift = (drift * own).sum(axis=-1)
        if others.any():
            shift = shift + (effect * others).sum(axis=-1)[..., None]
        return drift + sign * shift[..., None] * (np.arange(len(own)) == 0)

    @property
    def site_predictor_names(self) -> list[str]:
        return ["intercept", *labels_of(self.options["columns"], "site_covariates")]

    def site_design(self, traits: np.ndarray | None = None) -> np.ndarray:
        """Ones, and the sites' covariates in standard deviations from the fitted sites' mean."""
        if "site_covariates" not in self.inputs:
            return np.ones((self.shape[1] if traits is None else len(traits), 1))
        own = self.array("site_covariates")
        scaled = ((own if traits is None else traits) - own.mean(axis=0)) / own.std(axis=0)
        return np.column_stack([np.ones(len(scaled)), scaled])

    def coords(self) -> dict[str, Any]:
        coords = {
            "factor": range(1, self.slots + 1),
            "harmonic": range(1, len(self.angles("seasonal")) + 1),
            "phase": ["own", "conjugate"] * bool(self.options["seasonal"]),
            "site_predictor": self.site_predictor_names,
            "effect_of": self.effect_names,
            "drift_of": np.array(self.predictor_names)[self.drifts].tolist(),
        }
        return {dim: labels for dim, labels in coords.items() if len(labels)}

    def cell_labels(self) -> list[str]:
        times, sites = self.axis.texts, self.array("site")
        return [f"{sites[i]}, {times[t]}" for t, i in np.argwhere(self.observed).tolist()]

    def factors(self, priors: PriorsInForce, likelihood: bool, offset: Any) -> Factors:
        fields = {}
        for prefix in self.prefixes:
            zeta_mean, zeta_sd = priors.normals(f"{prefix}zeta")
            fields[prefix] = FieldMean(self.site_design()[:, : len(zeta_mean)], zeta_mean, zeta_sd)
        mean, sd = priors.normals("mu", "effect")
        return Factors(
            observations=self.observations(likelihood),
            log_prior=self.log_prior,
            unit_root=self.options["unit_root"],
            kernel=self.options["kernel"],
            distance=self.distance,
            fields=fields,
            angles=self.angles("seasonal").tolist(),
            predictors=self.design - self.centres,
            coefficient_mean=mean,
            coefficient_sd=sd,
            drifts=self.drifts,
            has_residual=self.has_residual,
            offset=offset,
        )
