"""Imputation's joint density, in the order of Pforte and others, who number no equations.

A series is a trend plus correlated errors. Its known values are multivariate normal, and its gaps
are normal given them. Deduction comes before this stage, and coherence after it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.prior import Prior

from stzoo.models.imputation.distributions import DampedLocalTrend, Series, StationaryAR1
from stzoo.models.imputation.layout import TRENDS, Layout
from stzoo.models.imputation.parameters import POOLED
from stzoo.priors.structured import shape_of
from stzoo.priors.variables import PriorsInForce


def add_variables(
    pm_model: pm.Model, layout: Layout, priors: PriorsInForce, prior_only: bool
) -> None:
    """The priors, each series' distribution, its known values and its gaps."""
    pm_model.add_coord("pool", layout.pools)
    pm_model.add_coord("series", [layout.regions[region] for region in layout.series])
    parameters = {name: _repeated(priors, name) for name in priors.parameters}
    series = with_errors(layout, parameters, trend(layout, parameters))
    known = ~np.isnan(layout.response) & (not prior_only)
    if known.any():
        pm_model.add_coord("cell", layout.cell_labels(known))
        series.observe("y", known, layout.response[known], "cell")
    if layout.gaps.any():
        pm_model.add_coord("missing", layout.cell_labels(layout.gaps))
        series.conditional("gap", layout.gaps, known, layout.response[known], "missing")


def trend(layout: Layout, parameters: Mapping[str, Any]) -> Any:
    """intercept + slope t + curvature t^2, or intercept exp(growth t), and any covariates."""
    terms = [pt.as_tensor(layout.design[:, k]) for k in range(layout.design.shape[1])]
    if "growth" in parameters:
        terms[0] = terms[0] * pt.exp(parameters["growth"][:, None] * layout.clock)
    weights = [parameters[name] for name in TRENDS[layout.trend]]
    weights += [parameters["effect"][:, k] for k in range(layout.covariates.shape[1])]
    products = (weight[:, None] * term for weight, term in zip(weights, terms, strict=True))
    return sum(products, pt.zeros(layout.response.shape))


def with_errors(layout: Layout, parameters: Mapping[str, Any], mean: Any) -> Series:
    """The paper's errors have the covariance sigma2 rho^|i - j|. Those of "auto" are our own."""
    if not layout.is_auto:
        return StationaryAR1(mean, parameters["sigma2"], parameters["rho"])
    typical, spread, damping, jump, noise, shock = (parameters[p.name][layout.pool] for p in POOLED)
    centre = pt.log(typical * layout.sibling_terms[0][layout.series])
    volatility = pm.LogNormal("volatility", centre, spread, dims="series")
    return DampedLocalTrend(mean, volatility, damping, jump, noise, shock)


def _repeated(priors: PriorsInForce, name: str) -> Any:
    """A parameter for each pool or each series, even if it is fixed."""
    each = "pool" if any(name == parameter.name for parameter in POOLED) else "series"
    if isinstance(declared := priors.declared[name], Prior):
        return priors.variable(name, each)
    dims = (each, dim) if (dim := priors.parameters[name].dim) else (each,)
    return pm.Deterministic(name, pt.constant(np.full(shape_of(dims), declared, float)), dims=dims)
