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
    start: np.ndarray | Callable[..., Any],
    dims: tuple[str, ...],
    like: np.ndarray | None = None,
) -> Any:
    """A variable of the open model that has one joint density over all of its `dims`.

    `log_density(value, *parents)` is a scalar, and `draw(*parents, rng)` one draw. `start` is a
    value with a density, or a function of the parents that gives one; then `like` has its shape
    and type.
    """
    template = np.asarray(start if like is None else like)
    parents = [pt.as_tensor(parent) for parent in parents]

    def random(*inputs: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        size = tuple(size or ())
        draws = [draw(*inputs[:-1], rng) for _ in range(math.prod(size))]
        return np.reshape(draws, (*size, *template.shape)).astype(template.dtype)

    def support_point(rv: Any, size: Any, *inputs: Any) -> Any:
        return pt.cast(start(*inputs[:-1]) if callable(start) else inputs[-1], template.dtype.name)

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
        dtype=template.dtype.name,
        dims=dims,
    )
    variable.tag.is_structured = True
    return variable


def is_structured(variable: Any) -> bool:
    """Such a variable has no density if its entries are moved at random."""
    return hasattr(variable.tag, "is_structured")


def only_if(log_density: Any, *conditions: Any) -> Any:
    """No mass unless all entries of all conditions hold."""
    return pt.switch(
        pt.all(pt.stack([pt.all(holds) for holds in conditions])), log_density, -np.inf
    )
