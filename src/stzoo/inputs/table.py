"""A user's table from any source, with its columns found by name and its cells checked."""

import os
import re
import unicodedata
from collections.abc import Collection
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError, unknown
from stzoo.inputs.files import fold, read_file

Source: TypeAlias = pd.DataFrame | xr.Dataset | xr.DataArray | str | os.PathLike[str]
Label: TypeAlias = str | int

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_MISSING |= {".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "-", "\N{EN DASH}", "\N{EM DASH}"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().casefold() in _MISSING
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def label_text(cell: Any) -> str:
    """A label as text, so that 4, 4.0 and " 4" are one label, and "04" is another."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


class Table:
    """Rows and named columns. An error names the row as the user sees it: its line or its index."""

    def __init__(self, source: Source, expected: Collection[str], value: str = "value") -> None:
        """`expected` names help to find a file's header. `value` names a nameless DataArray."""
        if isinstance(source, str | os.PathLike):
            source = read_file(Path(source).expanduser(), expected)
        elif isinstance(source, xr.DataArray):
            source = source.to_dataframe(name=source.name or value)
        elif isinstance(source, xr.Dataset):
            source = source.to_dataframe()
        elif isinstance(source, pd.Series):
            source = source.to_frame(source.name or value)
        if not isinstance(source, pd.DataFrame):
            raise InputError(
                f"A table must be a DataFrame, an xarray object or a path, not {type(source)}."
            )
        if source.empty:
            raise InputError("The table is empty: it has no rows of data.")
        names = source.index.names
        if any(names) or not pd.api.types.is_numeric_dtype(source.index):
            # The index holds labels, so it is a column like the others.
            repeated = all(name in source.columns for name in names)
            source = source.reset_index(drop=repeated, allow_duplicates=True)
        self.frame = source.dropna(how="all")
        if self.frame.empty:
            raise InputError("The table is empty: all of its cells are blank.")

    def find(self, *names: str) -> Any | None:
        """The first of these columns that is there, whatever its case and spacing."""
        for name in names:
            found = [column for column in self.frame.columns if column == name]
            found = found or [column for column in self.frame.columns if fold(column) == fold(name)]
            if len(found) > 1:
                raise InputError(f"The table has {len(found)} columns named {name!r}. Keep one.")
            if found:
                return found[0]
        return None

    def require(self, name: str, keyword: str) -> Any:
        """A column that the user can name through the argument `keyword`."""
        if (column := self.find(name)) is None:
            raise unknown("column", name, self.frame.columns, f"Name yours with {keyword}=.")
        return column

    def row(self, position: int) -> str:
        return f"row {self.frame.index[position]}"

    def labels(self, column: Any) -> list[Label]:
        """A column of ids. They are integers only if no text is lost by it; "NA" is an id."""
        texts = []
        for position, cell in enumerate(self.frame[column]):
            if (not isinstance(cell, str) and is_missing(cell)) or not label_text(cell):
                hint = " (pandas reads the code 'NA' as blank unless told keep_default_na=False.)"
                raise InputError(
                    f"Column {column!r} is blank in {self.row(position)}. Give the row a label, "
                    f"or delete it.{hint if isinstance(cell, float) else ''}"
                )
            texts.append(label_text(cell))
        if all(map(_PLAIN_INTEGER.fullmatch, set(texts))):
            return [int(text) for text in texts]
        return list(texts)

    def small_numbers(self, column: Any) -> np.ndarray:
        """A column of numbers that never group thousands, so a comma is a decimal mark."""
        numbers = np.full(len(self.frame), np.nan)
        for position, cell in enumerate(self.frame[column]):
            if is_missing(cell):
                continue
            text = str(cell).strip().casefold().replace("\N{MINUS SIGN}", "-")
            if not _NUMBER.fullmatch(text):
                raise InputError(
                    f"Column {column!r} holds {cell!r} in {self.row(position)}, which is not a "
                    "finite number. Correct it, or leave it blank if it is missing."
                )
            numbers[position] = cell if isinstance(cell, Real) else float(text.replace(",", "."))
        return numbers
