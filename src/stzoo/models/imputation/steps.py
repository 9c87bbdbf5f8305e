"""Imputation's kernels as PyMC steps."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm

from stzoo.models.imputation.layout import TRENDS, Layout
from stzoo.models.imputation.parameters import OWN, POOLED
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels.imputation import shares, trends
from stzoo.samplers.kernels.imputation.regression import Panel
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.step import KernelStep

_VOLATILITY = "volatility_log__"


class _SeriesStep(KernelStep):
    """Moves the parameters with the gaps and coefficients integrated out, then draws those.

    With `given_gaps`, as DIC4 needs, the gaps are data like the known values.
    """

    def __init__(
        self,
        vars: Any,
        *,
        model: pm.Model,
        layout: Layout,
        normals: np.ndarray,
        given_gaps: bool,
        **options: Any,
    ) -> None:
        super().__init__(vars, items=shares.DIRECTIONS * len(layout.series), **options)
        self.y = layout.response if model.observed_RVs else np.full(layout.gaps.shape, np.nan)
        self.design, self.gaps, self.given_gaps = layout.design.copy(), layout.gaps, given_gaps
        self.columns: dict[str, Any] = {name: k for k, name in enumerate(TRENDS[layout.trend])}
        if "effect" in model.named_vars:
            self.columns["effect"] = slice(len(self.columns), None)
        self.mean, self.sd = normals

    @abstractmethod
    def sweep(self, point: Point, panel: Panel, scalars: Scalars, sweeps: int) -> None: ...

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        y, coefficients = np.array(self.y, order="C"), np.empty(self.design.shape[:2])
        if self.given_gaps and "gap" in point:
            y[self.gaps] = point["gap"]
        panel = Panel(y, self.design, self.mean, self.sd, coefficients, np.empty(y.shape))
        self.sweep(point, panel, scalars, sweeps)
        drawn = {name: coefficients[:, column] for name, column in self.columns.items()}
        drawn["gap"] = panel.completed[self.gaps]
        point.update({name: x.copy() for name, x in drawn.items() if name in self.var_names})


class ShareStep(_SeriesStep):
    name = "imputation_shares"
    moves = shares.MOVES

    def __init__(self, vars: Any, *, layout: Layout, **options: Any) -> None:
        super().__init__(vars, layout=layout, sweeps=3, **options)
        self.first = np.searchsorted(layout.pool, np.arange(len(layout.pools) + 1))
        self.log_size = np.log(layout.sibling_terms[0][layout.series])

    def sweep(self, point: Point, panel: Panel, scalars: Scalars, sweeps: int) -> None:
        point[_VOLATILITY] = np.array(point[_VOLATILITY])
        pools = shares.Pools(self.first, self.log_size, point[_VOLATILITY])
        shares.sweep(panel, pools, scalars, self.tuning, sweeps, self.rng)


class TrendStep(_SeriesStep):
    name = "imputation_trends"
    moves = trends.MOVES

    def __init__(self, vars: Any, *, layout: Layout, **options: Any) -> None:
        super().__init__(vars, layout=layout, sweeps=6, **options)
        self.clock = np.ascontiguousarray(layout.clock)

    def sweep(self, point: Point, panel: Panel, scalars: Scalars, sweeps: int) -> None:
        trends.sweep(panel, self.clock, scalars, self.tuning, sweeps, self.rng)


def step_for(model: pm.Model, layout: Layout, normals: np.ndarray, given_gaps: bool) -> KernelStep:
    """`normals` has the mean and the sd of each coefficient's prior."""
    names = [parameter.name for parameter in (*POOLED, *OWN) if parameter.name in model.named_vars]
    scalars = DeclaredScalars(model, names)
    exact = {"volatility", "effect", *TRENDS[layout.trend], *["gap"] * (not given_gaps)}
    drawn = [model.rvs_to_values[x] for x in model.free_RVs if x.name in exact]
    kind = ShareStep if layout.is_auto else TrendStep
    shared = {"model": model, "layout": layout, "normals": normals, "scalars": scalars}
    return kind(scalars.vars + drawn, given_gaps=given_gaps, **shared)
