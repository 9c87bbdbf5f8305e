"""The table in a file: found among its sheets, and cut from its titles and footers."""

import io
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from stzoo.errors import InputError, listing, unknown
from stzoo.inputs.files import File, decode, how_to_say, is_zipped, read_bytes
from stzoo.inputs.limits import check_cells
from stzoo.inputs.rows import Rows, find_header, fold, text_rows, workbook_rows

_NOTE = re.compile(r"\s*([#*©]|(sources?|notes?|fontes?|quellen?|fuentes?)\s*:)", re.IGNORECASE)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")
_DIALECT = "stzoo_dialect"


class Dialect(NamedTuple):
    """What is known of how a table's text was written. It travels in the frame's ``attrs``."""

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()
    delimiter: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Dialect":
        return cls(*frame.attrs.get(_DIALECT, ()))

    def mark(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.attrs[_DIALECT] = tuple(self)
        return frame


class Sheets(NamedTuple):
    """A text file is one sheet."""

    rows: dict[str, Rows]
    file: File
    dialect: Dialect

    def table(self, expected: Collection[str]) -> pd.DataFrame:
        """That of the sheet with the expected columns."""
        wanted = set(map(fold, expected)) - {""}
        fits = {title: find_header(rows, wanted)[0] for title, rows in self.rows.items()}
        best = max(fits, key=fits.__getitem__)
        rivals = [title for title, fit in fits.items() if fit[0] == fits[best][0] and fit[1] > 1]
        if len(rivals) > 1 and (fits[best][0] or list(fits.values()).count(fits[best]) > 1):
            raise InputError(
                f"{str(self.file)!r} has several sheets that could be the table: {listing(rivals)}."
                f" Name one with {how_to_say('sheet', rivals[0], '--sheet')}."
            )
        return self.dialect.mark(_frame(self.rows[best], self.file, wanted, self.dialect))


def read_file(file: File, expected: Collection[str]) -> pd.DataFrame:
    """The table in a CSV, TSV, xlsx or Parquet file, indexed by its rows' numbers in the file.

    The `expected` column names tell the header from any titles above it.
    """
    content = read_sheets(file, expected)
    return content if isinstance(content, pd.DataFrame) else content.table(expected)


def read_sheets(file: File, expected: Collection[str]) -> Sheets | pd.DataFrame:
    """Parquet is a table already."""
    content = read_bytes(file)
    spellings: Any = [file.missing] if pd.api.types.is_scalar(file.missing) else file.missing
    dialect = Dialect(file.decimal, file.dayfirst, tuple(map(str, spellings)))
    if content.startswith(b"PAR1"):
        return dialect.mark(_parquet(content, file))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{str(file)!r} is an old or locked Excel file. Save it as xlsx or CSV.")
    if not is_zipped(content):
        rows, delimiter = text_rows(decode(content, file), file, set(map(fold, expected)) - {""})
        return Sheets({"": rows}, file, dialect._replace(delimiter=delimiter))
    sheets = workbook_rows(content, file)
    if file.sheet is not None:
        if not (sheets_named := {x: sheets[x] for x in sheets if fold(x) == fold(file.sheet)}):
            raise unknown("sheet", file.sheet, sheets)
        sheets = sheets_named
    return Sheets(sheets, file, dialect)


def _parquet(content: bytes, file: File) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        size = parquet.read_metadata(io.BytesIO(content))
        check_cells(size.num_rows * size.num_columns, repr(str(file)))
        return pd.read_parquet(io.BytesIO(content))
    except InputError:
        raise
    except (pa.ArrowException, ValueError, OSError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {str(file)!r} as Parquet: {error}") from None


def _frame(rows: Rows, file: File, wanted: set[str], dialect: Dialect) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{str(file)!r} is empty.")
    _, top = find_header(rows, wanted)
    header = ["" if cell is None else cell for cell in rows[top]]
    lines = _without_footer(rows, [x for x in rows if x > top and rows[x] != rows[top]], header)
    if dialect.delimiter != "," and _has_row_names([rows[line] for line in lines], header):
        header.insert(0, "")
    for line in lines:
        if len(rows[line]) > len(header):
            raise InputError(
                f"Row {line} of {str(file)!r} has {len(rows[line])} cells, but the header has "
                f"{len(header)}. Put quotes around any name or number that holds the separator."
            )
    check_cells(len(lines) * len(header), repr(str(file)))
    body = [rows[line] + [None] * (len(header) - len(rows[line])) for line in lines]
    return pd.DataFrame(body, index=lines, columns=pd.Index(header, dtype=object), dtype=object)


def _has_row_names(body: list[list[Any]], header: list[Any]) -> bool:
    """R's write.table gives them no heading. They are the rows' numbers, or a matrix's labels."""
    if {len(row) for row in body} != {len(header) + 1}:
        return False
    return [row[0] for row in body] in (header, [str(at + 1) for at in range(len(body))])


def _without_footer(rows: Rows, lines: list[int], header: list[Any]) -> list[int]:
    end = len(lines)
    while end and (len(row := rows[lines[end - 1]]) == 1 < len(header) or _NOTE.match(str(row[0]))):
        end -= 1
    # A code with no values is a row of the table, if it is shaped like the codes above it.
    shapes = {_shape(rows[line][0]) for line in lines[max(0, end - 1000) : end]}
    while end < len(lines) and lines[end] == lines[end - 1] + 1:
        shape = _shape(rows[lines[end]][0])
        if shape not in shapes or not ("9" in shape or len(shape) < 3):
            break
        end += 1
    return lines[: end - bool(end and _is_total(rows[lines[end - 1]], header))]


def _is_total(row: list[Any], header: list[Any]) -> bool:
    """Of a long table, where it has no time. In a wide one, "Total" can be a place like others."""
    is_long = len(header) > 2 and not re.search(r"\d", str(header[1]))
    return is_long and fold(row[0]) in _TOTALS and len(row) > 2 and row[1] in (None, "")


def _shape(cell: Any) -> str:
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]", "a", str(cell)))
