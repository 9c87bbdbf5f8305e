"""Imputation's variables, with the joint density of the known values and the gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from stzoo.models.imputation.layout import TRENDS, Layout
from stzoo.models.imputation.parameters import POOLED
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.structured import structured
from stzoo.priors.variables import create_variable
from stzoo.samplers.kernels.imputation import state_space
from stzoo.samplers.kernels.imputation.shares import FIRST_LEVEL


def _arrays(*given: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numba compiles again for each layout and for read-only arrays."""
    y, all_dynamics, shocks = (np.array(array, float, order="C") for array in given)
    return y, all_dynamics, shocks


class _LogDensities(Op):
    """`state_space.log_densities`. As a graph, a filter would take far longer and gain nothing."""

    __props__ = ("given_all",)

    def __init__(self, given_all: bool) -> None:
        self.given_all = given_all

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = state_space.log_densities(*_arrays(*inputs), self.given_all)


@dataclass(frozen=True)
class _Cells:
    """The known values and the gaps, as masks on (series, time)."""

    known: np.ndarray
    gaps: np.ndarray

    def _terms(self, parts: Any, given_all: bool, *filled: tuple[np.ndarray, Any]) -> Any:
        mean, all_dynamics, shocks = parts
        y = pt.full(self.known.shape, np.nan)
        for cells, values in filled:
            y = pt.set_subtensor(y[np.nonzero(cells)], values)
        return _LogDensities(given_all)(y - mean, all_dynamics, shocks)

    def of_known(self, y: Any, *parts: Any, given_all: bool = False) -> Any:
        return self._terms(parts[:3], given_all, (self.known, y))[np.nonzero(self.known)]

    def of_gaps(self, gap: Any, y: Any, *parts: Any) -> Any:
        whole = self._terms(parts, False, (self.known, y), (self.gaps, gap))
        return whole.sum() - self.of_known(y, *parts).sum()

    def draw_gaps(self, y: Any, mean: Any, all_dynamics: Any, shocks: Any, rng: Any) -> np.ndarray:
        errors = np.full(self.known.shape, np.nan)
        errors[self.known] = y - mean[self.known]
        return (mean + state_space.completed(*_arrays(errors, all_dynamics, shocks), rng))[
            self.gaps
        ]

    def draw_known(self, *parts: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        alone = _Cells(np.zeros_like(self.known), self.known)
        draws = [
            alone.draw_gaps(0, parts[0], parts[1], parts[2], rng) for _ in np.ndindex(*(size or ()))
        ]
        return np.reshape(draws, (*(size or ()), -1))


def add_variables(
    pm_model: pm.Model,
    layout: Layout,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Declared],
    prior_only: bool,
) -> None:
    pm_model.add_coord("pool", layout.pools)
    pm_model.add_coord("series", [layout.regions[region] for region in layout.series])
    pooled = {parameter.name for parameter in POOLED}
    own = {
        name: _repeated(pm_model, parameter, priors[name], "pool" if name in pooled else "series")
        for name, parameter in parameters.items()
    }
    columns = list(pt.as_tensor(layout.design[:, k]) for k in range(layout.design.shape[1]))
    if "growth" in own:
        columns[0] = columns[0] * pt.exp(own["growth"][:, None] * layout.clock)
    weights = [own[name] for name in TRENDS[layout.trend]]
    weights += [own["effect"][:, k] for k in range(layout.covariates.shape[1])]
    terms = (weight[:, None] * column for weight, column in zip(weights, columns, strict=True))
    parts = sum(terms, pt.zeros(layout.response.shape)), *_errors(layout, own)

    cells = _Cells(~np.isnan(layout.response) & (not prior_only), layout.gaps)
    y = layout.response[cells.known]
    if len(y):
        pm_model.add_coord("cell", layout.cell_labels(cells.known))
        observed = pm.CustomDist(
            "y",
            *parts,
            np.zeros(len(y)),  # tells PyMC the shape of one draw
            logp=cells.of_known,
            random=cells.draw_known,
            signature="(s,t),(s,p),(s,t),(c)->(c)",
            observed=y,
            dims="cell",
        )
        observed.tag.left_out = cells.of_known(y, *parts, given_all=True)
    if cells.gaps.any():
        pm_model.add_coord("missing", labels := layout.cell_labels(cells.gaps))
        start = np.zeros(len(labels))
        structured("gap", [y, *parts], cells.of_gaps, cells.draw_gaps, start, ("missing",))


def _repeated(pm_model: pm.Model, parameter: Parameter, declared: Declared, each: str) -> Any:
    if isinstance(declared, Prior):
        return create_variable(parameter, declared, each=each)
    dims = (each, parameter.dim) if parameter.dim else (each,)
    fixed = np.full([len(pm_model.coords[dim]) for dim in dims], declared, float)
    return pm.Deterministic(parameter.name, pt.constant(fixed), dims=dims)


def _errors(layout: Layout, own: Mapping[str, Any]) -> tuple[Any, Any]:
    """Each series' `state_space.Dynamics`, and its shocks."""
    zero, one = np.zeros(len(layout.series)), np.ones(len(layout.series))
    if not layout.is_auto:
        sigma2, rho = own["sigma2"], own["rho"]
        dynamics = [rho, zero, sigma2 * (1 - rho**2), zero, zero, sigma2, zero]
        return pt.stack(dynamics, axis=1), pt.ones(layout.response.shape)
    typical, spread, damping, jump, noise, shock = (own[p.name][layout.pool] for p in POOLED)
    centre = pt.log(typical * layout.sibling_terms[0][layout.series])
    bend = pm.LogNormal("volatility", centre, spread, dims="series") ** 2
    dynamics = [one, damping, bend * jump**2, bend, bend * noise**2]
    return pt.stack([*dynamics, FIRST_LEVEL * one, bend / (1 - damping**2)], axis=1), shock
