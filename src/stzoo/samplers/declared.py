"""Read scalar parameters, and the priors declared for them, out of a `pm.Model` for a kernel.

A prior that the kernels do not know is never approximated. Its variable is *held*: the kernel
reads its value and leaves it to a generic step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as scalar_ops
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors

from stzoo.samplers.evaluation import uncompiled
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.numerics import Floats
from stzoo.samplers.kernels.scalars import Scalars

Point = dict[str, np.ndarray]

# From the parameters of PyMC's random variable to: family, lower, upper, the family's parameters.
_FAMILIES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    pm.Flat: lambda: (codes.FLAT, -inf, inf),
    pm.HalfFlat: lambda: (codes.FLAT, 0, inf),
    pm.Uniform: lambda lower, upper: (codes.FLAT, lower, upper),
    pm.Normal: lambda mu, sigma: (codes.NORMAL, -inf, inf, mu, sigma),
    pm.HalfNormal: lambda mu, sigma: (codes.NORMAL, 0, inf, mu, sigma),
    pm.TruncatedNormal: lambda mu, sigma, lower, upper: (codes.NORMAL, lower, upper, mu, sigma),
    pm.StudentT: lambda nu, mu, sigma: (codes.STUDENT, -inf, inf, mu, sigma, nu),
    pm.HalfStudentT: lambda nu, sigma: (codes.STUDENT, 0, inf, 0, sigma, nu),
    pm.Cauchy: lambda alpha, beta: (codes.STUDENT, -inf, inf, alpha, beta, 1),
    pm.HalfCauchy: lambda beta: (codes.STUDENT, 0, inf, 0, beta, 1),
    pm.Laplace: lambda mu, b: (codes.LAPLACE, -inf, inf, mu, b),
    pm.LogNormal: lambda mu, sigma: (codes.LOG_NORMAL, 0, inf, mu, sigma),
    pm.Exponential: lambda scale: (codes.GAMMA, 0, inf, 1, scale),
    pm.Gamma: lambda alpha, scale: (codes.GAMMA, 0, inf, alpha, scale),
    pm.InverseGamma: lambda alpha, beta: (codes.INVERSE_GAMMA, 0, inf, alpha, beta),
    pm.Beta: lambda alpha, beta: (codes.BETA, 0, 1, alpha, beta),
}
#: The families that a kernel can draw from, as well as evaluate.
DRAWABLE = (
    *("InverseGamma", "Gamma", "Exponential", "LogNormal", "HalfNormal", "HalfCauchy"),
    *("HalfStudentT", "Beta", "Uniform"),
)
_LINKS = {scalar_ops.Sqrt: codes.SQRT, scalar_ops.Exp: codes.EXP}


class PointFunction:
    """Expressions of a model's variables, as a function of a point."""

    def __init__(self, model: pm.Model, expressions: Sequence[Any]) -> None:
        outputs = model.replace_rvs_by_values([pt.as_tensor(term) for term in expressions])
        used = set(ancestors(outputs))
        inputs = [value for value in model.value_vars if value in used]
        self._names = [value.name for value in inputs]
        # A user can change a pm.Data at any time.
        self.is_constant = not inputs and not any(isinstance(x, SharedVariable) for x in used)
        with uncompiled(simplified=not self.is_constant):
            self._function = pm.pytensorf.compile(inputs, outputs)

    def __call__(self, point: Point) -> list[np.ndarray]:
        return list(self._function(*(point[name] for name in self._names)))


@dataclass(frozen=True)
class _Block:
    """One variable's rows among the scalars. A held one has no value variable."""

    rows: slice
    value_name: str | None
    columns: int  # how many of the table's columns it fills
    shape: tuple[int, ...]


class DeclaredScalars:
    """Some of a model's variables, flattened in order into a kernel's `Scalars`.

    A name that the model lacks takes one row, held at zero. With `only`, a variable is moved
    only if it has one of those distributions itself, without a link.
    """

    def __init__(self, model: pm.Model, names: Sequence[str], only: tuple[Any, ...] = ()) -> None:
        self.vars: list[Any] = []
        self.size = 0
        self._blocks: list[_Block] = []
        expressions: list[Any] = []
        for name in names:
            variable = model.named_vars.get(name, pt.constant(0.0))
            dims = model.named_vars_to_dims.get(name, ())
            shape = tuple(len(model.coords[dim]) for dim in dims)
            rows = slice(self.size, self.size + int(np.prod(shape)))
            self.size = rows.stop
            free, row = _recognise(model, variable)
            if free is None or (only and not isinstance(variable.owner.op, only)):
                self._blocks.append(_Block(rows, None, 0, shape))
                expressions.append(variable)
            else:
                self.vars.append(model.rvs_to_values[free])
                self._blocks.append(_Block(rows, self.vars[-1].name, len(row), shape))
                expressions.extend(row)
        self._evaluate = PointFunction(model, expressions)
        self._constant = self._tabulate({}) if self._evaluate.is_constant else None

    @property
    def is_constant(self) -> bool:
        """Whether the priors and the held values are the same at every point."""
        return self._constant is not None

    @property
    def constant_priors(self) -> Floats | None:
        """The table of priors, if it is the same at every point."""
        return None if self._constant is None else self._constant[0]

    @property
    def is_moved(self) -> np.ndarray:
        """For each row, whether the kernel moves it."""
        moved = np.zeros(self.size, dtype=bool)
        for block in self._blocks:
            moved[block.rows] = block.value_name is not None
        return moved

    def _tabulate(self, point: Point) -> tuple[Floats, Floats]:
        """The table of priors and the held values. They vary if another step moves a parent."""
        results = iter(self._evaluate(point))
        priors, value = np.zeros((self.size, codes.THIRD + 1)), np.zeros(self.size)
        for block in self._blocks:
            if block.value_name is None:
                value[block.rows] = np.ravel(next(results))
            for column in range(block.columns):
                priors[block.rows, column] = np.broadcast_to(next(results), block.shape).ravel()
        return priors, value

    def read(self, point: Point) -> Scalars:
        priors, held = self._constant or self._tabulate(point)
        position = np.zeros(self.size)
        for block in self._blocks:
            if block.value_name is not None:
                position[block.rows] = point[block.value_name].ravel()
        scalars = Scalars(priors, position, held.copy(), position.copy())
        codes.fill_values(scalars)
        return scalars

    def write(self, scalars: Scalars, point: Point) -> None:
        for block in self._blocks:
            if (name := block.value_name) is not None:
                point[name] = scalars.position[block.rows].reshape(point[name].shape)


def _recognise(model: pm.Model, variable: Any) -> tuple[Any, tuple[Any, ...]]:
    """The free variable behind `variable` and its row of the table, or None if it is not known."""
    link = codes.IDENTITY
    if variable in model.deterministics:
        node = variable.owner.inputs[0].owner
        operation = type(getattr(getattr(node, "op", None), "scalar_op", None))
        if operation not in _LINKS:
            return None, ()
        link, variable = _LINKS[operation], node.inputs[0]
    if variable in model.free_RVs:
        op = variable.owner.op
        for distribution, describe in _FAMILIES.items():
            if isinstance(op, distribution):
                family, *rest = describe(*op.dist_params(variable.owner))
                # Positions are on PyMC's default scale, which a user can have changed.
                default = _default_transform(op, variable)
                if type(model.rvs_to_transforms[variable]) is type(default):
                    return variable, (family, link, *rest)
    return None, ()
