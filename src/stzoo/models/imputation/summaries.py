"""The completed table, and the draws behind it."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.models.imputation.layout import Layout
from stzoo.results.draws import SAMPLE_DIMS

_MASS = 0.95
_CELLS_AT_ONCE = 1000
OWN_COLUMNS = ("value", "lower", "upper", "source", "kind", "detail")


def shortest_intervals(draws: np.ndarray) -> np.ndarray:
    """Of draws on (cell, draw), the ends of the 95% interval of highest density, on (2, cell)."""
    inside = min(math.floor(_MASS * draws.shape[1]), draws.shape[1] - 1)
    ends = np.empty((2, len(draws)))
    for start in range(0, len(draws), _CELLS_AT_ONCE):
        ordered = np.sort(draws[start : start + _CELLS_AT_ONCE], axis=1)
        first = (ordered[:, inside:] - ordered[:, : draws.shape[1] - inside]).argmin(axis=1)
        rows = np.arange(len(ordered))
        ends[:, start + rows] = ordered[rows, first], ordered[rows, first + inside]
    return ends


def completed_table(layout: Layout, draws: np.ndarray) -> pd.DataFrame:
    """`draws` is on (imputed cell, draw)."""
    deduced, names = layout.deduced, layout.options["columns"]
    columns = {}
    figures = draws.mean(axis=1), *shortest_intervals(draws)
    for name, imputed in zip(OWN_COLUMNS, figures, strict=False):
        columns[name] = deduced.value.copy()
        columns[name][deduced.imputed] = imputed
    cases = [deduced.imputed, deduced.derived]
    columns["source"] = np.select(cases, ["imputed", "derived"], "observed")
    index = pd.MultiIndex.from_product(
        [layout.regions, layout.axis.labels], names=[names["region"], names["time"]]
    )
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)
    return table[(deduced.known | deduced.imputed).ravel()].reset_index()


def on_the_grid(
    layout: Layout, posterior: xr.Dataset, draws: np.ndarray, regions: list[int]
) -> xr.DataArray:
    """`draws` holds these regions' imputed cells, in the table's order, on (cell, draw)."""
    deduced, shape = layout.deduced, [posterior.sizes[dim] for dim in SAMPLE_DIMS]
    full = np.tile(deduced.value[regions], (draws.shape[1], 1, 1))
    full[:, deduced.imputed[regions]] = draws.T
    coords = {dim: posterior[dim].to_numpy() for dim in SAMPLE_DIMS}
    coords |= {"region": np.array(layout.regions)[regions], "time": layout.axis.labels}
    return xr.DataArray(full.reshape(*shape, *full.shape[1:]), coords, list(coords), "value")
