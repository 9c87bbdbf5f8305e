"""The priors of GSDFM's count, paths and loadings. Symbols are those of `stzoo.GSDFM`.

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
from stzoo.samplers.kernels.gsdfm.fields import NUGGET, correlation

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
) -> Any:
    """Independent Gaussian processes over the sites: one, or one for each label of `each`."""
    dims, kernel = ("site", each) if each else ("site",), layout.options["kernel"]
    sites, slots = layout.shape[1], math.prod(shape_of(dims[1:]))
    # Each distance once, since a Bessel function costs more than the factorisation.
    distances, which = np.unique(layout.distance, return_inverse=True)
    library, which = (pt.exp, pt.minimum, pt.kv, pt.gamma), which.reshape(sites, sites)

    def log_density(value: Any, mean: Any, tau2: Any, phi: Any, powers: Any, active: Any) -> Any:
        value, total = value.reshape((sites, slots)), 0.0
        for j in range(slots):
            power = smoothness if isinstance(smoothness, float) else powers[j]
            apart = correlation(kernel, distances[1:] / phi[j], power, library)
            matrix = pt.concatenate([[1.0], apart])[which] + NUGGET * np.eye(sites)
            factor = pt.linalg.cholesky(matrix)
            white = pt.linalg.solve_triangular(factor, value[:, j] - mean[:, j], lower=True)
            own = _log_normal(white, tau2[j]).sum() - pt.log(pt.diagonal(factor)).sum()
            total += pt.switch(active[j], own, 0.0)
        return only_if(total, (active > 0) | pt.eq(value, 0))

    def draw(mean: Any, tau2: Any, phi: Any, powers: Any, active: Any, rng: Any) -> np.ndarray:
        by_slot = zip(tau2, phi, powers, strict=True)
        fields = [draw_field(kernel, layout.distance, *x, rng) for x in by_slot]
        return np.asarray(active * (mean + np.transpose(fields)))

    ones = pt.ones(slots)
    parents = [pt.zeros((sites, slots)) + mean, tau2 * ones, phi * ones, smoothness * ones]
    return structured(name, [*parents, ones if active is None else active], log_density, draw, dims)


def _log_normal(x: Any, variance: Any) -> Any:
    return -0.5 * (_LOG_2PI + pt.log(variance) + x * x / variance)
