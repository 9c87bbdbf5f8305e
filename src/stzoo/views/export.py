"""Draws and tables as files for other programs."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from stzoo.errors import InputError
from stzoo.results.draws import intervals
from stzoo.results.output import atomically

_MOST_ROWS = 1_048_575  # of a sheet, under its header


def write_draws(draws: xr.Dataset, path: str | os.PathLike[str]) -> None:
    with atomically(path) as draft:
        draws.to_netcdf(draft, engine="h5netcdf")


def write_summary(
    draws: xr.Dataset, path: str | os.PathLike[str], parent: str | None = None
) -> None:
    """A table with a row for each cell of each variable, with its median and intervals.

    `parent` is a coordinate along one of the dims, which becomes the first column.
    """
    parts = [intervals(draws[name]).reset_index() for name in draws]
    for name, part in zip(draws, parts, strict=True):
        part.insert(part.columns.get_loc("median"), "variable", name)
        if parent is not None:
            part.insert(0, parent, part[draws[parent].dims[0]].map(draws[parent].to_series()))
    write_table(pd.concat(parts), path, float_format="%.6g")


def write_table(
    table: pd.DataFrame, path: str | os.PathLike[str], float_format: Any = None
) -> None:
    """As xlsx if the name says so, else as CSV: by default with every digit."""
    with atomically(path) as draft:
        if Path(path).suffix.lower() == ".xlsx":
            return _write_workbook(table, draft)
        texts = table.select_dtypes(exclude="number")
        table = table.assign(**{name: texts[name].map(_as_text) for name in texts})
        # The byte-order mark is what makes Excel read accents.
        table.rename(columns=_as_text).to_csv(
            draft, index=False, float_format=float_format, encoding="utf-8-sig"
        )


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Unlike CSV, it can mark text as text, so that 007 and =1+1 stay as they are."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(table) > _MOST_ROWS:
        raise InputError(f"A sheet cannot hold {len(table):,} rows. Name a .csv file.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell_of(value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell_of(value) for value in row])
    book.save(path)
