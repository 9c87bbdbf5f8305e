"""Tables of each cell's risk, and of the covariates' effects."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError
from stzoo.inputs.cells import CELL
from stzoo.models.stm.layout import Layout
from stzoo.results.draws import SAMPLE_DIMS

#: Given the names of variables: a fit's draws, or an error if it lacks one of them.
Posterior = Callable[..., xr.Dataset]
_SUMMARIES = ["mean", "lower", "upper"]


def risk_table(
    layout: Layout, columns: Mapping[str, Any], posterior: Posterior, threshold: float | None
) -> pd.DataFrame:
    if not layout.has_counts:
        raise InputError("Only counts have a risk. Declare the model with family='poisson'.")
    if threshold is None:
        births, women = (layout.array(x)[layout.observed] for x in ("birth_count", "women"))
        threshold = 1000 * births.sum() / women.sum()
    draws = posterior("log_rate")["log_rate"].transpose(*SAMPLE_DIMS, *CELL).to_numpy()
    summary = np.empty((*layout.shape, 4))
    for g, t in np.ndindex(layout.shape[:2]):
        risk = 1000 * np.exp(draws[:, :, g, t])
        summary[g, t] = np.c_[_summarise(risk), (risk > threshold).mean(axis=(0, 1))]
    summary[np.isnan(layout.covariates).any(axis=0)] = np.nan
    names = [columns["group"], columns["time"], columns["region"]]
    cells = pd.MultiIndex.from_product([layout.inputs.indexes[dim] for dim in CELL], names=names)
    table = pd.DataFrame(summary.reshape(-1, 4), cells, [*_SUMMARIES, "exceedance"])
    table = table.reset_index([name for name in names if name]).reset_index(drop=True)
    table.attrs["threshold"] = threshold
    return table


def effect_table(layout: Layout, posterior: Posterior) -> pd.DataFrame:
    if not len(layout.covariates):
        raise InputError("This model has no covariates. Declare it with covariates=.")
    effect = posterior("effect")["effect"].transpose(*SAMPLE_DIMS, "covariate")
    draws = np.exp(effect.to_numpy()) if layout.has_counts else effect.to_numpy()
    return pd.DataFrame(_summarise(draws), effect.indexes["covariate"], _SUMMARIES)


def _summarise(draws: np.ndarray) -> np.ndarray:
    """From (chain, draw, entry) to (entry, summary)."""
    return np.c_[draws.mean(axis=(0, 1)), np.quantile(draws, [0.025, 0.975], axis=(0, 1)).T]
