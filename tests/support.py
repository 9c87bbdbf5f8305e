"""Helpers that several test modules share."""

import inspect
import sys
from types import ModuleType

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

#: Tolerance in Monte Carlo standard errors. Of 1,000 comparisons, one passes it 0.7% of the time.
Z = 4.5
QUICK = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


def mean_and_error(draws):
    """The mean of draws on (chain, draw, ...) and its Monte Carlo standard error."""
    draws = np.asarray(draws, dtype=float)
    flat = xr.Dataset({"x": (("chain", "draw", "entry"), draws.reshape(*draws.shape[:2], -1))})
    ess = az.ess(flat, method="mean")["x"].to_numpy().reshape(draws.shape[2:])
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) / np.sqrt(ess)


def z_score(draws, expected, expected_error=0.0):
    mean, error = mean_and_error(draws)
    return (mean - expected) / np.hypot(error, expected_error)


def table_of(series, first=1950, step=5):
    """A long table from each country's list of rates. None is a gap."""
    rows = [
        (country, f"{year}-{year + 5}" if step == 5 else year, rate)
        for country, values in series.items()
        for year, rate in zip(range(first, 3000, step), values, strict=False)
        if rate is not None
    ]
    return pd.DataFrame(rows, columns=["country", "period", "tfr"])


def result_of(stats=None, **variables):
    """A bare result with these draws, each on (chain, draw)."""
    from stzoo.results.container import from_groups

    def group(arrays):
        shape = np.shape(next(iter(arrays.values())))
        coords = {"chain": range(shape[0]), "draw": range(shape[1])}
        return xr.Dataset({name: (("chain", "draw"), x) for name, x in arrays.items()}, coords)

    groups = {"posterior": group(variables)} | ({"sample_stats": group(stats)} if stats else {})
    return from_groups(groups, {})


def mutated(module, old, new):
    """A kernel's module with one fault planted in its source."""
    source = inspect.getsource(module)
    assert source.count(old) == 1
    mutant = ModuleType(module.__name__ + "_mutant")
    sys.modules[mutant.__name__] = mutant
    # Numba cannot cache code that has no file.
    source = source.replace("@kernel", '@__import__("numba").njit(error_model="numpy")')
    exec(source.replace(old, new), vars(mutant))
    return mutant
