"""STM's data cut in two: by time for a backtest, or by cell for a cross-validation."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stzoo.errors import InputError, InputWarning
from stzoo.inputs.cells import CELL, SIZES
from stzoo.models.common.hold_out import Fold, HoldOut, check_folds, known_ahead, times_kept
from stzoo.models.stm.checks import check_rank
from stzoo.results.container import Result

_OUTCOMES = ("response", "birth_count")  # every other input stays known in a hidden cell
_MOST_DEALS = 20


def hold_out(model: Any, steps: int, skip: int) -> HoldOut:
    """A test on so many times, which end `skip` before the data do."""
    inputs, layout = model._inputs, model._layout
    kept = times_kept(inputs.sizes["time"], steps + skip)
    coords = {dim: inputs[dim] for dim in CELL}
    y = xr.DataArray(layout.eta, coords, CELL, name=layout.response_name)
    sizes = {name: name for name in ("women", "standard_error", *SIZES) if name in inputs}
    table = known_ahead(inputs.isel(time=slice(kept, kept + steps)), layout.columns, sizes)
    if table is not None:
        groups = layout.group_columns.loc[table.index.get_level_values("stratum")]
        table = table.droplevel("stratum")
        table = table.assign(**{name: groups[name].to_numpy() for name in groups})
    past, truth = y[:, :kept], y[:, kept : kept + steps]
    return HoldOut(model._before(kept), {"data": table}, past, truth, "time")


def split(model: Any, count: int, rng: np.random.Generator) -> list[Fold]:
    """Each observed cell is hidden in exactly one fold."""
    observed = model._layout.observed
    check_folds(count, int(observed.sum()), "observed cells")
    # A model that cannot be fitted to all of its data is refused for its own reason.
    check_rank(model._layout, model._priors)
    if reason := model._why_improper():
        raise InputError(reason)
    # By chance, one fold can take all that identifies a coefficient, such as a rare level's cells.
    best: list[Fold] = []
    fewest = count + 1
    for _ in range(_MOST_DEALS):
        numbers = deal(observed, count, rng)
        folds = [_without(model, numbers == number) for number in range(count)]
        if (lost := sum(not _can_be_fitted(fold.model) for fold in folds)) < fewest:
            best, fewest = folds, lost
        if not lost:
            break
    return best


def deal(observed: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each cell's fold, or -1. Every series and every stratum is spread evenly over the folds."""
    stratum, time, region = np.nonzero(observed)
    turn = rng.permutation(observed.shape[2])[region]
    order = np.lexsort((rng.random(len(time)), turn, stratum))
    numbers = np.full(observed.shape, -1)
    numbers[stratum[order], time[order], region[order]] = np.arange(len(order)) % count
    return numbers


def nearest_in_time(values: np.ndarray) -> np.ndarray:
    """On (stratum, time, region), each series' nearest known value: of two, the earlier."""
    times, is_known = np.arange(values.shape[1])[:, None], ~np.isnan(values)
    before = np.maximum.accumulate(np.where(is_known, times, -np.inf), axis=1)
    after = np.minimum.accumulate(np.where(is_known, times, np.inf)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(times - before <= after - times, before, after)
    return np.take_along_axis(values, np.where(np.isinf(nearest), 0, nearest).astype(int), axis=1)


def _without(model: Any, hidden: np.ndarray) -> Fold:
    inputs = model._inputs
    cells = xr.DataArray(hidden, {dim: inputs[dim] for dim in CELL}, CELL)
    kept = inputs.assign({x: inputs[x].where(~cells) for x in _OUTCOMES if x in inputs})
    rest = model._with_inputs(kept)
    truth = cells.copy(data=model._layout.eta).where(cells)
    naive = cells.copy(data=nearest_in_time(rest._layout.eta))
    return Fold(rest, partial(_predict, rest), truth, naive)


def _can_be_fitted(model: Any) -> bool:
    try:
        check_rank(model._layout, model._priors)
    except InputError:
        return False
    return model._why_improper() is None


def _predict(model: Any, idata: Result, seed: int) -> xr.DataArray:
    with warnings.catch_warnings():
        # Only cells that never had a response can lack covariates, and those are not scored.
        warnings.filterwarnings("ignore", "Cells without their covariates", InputWarning)
        return model.predict(idata, random_seed=seed)[model._layout.response_name]
