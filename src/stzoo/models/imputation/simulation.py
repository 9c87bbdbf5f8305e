"""A hierarchy of series that add up, with gaps like those of regional statistics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

_DIGITS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
MOST_CHILDREN, MOST_COUNTRIES = len(_DIGITS), 26
_FIRST_YEAR, _DAMPING, _VOLATILITY = 2000, 0.9, 0.002


def simulate(
    countries: int, branching: Sequence[int], times: int, missing: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, str], xr.Dataset]:
    level = [f"X{chr(ord('A') + number)}" for number in range(countries)]
    parents: dict[str, str] = {}
    for count in branching:
        born = {code + digit: code for code in level for digit in _DIGITS[:count]}
        parents, level = parents | born, list(born)
    logs = rng.normal(12, 0.5, (len(level), 1)) + np.zeros(times)
    sd = _VOLATILITY * rng.lognormal(0, 0.4, len(level))
    slope = rng.normal(0, sd / np.sqrt(1 - _DAMPING**2))
    for t in range(1, times):
        logs[:, t], slope = rng.normal(logs[:, t - 1] + slope, sd), rng.normal(_DAMPING * slope, sd)
    values = dict(zip(level, np.exp(logs).round(), strict=True))
    for child, parent in reversed(parents.items()):
        values[parent] = values.get(parent, 0) + values[child]
    years = _FIRST_YEAR + np.arange(times)
    truth = pd.DataFrame(values, years).T.sort_index()
    shown = truth.copy()
    # A family of leaves loses one stretch of years, and any region below the top may lose a year.
    for _, family in shown.loc[level].groupby(lambda code: parents.get(code, code)):
        length = min(times - 1, round(times * missing))
        start = rng.choice([0, rng.integers(times - length + 1), times - length])
        shown.loc[family.index, years[start : start + length]] = np.nan
    shown = shown.mask(
        (rng.random(shown.shape) < missing / 10) & shown.index.isin(parents)[:, None]
    )
    table = shown.rename_axis("geo").reset_index().melt("geo", var_name="year")
    table = table.astype({"year": int}).sort_values(["geo", "year"], ignore_index=True)
    return table, parents, xr.Dataset({"value": xr.DataArray(truth, dims=("region", "time"))})
