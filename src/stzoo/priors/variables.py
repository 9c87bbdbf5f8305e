"""From a prior in force to a variable of the open `pm.Model`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior

from stzoo.priors.families import nested
from stzoo.priors.parameter import Declared, Parameter


@dataclass(frozen=True)
class PriorsInForce:
    """A model's parameters and the prior of each, by key."""

    parameters: Mapping[str, Parameter]
    declared: Mapping[str, Declared]

    def __contains__(self, key: str) -> bool:
        return key in self.declared

    def variable(self, key: str, each: str | None = None, name: str | None = None) -> Any:
        """A free variable, or for a fixed parameter a constant one, so that results hold both.

        A free one is repeated, independently, along the dim `each`.
        """
        parameter, declared = self.parameters[key], self.declared[key]
        if isinstance(declared, Prior):
            prior = declared.deepcopy()  # creating a variable changes the Prior
            _set_dims(prior, parameter.dim)
            if each is not None:
                prior.dims = (each, *prior.dims)
            return prior.create_variable(name or key)
        shape = (parameter.size,) if parameter.dim else ()
        fixed = pt.constant(np.broadcast_to(declared, shape).copy(), dtype="float64")
        return pm.Deterministic(name or key, fixed, dims=parameter.dim)

    def distribution(self, key: str) -> Any:
        """A prior's distribution, with variables of the open model for any priors nested in it."""
        prior: Any = copy.deepcopy(self.declared[key])
        _set_dims(prior, self.parameters[key].dim)
        parts = {
            name: part.create_variable(f"{key}_{name}") if isinstance(part, Prior) else part
            for name, part in prior.parameters.items()
        }
        return prior.pymc_distribution.dist(**parts)

    def normals(self, *keys: str) -> np.ndarray:
        """The means and sds, on (2, entry), of those keys that are in force. Fixed means sd 0."""
        parts = [np.zeros((2, 0))]
        for key in filter(self.__contains__, keys):
            mean: Any = self.declared[key]
            sd: Any = 0.0
            if isinstance(mean, Prior):
                given = {name: np.asarray(x, float) for name, x in mean.parameters.items()}
                mean, sd = given.get("mu", 0.0), given.get("sigma", given.get("tau", 1.0) ** -0.5)
            parts.append(np.array([np.resize(x, self.parameters[key].size) for x in (mean, sd)]))
        return np.hstack(parts)


def _set_dims(prior: Prior, dim: str | None) -> None:
    """Give the prior its parameter's dim, and likewise each nested one that has a list in it."""
    prior.dims = dim or ()
    for name, part in prior.parameters.items():
        if isinstance(part, Prior):
            _set_dims(part, dim if is_vector(part) else None)
        else:
            prior.parameters[name] = np.asarray(part, dtype="float64")  # or PyTensor may downcast


def is_vector(declared: Any) -> bool:
    """Whether a prior, or one of its parameters, differs along its dim."""
    if isinstance(declared, Prior):
        return bool(declared.dims) or any(map(is_vector, declared.parameters.values()))
    return np.ndim(declared) > 0


def alone(parameter: Parameter, declared: Declared) -> pm.Model:
    """A model that holds nothing but this parameter."""
    coords = {parameter.dim: range(parameter.size)} if parameter.dim else {}
    name = parameter.name
    with pm.Model(coords=coords, model=None) as model:
        PriorsInForce({name: parameter}, {name: declared}).variable(name)
    return model


def draw_prior(
    parameter: Parameter, declared: Declared, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Independent draws from a proper prior, as (draw, entry)."""
    generator = _vectorised(declared, (draws, parameter.size))
    drawn = pm.draw(generator, random_seed=int(rng.integers(2**31)), mode="FAST_COMPILE")
    return np.broadcast_to(drawn, (draws, parameter.size))


def _vectorised(declared: Any, shape: tuple[int, int]) -> Any:
    """All draws as one random variable: `pm.draw` alone would loop over them in Python."""
    if not isinstance(declared, Prior):
        return pt.constant(np.asarray(declared, dtype="float64"))
    parts = {
        name: _vectorised(part, shape if is_vector(part) else (shape[0], 1))
        for name, part in declared.parameters.items()
    }
    variable = declared.pymc_distribution.dist(**parts, size=shape)
    if declared.transform is None:
        return variable
    return (getattr(pt, declared.transform, None) or getattr(pm.math, declared.transform))(variable)


def nested_names(priors: Mapping[str, Any]) -> set[str]:
    """The names that `Prior.create_variable` gives to the priors inside these."""
    names: set[str] = set()
    for name, prior in priors.items():
        if isinstance(prior, Prior):
            stem = f"{name}_raw" if prior.transform else name
            children = {f"{stem}_{key}": child for key, child in nested(prior).items()}
            names |= set(children) | nested_names(children)
    return names
