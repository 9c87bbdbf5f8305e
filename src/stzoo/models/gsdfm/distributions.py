"""The distributions of GSDFM that PyMC lacks. Symbols are those of `stzoo.GSDFM`.

A path's value before the first time is integrated out. Where `active` is 0, a column is all zeros.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.gsdfm.drawing import continue_path, draw_field
from stzoo.models.gsdfm.layout import Layout
from stzoo.priors.structured import only_if, shape_of, structured
from stzoo.samplers.kernels.gsdfm.correlations import FARTHEST, NUGGET

_LOG_2PI = math.log(2 * math.pi)


def FactorCount(name: str, log_prior: Mapping[int, float]) -> Any:
    """One of the numbers that have a prior probability. A single such number is a constant."""
    counts, logs = np.array(list(log_prior)), np.array(list(log_prior.values()))
    if len(counts) == 1:
        return pm.Deterministic(name, pt.constant(counts[0]))

    def log_density(value: Any) -> Any:
        return only_if((pt.eq(value, counts) * logs).sum(), pt.eq(value, counts).any())

    def draw(rng: np.random.Generator) -> Any:
        return rng.choice(counts, p=np.exp(logs))

    return structured(name, [], log_density, draw, (), counts[0], "int64")


def AR1Paths(
    name: str, decay: Any, variance: Any, active: Any, each: str, mean: Any = 0.0, start: Any = 1.0
) -> Any:
    """Autoregressions on (time, `each`). Before the first time they are N(mean, start)."""
    times, columns = shape_of(("time", each))

    def log_density(value: Any, decay: Any, variance: Any, active: Any) -> Any:
        own = _log_normal(value[0] - mean, decay**2 * start + variance)
        own += _log_normal(value[1:] - decay * value[:-1], variance).sum(axis=0)
        return only_if(pt.switch(active, own, 0.0).sum(), (active > 0) | pt.eq(value, 0))

    def draw(decay: Any, variance: Any, active: Any, rng: np.random.Generator) -> np.ndarray:
        before = rng.normal(mean, np.sqrt(start), columns)
        return np.asarray(active * continue_path(before, decay, variance, times, rng))

    return structured(name, [decay, variance, active], log_density, draw, ("time", each), mean)


def SeasonalPaths(name: str, angles: np.ndarray, variance: Any) -> Any:
    """A harmonic's two states are one complex number, which each step turns by its angle."""
    cos, sin, (times,) = np.cos(angles), np.sin(angles), shape_of(["time"])

    def log_density(value: Any, variance: Any) -> Any:
        own, other = value[:-1, :, 0], value[:-1, :, 1]
        turned = pt.stack([cos * own + sin * other, cos * other - sin * own], axis=2)
        variance = (variance * np.ones(len(angles)))[:, None]
        first = _log_normal(value[0], 1 + variance).sum()
        return first + _log_normal(value[1:] - turned, variance).sum()

    def draw(variance: Any, rng: np.random.Generator) -> np.ndarray:
        before = rng.standard_normal((len(angles), 2)) @ [1, 1j]
        path = continue_path(before, np.exp(-1j * angles), variance, times, rng)
        return np.stack([path.real, path.imag], axis=2)

    return structured(name, [variance], log_density, draw, ("time", "harmonic", "phase"))


def GPLoadings(
    name: str,
    layout: Layout,
    mean: Any,
    tau2: Any,
    phi: Any,
    smoothness: Any,
    each: str | None,
    active: Any = None,
    nugget: Any = None,
) -> Any:
    """Independent Gaussian processes over the sites: one, or one for each label of `each`.

    `nugget` is the share of the variance that is each site's own.
    """
    dims, kernel = ("site", each) if each else ("site",), layout.options["kernel"]
    sites, slots = layout.shape[1], math.prod(shape_of(dims[1:]))
    off = 1 - np.eye(sites)

    def log_density(
        value: Any, mean: Any, tau2: Any, phi: Any, powers: Any, active: Any, own: Any
    ) -> Any:
        value, total = value.reshape((sites, slots)), 0.0
        for j in range(slots):
            power = smoothness if isinstance(smoothness, float) else powers[j]
            factor = pt.linalg.cholesky(correlation(layout, phi[j], power) * (1 - own * off))
            white = pt.linalg.solve_triangular(factor, value[:, j] - mean[:, j], lower=True)
            density = _log_normal(white, tau2[j]).sum() - pt.log(pt.diagonal(factor)).sum()
            total += pt.switch(active[j], density, 0.0)
        return only_if(total, (active > 0) | pt.eq(value, 0))

    def draw(
        mean: Any, tau2: Any, phi: Any, powers: Any, active: Any, own: Any, rng: Any
    ) -> np.ndarray:
        by_slot = zip(tau2, phi, powers, strict=True)
        fields = [draw_field(kernel, layout.distance, *x, rng, nugget=own) for x in by_slot]
        return np.asarray(active * (mean + np.transpose(fields)))

    ones = pt.ones(slots)
    parents = [pt.zeros((sites, slots)) + mean, tau2 * ones, phi * ones, smoothness * ones]
    parents += [ones if active is None else active, np.float64(0) if nugget is None else nugget]
    return structured(name, parents, log_density, draw, dims)


