"""Reshape, thin and summarise a Dataset of draws."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import whole_number

SAMPLE_DIMS = ("chain", "draw")
_MOST_BYTES = 256e6  # of predictive draws, unless the user asks for more
MOST_JUDGED = 1100  # entries of one variable
_QUANTILES = {"median": 0.5, "lower80": 0.1, "upper80": 0.9, "lower95": 0.025, "upper95": 0.975}


def thin(posterior: xr.Dataset, draws: int | None, numbers_a_draw: int) -> xr.Dataset:
    """At most `draws` evenly spaced draws a chain. By default, all whose predictions fit."""
    available = posterior.sizes["draw"]
    if draws is None:
        draws = max(1, int(_MOST_BYTES / (8 * numbers_a_draw * posterior.sizes["chain"])))
    if whole_number("draws", draws) >= available:
        return posterior
    return posterior.isel(draw=np.linspace(0, available - 1, draws).round().astype(int))


def even_sample(draws: xr.DataArray, dim: str) -> xr.DataArray:
    """Of a large field, as many evenly spaced labels as are worth judging, under a new dim."""
    every = -(-draws[0, 0].size // MOST_JUDGED)
    sampled = draws.isel({dim: slice(None, None, every)})
    return sampled.rename({dim: f"judged_{dim}"}) if every > 1 else sampled


def flatten(quantities: xr.Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """Each scalar's variable by label (``d[Kenya]``), and the draws on (chain, draw, scalar)."""
    labels, variables, blocks = [], [], []
    for name, variable in quantities.data_vars.items():
        variable = variable.transpose(*SAMPLE_DIMS, ...)
        coords = [_texts(variable[dim]) for dim in variable.dims[2:]]
        for entry in product(*coords):
            labels.append(f"{name}[{', '.join(entry)}]" if entry else str(name))
            variables.append(name)
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    index = pd.Index(labels, name="quantity")
    draws = np.concatenate(blocks, 2, dtype=float)
    return pd.DataFrame({"variable": variables}, index=index), draws


def _texts(labels: xr.DataArray) -> list[str]:
    values = labels.to_numpy()
    return list(map(str, pd.Index(values).astype(str) if values.dtype.kind == "M" else values))


def few(quantities: xr.Dataset, most: int = 10) -> xr.Dataset:
    """The variables with few entries: a model's shared parameters, not those of each place."""
    samples = quantities.sizes["chain"] * quantities.sizes["draw"]
    return quantities[[name for name in quantities if quantities[name].size <= most * samples]]


def significant(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    """Rounded to so many digits, since a number of decimals would suit only one unit."""
    return table.map(lambda x: float(f"{x:.{digits}g}"))


def intervals(draws: xr.DataArray) -> pd.DataFrame:
    """The median and the equal-tailed 80% and 95% intervals, indexed by the other dims."""
    quantiles = draws.quantile(list(_QUANTILES.values()), dim=SAMPLE_DIMS, skipna=False)
    summary = quantiles.assign_coords(quantile=list(_QUANTILES)).to_dataset("quantile")
    order = [dim for dim in draws.dims if dim not in SAMPLE_DIMS]
    return summary.to_dataframe(dim_order=order)[list(_QUANTILES)]
