"""GSDFM's joint density, with the numbering of section 2 of Lopes, Gamerman and Salazar.

Symbols are those of `stzoo.GSDFM`. There is a slot for each factor up to the largest count. An
unused slot has zeros for its path and loadings, and its hyperparameters follow their priors.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.gsdfm.distributions import (
    AR1Paths,
    CensoredNormal,
    CorrelatedNormal,
    FactorCount,
    GPLoadings,
    SeasonalPaths,
    SpatialResidual,
    correlation,
)
from stzoo.models.gsdfm.layout import Layout
from stzoo.priors.structured import Indicators
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.embedding import attach_part


def add_variables(
    pm_model: pm.Model, layout: Layout, priors: PriorsInForce, prior_only: bool, offset: Any = None
) -> None:
    """The number of factors, and then the parts below. Together they are the prior (5) and y."""
    pm_model.add_coords(layout.coords())
    count = FactorCount("n_factors", layout.log_prior)
    theta = linear_predictor(layout, priors, count, 0 if offset is None else offset)
    dispersion = [priors.variable(name) for name in ("sigma2", "shape") if name in priors]
    covariance = residual_covariance(layout, priors) if layout.has_residual else None
    if layout.stores_residual:
        theta += SpatialResidual("residual", covariance)
    attach_part(count, layout.factors(priors, not prior_only, offset))
    if not prior_only:
        pm_model.add_coord("cell", layout.cell_labels())
        observations(layout, theta, covariance, *dispersion)


def observations(layout: Layout, theta: Any, covariance: Any, dispersion: Any = None) -> None:
    """(1) Given theta, each y is independent. The normal family's residual joins its noise."""
    if layout.family == "normal" and layout.has_residual:
        CorrelatedNormal(
            "y", theta, covariance + dispersion * pt.eye(layout.shape[1]), layout.modelled
        )
        return
    seen = np.nonzero(layout.observed)
    theta, y, size = theta[seen], layout.modelled[seen], layout.sizes[seen]
    if layout.family == "normal":
        pm.Normal("y", theta, pt.sqrt(dispersion), observed=y, dims="cell")
    elif layout.family == "censored":
        CensoredNormal("y", theta, pt.sqrt(dispersion), y)
    elif layout.family == "gamma":
        pm.Gamma("y", dispersion, dispersion * pt.exp(-theta), observed=y, dims="cell")
    elif layout.family == "poisson":
        pm.Poisson("y", size * pt.exp(theta), observed=y.astype("int64"), dims="cell")
    else:
        trials = size.astype("int64")
        pm.Binomial("y", trials, logit_p=theta, observed=y.astype("int64"), dims="cell")


def linear_predictor(layout: Layout, priors: PriorsInForce, count: Any, offset: Any) -> Any:
    """(2) theta[t] = mu[t] + loadings factors[t], on (time, site)."""
    theta = pt.zeros(layout.shape) + mean_level(layout, priors) + offset
    if layout.slots:
        active = (np.arange(layout.slots) < count).astype("int8")
        active = pm.Deterministic("active", active, dims="factor")
        paths = factors(layout, priors, active)
        theta += pt.dot(paths, loadings("loadings", layout, priors, "factor", active).T)
    if layout.options["seasonal"]:
        theta += seasonal_component(layout, priors)
    if layout.options["static_field"]:  # the paper's GSDM-CC of section 5.2
        theta += loadings("field", layout, priors, None)[None, :]
    return theta


def factors(layout: Layout, priors: PriorsInForce, active: Any) -> Any:
    """(3) factors[t] ~ N(gamma factors[t-1], lambda). gamma can have a point mass at 1."""
    unit_root = layout.options["unit_root"]
    gamma = priors.variable("gamma", "factor", "gamma_within" if unit_root else None)
    if unit_root:
        is_unit = Indicators("is_unit_root", unit_root, ("factor",))
        gamma = pm.Deterministic("gamma", pt.switch(is_unit, 1.0, gamma), dims="factor")
    return AR1Paths("factors", gamma, priors.variable("lambda", "factor"), active, "factor")


def loadings(
    name: str, layout: Layout, priors: PriorsInForce, each: str | None, active: Any = None
) -> Any:
    """(4) loadings[j] ~ N(X zeta[j], tau2[j] R(phi[j])), for each j along the dim `each`."""
    prefix = {"factor": "", "harmonic": "seasonal_", None: "field_"}[each]
    tau2, phi, smoothness, zeta, nugget = (
        priors.variable(prefix + key, each) if prefix + key in priors else None
        for key in ("tau2", "phi", "smoothness", "zeta", "nugget")
    )
    design = layout.site_design()
    mean = 0.0 if zeta is None else pt.dot(design, zeta.reshape((-1, design.shape[1])).T)
    if isinstance(fixed := priors.declared.get(f"{prefix}smoothness", 1.0), float):
        smoothness = fixed
    return GPLoadings(name, layout, mean, tau2, phi, smoothness, each, active, nugget)


def residual_covariance(layout: Layout, priors: PriorsInForce) -> Any:
    """Section 4.1: residual[t] ~ N(0, residual_tau2 R(residual_phi)), new at each time."""
    tau2, phi = priors.variable("residual_tau2"), priors.variable("residual_phi")
    free = priors.variable(key) if (key := "residual_smoothness") in priors else None
    fixed = priors.declared.get(key, 1.0)
    return tau2 * correlation(layout, phi, fixed if isinstance(fixed, float) else free)


def seasonal_component(layout: Layout, priors: PriorsInForce) -> Any:
    """Section 2.3: each harmonic is a pair of factors that turns, and the first has loadings."""
    variance = priors.variable("seasonal_lambda", "harmonic")
    paths = SeasonalPaths("seasonal_factors", layout.angles("seasonal"), variance)
    return pt.dot(paths[:, :, 0], loadings("seasonal_loadings", layout, priors, "harmonic").T)


def mean_level(layout: Layout, priors: PriorsInForce) -> Any:
    """Section 2.4: mu[t] is a regression, whose coefficients can be random walks.

    A coefficient that walks has its prior at the time before the first, and no variable there.
    Under default priors, an intercept that walks does so where the covariates are at their means.
    """
    x, drifts = layout.design - layout.centres, layout.drifts
    first, effect = int(layout.options["intercept"]), None
    mu: Any = 0.0
    if first and not drifts[0]:
        mu += priors.variable("mu")
    if len(drifts) > first and not drifts[-1]:
        effect = priors.variable("effect")
        mu += (x[..., first:] * effect).sum(axis=2)
    if drifts.any():
        mean, sd = priors.normals("mu", "effect")[:, drifts]
        ones = pt.ones(len(mean))
        drift = AR1Paths(
            layout.drift_name, ones, priors.variable("W"), ones, "drift_of", mean, sd**2
        )
        if layout.drift_name != "drift":
            pm.Deterministic("drift", layout.shifted(drift, effect, -1), dims=("time", "drift_of"))
        mu += (x[..., drifts] * drift[:, None, :]).sum(axis=2)
    return mu
