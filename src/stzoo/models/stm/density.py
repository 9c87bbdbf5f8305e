"""STM's joint density, as the variables of a `pm.Model`. Symbols are those of `stzoo.STM`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.inputs.cells import CELL
from stzoo.models.stm.car import CAR
from stzoo.models.stm.layout import Layout, trend
from stzoo.models.stm.simulation import draw_field
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.variables import create_variable
from stzoo.samplers.kernels.stm import field

_LOG_2PI = math.log(2 * math.pi)


def add_variables(
    pm_model: pm.Model,
    layout: Layout,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Declared],
    prior_only: bool,
) -> None:
    named = {name: create_variable(parameters[name], prior) for name, prior in priors.items()}
    alpha = _add_field(layout, named)
    if prior_only:
        return
    steps = np.arange(1.0, layout.shape[1] + 1)
    mean = trend(named, steps, np.nan_to_num(layout.covariates)) + alpha[None]
    sd, cells = pt.sqrt(named["sigma2"]), np.nonzero(layout.observed)
    labels = [layout.array(dim)[index] for dim, index in zip(CELL, cells, strict=True)]
    pm_model.add_coord("cell", [f"{s}, {t}, {g}" for g, t, s in zip(*labels, strict=True)])
    if not layout.poisson:
        pm.Normal("eta", mean[cells], sd, observed=layout.eta[cells], dims="cell")
        return
    log_rate = pm.Normal("log_rate", mean, sd, dims=CELL)
    expected = layout.array("women")[cells] * pt.exp(log_rate[cells])
    births = layout.array("birth_count")[cells].astype("int64")
    pm.Poisson("births", expected, observed=births, dims="cell")


def _add_field(layout: Layout, named: Mapping[str, Any]) -> Any:
    _, times, regions = layout.shape
    rho, phi = (named.get(name, pt.constant(0.0, dtype="float64")) for name in ("rho", "phi"))
    if layout.kind == field.NONE:
        return pt.zeros((times, regions))
    if layout.kind != field.ADDITIVE:
        scale = named["tau2" if layout.kind == field.SEPARABLE else "omega2"]
        return _field("alpha", ("time", "region"), layout.kind, times, layout.car, scale, rho, phi)
    zero, alone = pt.zeros_like(phi), CAR.islands(1)
    u = _field("u", ("region",), field.SEPARABLE, 1, layout.car, named["tau2"], rho, zero)
    v = _field("v", ("time",), field.SEPARABLE, times, alone, named["tau2_time"], zero, phi)
    return pm.Deterministic("alpha", u[None, :] + v[:, None], dims=("time", "region"))


def _field(name: str, dims: tuple[str, ...], kind: int, times: int, car: CAR, *scalars: Any) -> Any:
    """A variable whose flattened values are a field on (time, region), given scale, rho and phi."""
    shape = tuple(times if dim == "time" else car.regions for dim in dims)

    def logp(value: Any, scale: Any, rho: Any, phi: Any, _: Any) -> Any:
        return _log_density(value.reshape((times, car.regions)), scale, rho, phi, kind, times, car)

    def random(scale: Any, rho: Any, phi: Any, _: Any, rng: Any = None, size: Any = None) -> Any:
        draw = partial(draw_field, kind, times, car, float(scale), float(rho), phi, rng)
        size = tuple(size or ())
        return np.reshape([draw() for _ in range(math.prod(size))], (*size, *shape))

    core = ",".join(dims)
    return pm.CustomDist(
        name,
        *scalars,
        np.zeros(shape),  # tells PyMC the shape of one draw
        logp=logp,
        random=random,
        support_point=lambda rv, size, *inputs: pt.zeros_like(inputs[-1]),
        signature=f"(),(),({'region' * (kind == field.REGIONAL)}),({core})->({core})",
        dims=dims,
    )


def _log_density(
    alpha: Any, scale: Any, rho: Any, phi: Any, kind: int, times: int, car: CAR
) -> Any:
    """The first time's density, and then that of each step."""
    log_q = np.log(car.degrees).sum() + pt.log1p(-rho * car.eigenvalues).sum()

    def rows(x: Any, count: int, variance: Any) -> Any:
        square = (x * x * car.degrees).sum()
        if len(car.ends):
            square -= 2 * rho * (x[:, car.ends[:, 0]] * x[:, car.ends[:, 1]] * car.weights).sum()
        constant = log_q - car.regions * (_LOG_2PI + pt.log(variance))
        return 0.5 * (count * constant - square / variance)

    first = rows(alpha[:1], 1, scale)
    if kind == field.REGIONAL:
        step = scale * pt.linalg.inv(np.diag(car.degrees) - rho * car.adjacency.toarray())
        stationary = step / (1 - phi[:, None] * phi[None, :])
        first = pm.logp(pm.MvNormal.dist(np.zeros(car.regions), stationary), alpha[0])
    if times == 1:
        return first
    carried = alpha[:-1] if kind == field.RANDOM_WALK else phi * alpha[:-1]
    variance = scale * (1 - phi**2) if kind == field.SEPARABLE else scale
    return first + rows(alpha[1:] - carried, times - 1, variance)
