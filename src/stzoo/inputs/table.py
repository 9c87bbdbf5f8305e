"""A user's table from any source, with its columns found by name and its cells checked."""

import os
import re
import unicodedata
from collections.abc import Collection, Sequence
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
_SPACED = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")  # between thousands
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


def as_labels(texts: Sequence[str]) -> list[Label]:
    """Integers, if no text is lost by it."""
    if all(map(_PLAIN_INTEGER.fullmatch, set(texts))):
        return [int(text) for text in texts]
    return list(texts)


def find_labels(what: str, known: Sequence[Label], wanted: Any) -> list[int]:
    """The position in `known` of one label, or of each of several."""
    positions = {label_text(label): position for position, label in enumerate(known)}
    wanted = [wanted] if pd.api.types.is_scalar(wanted) else list(wanted)
    for label in wanted:
        if label_text(label) not in positions:
            raise unknown(what, label, positions)
    return list(dict.fromkeys(positions[label_text(label)] for label in wanted))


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
        return as_labels(texts)

    def small_numbers(self, column: Any) -> np.ndarray:
        """A column of numbers that never group thousands, so a comma is a decimal mark."""
        return self._parse(column, grouping="")

    def numbers(self, column: Any, are_counts: bool = False) -> np.ndarray:
        """The column's cells decide what its marks mean. In counts, 1,234 is over a thousand."""
        texts = {cell.strip() for cell in self.frame[column] if isinstance(cell, str)}
        for mark, other in (",.", ".,"):
            marked = {text for text in texts if mark in text and not is_missing(text)}
            grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?")
            if not marked or not all(map(grouped.fullmatch, marked)):
                continue
            is_certain = any(text.count(mark) > 1 or other in text for text in marked)
            if is_certain or (are_counts and mark == ","):
                return self._parse(column, grouping=mark)
            if are_counts or mark == ",":
                raise InputError(
                    f"Column {column!r} holds {min(marked)!r}, where {mark!r} could mark decimals "
                    "or thousands. Save the file without separators of thousands, or read it "
                    "with pandas.read_csv(decimal=..., thousands=...)."
                )
        by_mark = [
            [text for text in texts if mark in text and not is_missing(text)] for mark in ",."
        ]
        if all(by_mark):
            raise InputError(
                f"Column {column!r} holds both {min(by_mark[0])!r} and {min(by_mark[1])!r}. "
                "Use one decimal mark, and no separator of thousands."
            )
        return self._parse(column, grouping="")

    def _parse(self, column: Any, grouping: str) -> np.ndarray:
        numbers = np.full(len(self.frame), np.nan)
        for position, cell in enumerate(self.frame[column]):
            if is_missing(cell):
                continue
            text = str(cell).strip().casefold().replace("\N{MINUS SIGN}", "-")
            text = _SPACED.sub("", text).replace(grouping, "")
            if not _NUMBER.fullmatch(text):
                raise InputError(
                    f"Column {column!r} holds {cell!r} in {self.row(position)}, which is not a "
                    "finite number. Correct it, or leave it blank if it is missing."
                )
            numbers[position] = cell if isinstance(cell, Real) else float(text.replace(",", "."))
        return numbers

    def numbers_or_flags(self, column: Any) -> np.ndarray:
        """As `numbers`, but true and false are 1 and 0."""
        if self.frame[column].dtype.kind in "biuf":
            return np.asarray(self.frame[column].to_numpy(float, na_value=np.nan))
        return self.numbers(column)