def correlation(layout: Layout, phi: Any, smoothness: Any) -> Any:
    """R(phi), between the sites."""
    # Each distance once, since a Bessel function costs more than the factorisation.
    distances, which = np.unique(layout.distance, return_inverse=True)
    scaled, kernel, sites = distances[1:] / phi, layout.options["kernel"], layout.shape[1]
    if kernel == "matern":
        scaled = pt.minimum(scaled, FARTHEST)
        height = 2 ** (1 - smoothness) / pt.gamma(smoothness)
        apart = pt.minimum(height * scaled**smoothness * pt.kv(smoothness, scaled), 1.0)
    elif kernel == "spherical":
        apart = 1 - 1.5 * pt.minimum(scaled, 1.0) + 0.5 * pt.minimum(scaled, 1.0) ** 3
    else:
        apart = pt.exp(-(scaled**smoothness) if kernel == "power_exponential" else -scaled)
    return pt.concatenate([[1.0], apart])[which.reshape(sites, sites)] + NUGGET * np.eye(sites)


def SpatialResidual(name: str, covariance: Any) -> Any:
    """On (time, site): independent at each time, with this covariance between the sites."""
    times, sites = shape_of(dims := ("time", "site"))

    def log_density(value: Any, covariance: Any) -> Any:
        factor = pt.linalg.cholesky(covariance)
        white = pt.linalg.solve_triangular(factor, value.T, lower=True)
        return _log_normal(white, 1.0).sum() - times * pt.log(pt.diagonal(factor)).sum()

    def draw(covariance: Any, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.standard_normal((times, sites)) @ np.linalg.cholesky(covariance).T)

    variable = structured(name, [covariance], log_density, draw, dims)
    variable.tag.stored_as = np.dtype("float32")  # it is nearly all of a fit's size
    return variable


def CensoredNormal(name: str, theta: Any, sd: Any, y: np.ndarray) -> Any:
    """max(0, a normal). To find the density of `pm.Censored`, PyMC would rewrite theta's graph."""

    def log_density(value: Any, theta: Any, sd: Any) -> Any:
        uncensored = pm.Normal.dist(theta, sd)
        return pt.switch(value > 0, pm.logp(uncensored, value), pm.logcdf(uncensored, 0.0))

    def random(theta: Any, sd: Any, rng: Any = None, size: Any = None) -> Any:
        return np.maximum(rng.normal(theta, sd, size), 0.0)

    return pm.CustomDist(name, theta, sd, logp=log_density, random=random, observed=y, dims="cell")


def CorrelatedNormal(name: str, theta: Any, covariance: Any, y: np.ndarray) -> Any:
    """The cells of `y` that are not NaN. Those of one time have this covariance."""
    is_seen = ~np.isnan(y)
    seen = np.nonzero(is_seen)

    def log_density(value: Any, theta: Any, covariance: Any, _: Any) -> Any:
        return _with_gaps(value - theta[seen], covariance, is_seen)[0]

    def random(theta: Any, covariance: Any, _: Any, rng: Any = None, size: Any = None) -> Any:
        theta, covariance = np.reshape(theta, y.shape), np.reshape(covariance, (y.shape[1], -1))
        noise = rng.standard_normal((*(size or ()), *y.shape)) @ np.linalg.cholesky(covariance).T
        return (theta + noise)[..., is_seen]

    variable = pm.CustomDist(
        name,
        theta,
        covariance,
        np.zeros(len(seen[0])),  # tells PyMC the shape of one draw
        logp=log_density,
        random=random,
        signature="(t,s),(s,s),(c)->(c)",
        observed=y[seen],
        dims="cell",
    )
    variable.tag.left_out = _with_gaps(y[seen] - theta[seen], covariance, is_seen)[1]
    return variable


def _with_gaps(errors: Any, covariance: Any, is_seen: np.ndarray) -> tuple[Any, Any]:
    """The errors' joint log density, and that of each given all the others.

    With P the precision of a whole time and m its gaps, the cells that it has have the precision
    P - P[:, m] P[m, m]^-1 P[m, :]. That takes small matrices where gaps are few.
    """
    seen, sites, has_data = np.nonzero(is_seen), is_seen.shape[1], is_seen.any(axis=1)
    factor = pt.linalg.cholesky(covariance)
    inverse = pt.linalg.solve_triangular(factor, np.eye(sites), lower=True)
    precision, filled = inverse.T @ inverse, pt.zeros(is_seen.shape)[seen].set(errors)
    pull = filled @ precision
    total = -((filled * pull).sum() + len(seen[0]) * _LOG_2PI) / 2
    total -= has_data.sum() * pt.log(pt.diagonal(factor)).sum()
    own_pull, own = pull, pt.zeros(is_seen.shape) + pt.diagonal(precision)
    gaps = (~is_seen).sum(axis=1) * has_data
    batches = np.where(gaps > 0, np.ceil(np.log2(gaps + 1)), 0)  # each is padded to its most gaps
    for times in (np.flatnonzero(batches == batch) for batch in np.unique(batches[gaps > 0])):
        at = np.argsort(is_seen[times], axis=1, kind="stable")[:, : gaps[times].max()]
        is_gap = 1.0 * ~is_seen[times[:, None], at]
        block = precision[at[:, :, None], at[:, None]] * (is_gap[:, :, None] * is_gap[:, None])
        root = pt.linalg.cholesky(block + np.eye(at.shape[1]) * (1 - is_gap[:, None]))
        white = pt.linalg.solve_triangular(
            root, pull[times[:, None], at] * is_gap, lower=True, b_ndim=1
        )
        total += (white**2).sum() / 2 - pt.log(pt.diagonal(root, axis1=1, axis2=2)).sum()
        rows = pt.linalg.solve_triangular(
            root, precision[at] * is_gap[..., None], lower=True, b_ndim=2
        )
        own_pull = own_pull[times].inc(-(rows * white[..., None]).sum(axis=1))
        own = own[times].inc(-(rows**2).sum(axis=1))
    return total, _log_normal(own_pull[seen] / own[seen], 1 / own[seen])


def _log_normal(x: Any, variance: Any) -> Any:
    return -0.5 * (_LOG_2PI + pt.log(variance) + x * x / variance)
