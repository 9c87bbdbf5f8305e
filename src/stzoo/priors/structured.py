"""Variables that PyMC has no distribution for: lists of centres, trees, and values by cluster."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def structured(
    name: str,
    parents: Sequence[Any],
    log_density: Callable[..., Any],
    draw: Callable[..., Any],
    dims: tuple[str, ...],
    start: Any = 0.0,
    dtype: str = "float64",
    can_jitter: bool = False,
) -> Any:
    """A variable of the open model that has one joint density over all of its `dims`.

    `log_density(value, *parents)` is a scalar, and `draw(*parents, rng)` one draw. `start` is a
    value with a density, or a function of the parents that gives one.
    """
    template = np.full(shape_of(dims), 0 if callable(start) else start, dtype)
    parents = [pt.as_tensor(parent) for parent in parents]

    def random(*inputs: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        size = tuple(size or ())
        draws = [draw(*inputs[:-1], rng) for _ in range(math.prod(size))]
        return np.reshape(draws, (*size, *template.shape)).astype(dtype)

    def support_point(rv: Any, size: Any, *inputs: Any) -> Any:
        return pt.cast(start(*inputs[:-1]) if callable(start) else inputs[-1], dtype)

    core = ",".join(dims)
    cores = [",".join(f"p{i}_{j}" for j in range(p.ndim)) for i, p in enumerate(parents)]
    variable = pm.CustomDist(
        name,
        *parents,
        template,  # tells PyMC the shape of one draw
        logp=lambda value, *inputs: log_density(value, *inputs[:-1]),
        random=random,
        support_point=support_point,
        signature=",".join(f"({part})" for part in [*cores, core]) + f"->({core})",
        dtype=dtype,
        dims=dims,
    )
    variable.tag.is_structured = not can_jitter
    return variable


def shape_of(dims: Sequence[str]) -> tuple[int, ...]:
    return tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)


def Indicators(name: str, p: Any, dims: tuple[str, ...]) -> Any:
    """Independent Bernoulli variables that a model's own step moves together with others."""
    shape = shape_of(dims)
    return structured(
        name,
        [p],
        lambda value, p: pm.logp(pm.Bernoulli.dist(p), value).sum(),
        lambda p, rng: rng.random(shape) < p,
        dims,
        lambda p: pt.broadcast_to(pt.eq(p, 1), shape),
        "int8",
    )


def is_structured(variable: Any) -> bool:
    """Such a variable has no density if its entries are moved at random."""
    return getattr(variable.tag, "is_structured", False)


def only_if(log_density: Any, *conditions: Any) -> Any:
    """No mass unless all entries of all conditions hold."""
    return pt.switch(
        pt.all(pt.stack([pt.all(holds) for holds in conditions])), log_density, -np.inf
    )
