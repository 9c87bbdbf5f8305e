"""Predictive draws as files for other programs."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from stzoo.results.draws import intervals
from stzoo.results.output import atomically


def write_draws(draws: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with atomically(path) as draft:
        draws.to_netcdf(draft, engine="h5netcdf")


def write_summary(draws: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A CSV file with a row for each cell of each variable, with its median and intervals."""
    parts = [intervals(draws[name]).reset_index() for name in draws]
    for name, part in zip(draws, parts, strict=True):
        part.insert(part.columns.get_loc("median"), "variable", name)
    write_table(pd.concat(parts), path, float_format="%.6g")


def write_table(
    table: pd.DataFrame, path: str | os.PathLike[str], float_format: Any = None
) -> None:
    """By default with every digit, so that known values come back as they were."""
    texts = table.select_dtypes(exclude="number")
    table = table.assign(**{name: texts[name].map(_as_text) for name in texts})
    with atomically(path) as draft:
        # The byte-order mark is what makes Excel read accents.
        table.to_csv(draft, index=False, float_format=float_format, encoding="utf-8-sig")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell
