"""Convergence checks on the quantities that a result's model identifies."""

import math
from collections.abc import Sequence
from typing import Literal, overload

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError, unknown
from stzoo.models.registry import model_of, records_of
from stzoo.results import classical
from stzoo.results.container import Result, groups_of, posterior_of
from stzoo.results.convergence import Diagnosis, judge
from stzoo.results.description import description_of
from stzoo.results.draws import few, flatten

Names = str | Sequence[str] | None


def identified(idata: Result, var_names: Names = None) -> xr.Dataset:
    """What the model says is identified. Of a result that is not stzoo's, the whole posterior."""
    posterior = posterior_of(idata)
    quantities = model_of(idata).identified(idata) if description_of(idata) else posterior
    if var_names is None:
        return quantities
    names = [var_names] if isinstance(var_names, str) else list(var_names)
    for name in names or [""]:
        if name not in quantities.data_vars:
            raise unknown("identified quantity", name, quantities.data_vars)
    return quantities[names]


def diagnose(idata: Result, *, var_names: Names = None) -> Diagnosis:
    """Say whether a fit has converged and, if not, what to do.

    It has ``ok``, ``table``, ``advice``, ``divergences``, ``acceptance``, ``partitions`` and
    ``disputed_share``.
    """
    if var_names is None and description_of(idata):
        return records_of(model_of(idata)).diagnose(idata)
    return judge(identified(idata, var_names), groups_of(idata).get("sample_stats"))


@overload
def psrf(
    idata: Result, *, var_names: Names = None, multivariate: Literal[False] = False
) -> pd.DataFrame: ...
@overload
def psrf(idata: Result, *, var_names: Names = None, multivariate: Literal[True]) -> float: ...
def psrf(
    idata: Result, *, var_names: Names = None, multivariate: bool = False
) -> pd.DataFrame | float:
    """The potential scale reduction factor of Brooks and Gelman (1998).

    Returns a row a quantity, with ``psrf`` and ``upper``, the top of its 95% interval; both are
    NaN for a constant. With `multivariate`, returns one number that bounds the factor of every
    linear combination. That grows with the number of quantities however well chains mix, so by
    default it covers only the variables with at most ten entries.
    """
    quantities = identified(idata, var_names)
    if quantities.sizes["chain"] < 2 or quantities.sizes["draw"] < 2:
        raise InputError("The PSRF needs at least two chains of two draws. Fit with chains=4.")
    if multivariate and var_names is None and few(quantities):
        quantities = few(quantities)
    names, draws = flatten(quantities)
    if multivariate:
        return classical.multivariate_scale_reduction(draws)
    estimate, upper = classical.scale_reduction(draws, confidence=0.95)
    return pd.DataFrame({"psrf": estimate, "upper": upper}, index=names.index)


def raftery_lewis(
    idata: Result,
    quantiles: float | Sequence[float] = (0.025, 0.975),
    accuracy: float = 0.0125,
    probability: float = 0.95,
    *,
    var_names: Names = None,
) -> pd.DataFrame:
    """The run length of Raftery and Lewis (1992). The defaults are those of Alkema et al. (2011).

    Returns a row for each quantity that varies and each quantile. ``required`` is the number of
    draws, over all chains and with ``burn_in``, that puts the quantile's probability within
    `accuracy` with the given `probability`. ``minimum`` is the number if draws were independent,
    ``dependence`` is their ratio, and ``enough`` says whether the fit has that many.
    """
    levels = np.atleast_1d(quantiles).tolist()
    if not levels or not all(0 < share < 1 for share in [*levels, accuracy, probability]):
        raise InputError("quantiles, accuracy and probability must be between 0 and 1.")
    names, draws = flatten(identified(idata, var_names))
    available = draws.shape[0] * draws.shape[1]
    independent = {q: classical.independent_run_length(q, accuracy, probability) for q in levels}
    rows = []
    for label, series in zip(names.index, np.moveaxis(draws, 2, 0), strict=True):
        if (series == series[0, 0]).all():
            continue
        for level, cut in zip(levels, np.quantile(series, levels), strict=True):
            length = classical.run_length(series <= cut, independent[level], level)
            rows.append((label, level, *length, math.ceil(independent[level])))
    columns = ["quantity", "quantile", "thin", "burn_in", "required", "minimum"]
    table = pd.DataFrame(rows, columns=columns).set_index(["quantity", "quantile"])
    table["dependence"] = table["required"] / table["minimum"]
    table["enough"] = np.maximum(table["required"], table["minimum"]) <= available
    return table
