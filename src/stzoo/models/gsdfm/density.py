"""GSDFM's joint density, as the variables of a `pm.Model`. Symbols are those of `stzoo.GSDFM`.

There is a slot for each factor up to the largest count. One that is not in use has zeros for its
path and loadings, and its parameters follow their priors. A path's value before the first time is
integrated out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior
from scipy.spatial.distance import squareform

from stzoo.models.gsdfm.drawing import continue_path, draw_field
from stzoo.models.gsdfm.layout import Layout
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.structured import only_if, structured
from stzoo.priors.variables import create_distribution, create_variable
from stzoo.samplers.embedding import attach_part
from stzoo.samplers.factor_jump import Factors
from stzoo.samplers.kernels.gsdfm.fields import NUGGET, GaussianProcess, correlation

_SLOT = {"": "factor", "seasonal_": "harmonic", "field_": None}
_LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class Builder:
    """Adds the variables to the open model."""

    pm_model: pm.Model
    layout: Layout
    parameters: Mapping[str, Parameter]
    priors: Mapping[str, Declared]

    def add_all(self, prior_only: bool, offset: Any = None) -> None:
        layout, options = self.layout, self.layout.options
        coords = {
            "factor": range(1, layout.slots + 1),
            "harmonic": range(1, len(layout.angles("seasonal")) + 1),
            "phase": ["own", "conjugate"] * bool(options["seasonal"]),
            "site_predictor": layout.site_predictor_names,
            "effect_of": layout.effect_names,
            "drift_of": np.array(layout.predictor_names)[layout.drifts].tolist(),
        }
        self.pm_model.add_coords({dim: labels for dim, labels in coords.items() if len(labels)})
        count, predictors = self._count(), np.nan_to_num(layout.predictors(0, layout.covariates))
        theta = (
            pt.zeros(layout.shape)
            + self._regression(predictors)
            + (0 if offset is None else offset)
        )
        if layout.slots:
            theta += self._factors(count)
        if options["seasonal"]:
            theta += self._seasonal()
        if options["static_field"]:
            theta += self._loadings("field", "field_", pt.ones(1), ("site",))[None, :]
        dispersion = [self._variable(name) for name in ("sigma2", "shape") if name in self.priors]
        part = Factors(
            layout.observations(not prior_only),
            layout.log_prior,
            options["unit_root"],
            {prefix: self._process(prefix) for prefix in layout.prefixes},
            layout.angles("seasonal").tolist(),
            predictors,
            *self._coefficient_prior(),
            layout.drifts,
            offset,
        )
        attach_part(count, part)
        if not prior_only:
            self._observe(theta, *dispersion)

    def _variable(self, key: str, each: str | None = None, name: str | None = None) -> Any:
        return create_variable(self.parameters[key], self.priors[key], name, each)

    def _normal(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """A normal prior's mean and sd by entry. A fixed number has an sd of zero."""
        if key not in self.priors:
            return np.zeros(0), np.zeros(0)
        prior, parameter = self.priors[key], self.parameters[key]
        moments: Any = prior, 0.0
        if isinstance(prior, Prior):
            normal = create_distribution(parameter, prior)
            moments = [
                x.eval(mode="FAST_COMPILE") for x in normal.owner.op.dist_params(normal.owner)
            ]
        mean, sd = (np.resize(np.asarray(x, float), parameter.size) for x in moments)
        return mean, sd

    def _coefficient_prior(self) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = np.hstack([self._normal("mu"), self._normal("effect")])
        return mean, sd

    def _process(self, prefix: str) -> GaussianProcess:
        layout = self.layout
        design = layout.site_design()[:, : 0 if prefix == "field_" else None]
        distances = squareform(layout.distance, checks=False)
        return GaussianProcess(
            layout.options["kernel"], distances, design, *self._normal(f"{prefix}zeta")
        )

    def _count(self) -> Any:
        counts, log_prior = (
            np.array(list(self.layout.log_prior)),
            np.array(list(self.layout.log_prior.values())),
        )
        if len(counts) == 1:
            return pm.Deterministic("n_factors", pt.constant(counts[0]))
        return structured(
            "n_factors",
            [],
            lambda value: only_if(
                (pt.eq(value, counts) * log_prior).sum(), pt.eq(value, counts).any()
            ),
            lambda rng: rng.choice(counts, p=np.exp(log_prior)),
            counts[0],
            (),
        )

    def _regression(self, predictors: np.ndarray) -> Any:
        """A coefficient that drifts has its prior at the time before the first, and no variable."""
        drifts, first = self.layout.drifts, int(self.layout.options["intercept"])
        theta: Any = 0.0
        if first and not drifts[0]:
            theta += self._variable("mu")
        if len(drifts) > first and not drifts[-1]:
            theta += (predictors[..., first:] * self._variable("effect")).sum(axis=2)
        if drifts.any():
            mean, sd = (x[drifts] for x in self._coefficient_prior())
            ones = pt.ones(len(mean))
            drift = self._paths(
                "drift", ones, self._variable("W"), ones, ("time", "drift_of"), mean, sd**2
            )
            theta += (predictors[..., drifts] * drift[:, None, :]).sum(axis=2)
        return theta

    def _factors(self, count: Any) -> Any:
        slots, unit_root = self.layout.slots, self.layout.options["unit_root"]
        active = pm.Deterministic(
            "active", (np.arange(slots) < count).astype("int8"), dims="factor"
        )
        gamma = self._variable("gamma", "factor", "gamma_within" if unit_root else None)
        if unit_root:
            is_unit = structured(
                "is_unit_root",
                [],
                lambda value: pm.logp(pm.Bernoulli.dist(unit_root), value).sum(),
                lambda rng: rng.random(slots) < unit_root,
                np.zeros(slots, "int8"),
                ("factor",),
            )
            gamma = pm.Deterministic("gamma", pt.switch(is_unit, 1.0, gamma), dims="factor")
        factors = self._paths(
            "factors", gamma, self._variable("lambda", "factor"), active, ("time", "factor")
        )
        loadings = self._loadings("loadings", "", active, ("site", "factor"))
        return pt.dot(factors, loadings.T)

    def _paths(
        self,
        name: str,
        decay: Any,
        variance: Any,
        active: Any,
        dims: tuple[str, ...],
        mean: Any = 0.0,
        start: Any = 1.0,
    ) -> Any:
        """Autoregressions side by side. Before the first time they are N(mean, start)."""
        shape = tuple(len(self.pm_model.coords[dim]) for dim in dims)

        def log_density(value: Any, decay: Any, variance: Any, active: Any) -> Any:
            own = _log_normal(value[0] - mean, decay**2 * start + variance)
            own += _log_normal(value[1:] - decay * value[:-1], variance).sum(axis=0)
            return only_if(pt.switch(active, own, 0.0).sum(), (active > 0) | pt.eq(value, 0))

        def draw(decay: Any, variance: Any, active: Any, rng: np.random.Generator) -> np.ndarray:
            before = rng.normal(mean, np.sqrt(start), shape[1])
            return np.asarray(active * continue_path(before, decay, variance, shape[0], rng))

        return structured(
            name, [decay, variance, active], log_density, draw, np.zeros(shape) + mean, dims
        )

    def _seasonal(self) -> Any:
        """A harmonic's two states are one complex number, which each step turns."""
        angles, times = self.layout.angles("seasonal"), self.layout.shape[0]
        cos, sin = np.cos(angles), np.sin(angles)

        def log_density(value: Any, variance: Any) -> Any:
            own, other = value[:-1, :, 0], value[:-1, :, 1]
            turned = pt.stack([cos * own + sin * other, cos * other - sin * own], axis=2)
            variance = (variance * np.ones(len(angles)))[:, None]
            return (
                _log_normal(value[0], 1 + variance).sum()
                + _log_normal(value[1:] - turned, variance).sum()
            )

        def draw(variance: Any, rng: np.random.Generator) -> np.ndarray:
            before = rng.standard_normal((len(angles), 2)) @ [1, 1j]
            path = continue_path(before, np.exp(-1j * angles), variance, times, rng)
            return np.stack([path.real, path.imag], axis=2)

        variance, start = (
            self._variable("seasonal_lambda", "harmonic"),
            np.zeros((times, len(angles), 2)),
        )
        paths = structured(
            "seasonal_factors", [variance], log_density, draw, start, ("time", "harmonic", "phase")
        )
        loadings = self._loadings(
            "seasonal_loadings", "seasonal_", pt.ones(len(angles)), ("site", "harmonic")
        )
        return pt.dot(paths[:, :, 0], loadings.T)

    def _loadings(self, name: str, prefix: str, active: Any, dims: tuple[str, ...]) -> Any:
        layout, each, kernel = self.layout, _SLOT[prefix], self.layout.options["kernel"]
        shape = tuple(len(self.pm_model.coords[dim]) for dim in dims)
        sites, slots = shape[0], math.prod(shape[1:])
        tau2, phi, smoothness = (
            (self._variable(prefix + key, each) if prefix + key in self.priors else 1.0)
            * pt.ones(slots)
            for key in ("tau2", "phi", "smoothness")
        )
        mean = pt.zeros((sites, slots))
        if f"{prefix}zeta" in self.priors:
            design = layout.site_design()
            mean += pt.dot(
                design, self._variable(f"{prefix}zeta", each).reshape((-1, design.shape[1])).T
            )
        # Each distance once, since a Bessel function costs more than the factorisation.
        distances, which = np.unique(layout.distance, return_inverse=True)
        library = pt.exp, pt.minimum, pt.kv, pt.gamma
        fixed = self.priors.get(f"{prefix}smoothness")

        def log_density(
            value: Any, mean: Any, tau2: Any, phi: Any, smoothness: Any, active: Any
        ) -> Any:
            value, total = value.reshape((sites, slots)), 0.0
            for j in range(slots):
                power = fixed if isinstance(fixed, float) else smoothness[j]
                apart = correlation(kernel, distances[1:] / phi[j], power, library)
                matrix = pt.concatenate([[1.0], apart])[
                    which.reshape(sites, sites)
                ] + NUGGET * np.eye(sites)
                factor = pt.linalg.cholesky(matrix)
                white = pt.linalg.solve_triangular(factor, value[:, j] - mean[:, j], lower=True)
                own = _log_normal(white, tau2[j]).sum() - pt.log(pt.diagonal(factor)).sum()
                total += pt.switch(active[j], own, 0.0)
            return only_if(total, (active > 0) | pt.eq(value, 0))

        def draw(
            mean: Any, tau2: Any, phi: Any, smoothness: Any, active: Any, rng: Any
        ) -> np.ndarray:
            fields = [
                draw_field(kernel, layout.distance, *x, rng)
                for x in zip(tau2, phi, smoothness, strict=True)
            ]
            return np.asarray(active * (mean + np.transpose(fields)))

        return structured(
            name, [mean, tau2, phi, smoothness, active], log_density, draw, np.zeros(shape), dims
        )

    def _observe(self, theta: Any, dispersion: Any = None) -> None:
        layout, at = self.layout, np.nonzero(self.layout.observed)
        times, sites = layout.inputs.indexes["time"].astype(str).to_numpy(), layout.array("site")
        self.pm_model.add_coord(
            "cell", [f"{s}, {t}" for s, t in zip(sites[at[1]], times[at[0]], strict=True)]
        )
        theta, y, size = theta[at], layout.array("response")[at], layout.sizes[at]
        if layout.family == "normal":
            pm.Normal("y", theta, pt.sqrt(dispersion), observed=y, dims="cell")
        elif layout.family == "gamma":
            pm.Gamma("y", dispersion, dispersion * pt.exp(-theta), observed=y, dims="cell")
        elif layout.family == "poisson":
            pm.Poisson("y", size * pt.exp(theta), observed=y.astype("int64"), dims="cell")
        else:
            pm.Binomial(
                "y", size.astype("int64"), logit_p=theta, observed=y.astype("int64"), dims="cell"
            )


def _log_normal(x: Any, variance: Any) -> Any:
    return -0.5 * (_LOG_2PI + pt.log(variance) + x * x / variance)
