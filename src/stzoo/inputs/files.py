"""Read a file's table, however it was saved. Cells of text files stay text."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from stzoo.errors import InputError

Rows = dict[int, list[Any]]  # by line number, without empty rows or empty cells at the end

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|")
_BULK_HEADER = re.compile(r"[\w,]+\\\w+ *\t")  # Eurostat's, such as unit,geo\time
_HEADER_WITHIN = 50  # rows
_NOTE = re.compile(r"\s*([#*©]|(sources?|notes?)\s*:)", re.IGNORECASE)


def fold(name: object) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(path)!r}: {reason}.") from None


def decode(content: bytes, path: Path) -> str:
    """Text in the encoding that its mark names, else UTF-16, UTF-8 or Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-be" if content[:200:2].count(0) > 20 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            # Windows-1252 would garble the rest of a file that is mostly UTF-8.
            if encoding == "utf-8" and not content.decode(errors="ignore").isascii():
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{str(path)!r} mixes encodings: line {line} is not UTF-8 like the rest. "
                    "Correct that line, or save the file again as UTF-8."
                ) from None
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{str(path)!r} is not text in UTF-8, UTF-16 or Windows-1252. Save it as CSV.")


def read_file(path: Path, expected: Collection[str]) -> pd.DataFrame:
    """The table in a CSV, TSV, xlsx or Parquet file, indexed by its rows' numbers in the file.

    The `expected` column names tell the header from any titles above it.
    """
    content = read_sheets(path, expected)
    return content if isinstance(content, pd.DataFrame) else table_in(content, path, expected)


def read_sheets(path: Path, expected: Collection[str]) -> dict[str, Rows] | pd.DataFrame:
    """Each sheet's rows, titles and all. A text file is one sheet; Parquet is a table."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        try:
            return pd.read_parquet(io.BytesIO(content))
        except (ValueError, OSError) as error:
            raise InputError(f"Cannot read {str(path)!r} as Parquet: {error}") from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{str(path)!r} is an old or locked Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, path)
    return {"": _text_rows(decode(content, path), path, set(map(fold, expected)))}


def table_in(sheets: dict[str, Rows], path: Path, expected: Collection[str]) -> pd.DataFrame:
    """The table on the sheet that has the expected columns."""
    wanted = set(map(fold, expected))
    fits = {title: _find_header(rows, wanted)[0] for title, rows in sheets.items()}
    best = max(fits, key=fits.__getitem__)
    rivals = [title for title, fit in fits.items() if fit[0] == fits[best][0] > 0]
    if len(rivals) > 1:
        raise InputError(
            f"{str(path)!r} has several sheets that could be the table: {rivals}. "
            "Save the one you mean on its own."
        )
    return _frame(sheets[best], path, wanted)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _trimmed(numbered: Any) -> Rows:
    rows = {}
    for number, row in numbered:
        cells = list(row)
        while cells and _is_blank(cells[-1]):
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def _find_header(rows: Rows, wanted: set[str]) -> tuple[tuple[int, int], int]:
    """How well the best header fits, and its line: most expected names, then the usual width."""
    usual = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0

    def fit(line: int) -> tuple[int, int]:
        cells = [cell for cell in rows[line] if not _is_blank(cell)]
        named = len(wanted & {fold(cell) for cell in cells}) if len(cells) > 1 else 0
        return named, min(len(rows[line]), usual) if len(cells) > 1 else 0

    line = max(list(rows)[:_HEADER_WITHIN], key=fit, default=0)
    return (fit(line) if rows else (0, 0)), line


def _split(text: str, delimiter: str, strict: bool) -> Rows:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        # A closed quote may hold a line break, but an unclosed one swallows the rows after it.
        if strict and any(cell.count(delimiter) > 1 and cell.count("\n") > 1 for cell in row):
            raise csv.Error(f"a quote opened on line {line} is not closed")
        rows.append((line, row))
        line = reader.line_num + 1
    return _trimmed(rows)


def _text_rows(text: str, path: Path, wanted: set[str]) -> Rows:
    try:
        if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own first line
            return _split(text[hint.end() :], hint[1], strict=True)
        if _BULK_HEADER.match(text):  # its commas can outnumber its tabs
            return _split(text, "\t", strict=True)
        start = "".join(text[:100_000].splitlines(keepends=True)[: 4 * _HEADER_WITHIN])
        delimiter = max(
            _DELIMITERS, key=lambda mark: _find_header(_split(start, mark, False), wanted)[0]
        )
        return _split(text, delimiter, strict=True)
    except csv.Error as error:
        raise InputError(f"Cannot read {str(path)!r} as a table: {error}.") from None


def _workbook_rows(content: bytes, path: Path) -> dict[str, Rows]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong extent
            sheets[sheet.title] = _trimmed(enumerate(sheet.iter_rows(values_only=True), start=1))
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"Cannot read {str(path)!r} as an xlsx workbook: {error}") from None
    return sheets


def _frame(rows: Rows, path: Path, wanted: set[str]) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{str(path)!r} is empty.")
    _, header_line = _find_header(rows, wanted)
    header = ["" if cell is None else cell for cell in rows[header_line]]
    lines = [line for line in rows if line > header_line and rows[line] != rows[header_line]]
    while lines and (
        len(rows[lines[-1]]) == 1 < len(header) or _NOTE.match(str(rows[lines[-1]][0]))
    ):
        lines.pop()  # a footer
    for line in lines:
        if len(rows[line]) > len(header):
            raise InputError(
                f"Row {line} of {str(path)!r} has {len(rows[line])} cells, but the header has "
                f"{len(header)}. Put quotes around any name or number that holds the separator."
            )
    body = [rows[line] + [None] * (len(header) - len(rows[line])) for line in lines]
    return pd.DataFrame(body, index=lines, columns=pd.Index(header, dtype=object), dtype=object)
