"""Independent series in state-space form, whose densities and draws come from a Kalman filter."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from stzoo.priors.structured import shape_of, structured
from stzoo.samplers.kernels.imputation import state_space
from stzoo.samplers.kernels.imputation.shares import FIRST_LEVEL


class Series(NamedTuple):
    """A normal distribution on (series, time). `known` and `gaps` are masks of those cells."""

    mean: Any
    dynamics: Any  # each series' `state_space.Dynamics`
    shocks: Any

    def observe(self, name: str, known: np.ndarray, y: np.ndarray, dim: str) -> None:
        def random(*parts: Any, rng: Any = None, size: Any = None) -> np.ndarray:
            draw = partial(_draw, known, np.zeros_like(known), 0, *parts[:3], rng)
            return np.reshape([draw() for _ in np.ndindex(*(size or ()))], (*(size or ()), -1))

        observed = pm.CustomDist(
            name,
            *self,
            np.zeros(len(y)),  # tells PyMC the shape of one draw
            logp=lambda y, *parts: _log_densities(parts[:3], (known, y))[np.nonzero(known)],
            random=random,
            signature="(s,t),(s,p),(s,t),(c)->(c)",
            observed=y,
            dims=dim,
        )
        observed.tag.left_out = _log_densities(self, (known, y), given_all=True)[np.nonzero(known)]

    def conditional(
        self, name: str, gaps: np.ndarray, known: np.ndarray, y: np.ndarray, dim: str
    ) -> None:
        def log_density(gap: Any, y: Any, *parts: Any) -> Any:
            whole = _log_densities(parts, (known, y), (gaps, gap))
            return whole.sum() - _log_densities(parts, (known, y))[np.nonzero(known)].sum()

        structured(name, [y, *self], log_density, partial(_draw, gaps, known), (dim,))


def StationaryAR1(mean: Any, sigma2: Any, rho: Any) -> Series:
    """Errors with the covariance sigma2 rho^|i - j|."""
    zero: Any = np.zeros(shape_of(["series"]))
    dynamics = state_space.Dynamics(rho, zero, sigma2 * (1 - rho**2), zero, zero, sigma2, zero)
    return Series(mean, pt.stack(dynamics, axis=1), pt.ones(shape_of(["series", "time"])))


def DampedLocalTrend(
    mean: Any, volatility: Any, damping: Any, jump: Any, noise: Any, shock: Any
) -> Series:
    """A level that follows a damped slope, seen through noise.

    The sds of a slope's step, a level's step and the noise are `volatility` times 1, times
    `jump` `shock`, and times `noise`. The slope starts stationary, and the level vague.
    """
    one: Any = np.ones(shape_of(["series"]))
    bend = volatility**2
    moves = one, damping, bend * jump**2, bend, bend * noise**2
    dynamics = state_space.Dynamics(*moves, FIRST_LEVEL * one, bend / (1 - damping**2))
    return Series(mean, pt.stack(dynamics, axis=1), shock)


def _log_densities(parts: Any, *filled: tuple[np.ndarray, Any], given_all: bool = False) -> Any:
    """Of each filled cell, given those before it in its series, or given all the others."""
    mean, dynamics, shocks = parts
    y = pt.full(filled[0][0].shape, np.nan)
    for cells, values in filled:
        y = pt.set_subtensor(y[np.nonzero(cells)], values)
    return _KalmanFilter(given_all)(y - mean, dynamics, shocks)


def _draw(gaps: np.ndarray, known: np.ndarray, y: Any, mean: Any, *others: Any) -> np.ndarray:
    dynamics, shocks, rng = others
    errors = np.full(known.shape, np.nan)
    errors[known] = y - mean[known]
    return (mean + state_space.completed(*_arrays(errors, dynamics, shocks), rng))[gaps]


def _arrays(*given: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numba compiles again for each layout and for read-only arrays."""
    y, dynamics, shocks = (np.array(array, float, order="C") for array in given)
    return y, dynamics, shocks


class _KalmanFilter(Op):
    """`state_space.log_densities`. As a graph, a filter would take far longer and gain nothing."""

    __props__ = ("given_all",)

    def __init__(self, given_all: bool) -> None:
        self.given_all = given_all

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = state_space.log_densities(*_arrays(*inputs), self.given_all)
