"""The rows of a text file or a workbook, titles and all. Cells of text files stay text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

from stzoo.errors import InputError
from stzoo.inputs.files import ZIP_ERRORS, File

Rows = dict[int, list[Any]]  # by line number, without empty rows or empty cells at the end

_DELIMITERS = ("\t", ";", ",", "|")
_BULK_HEADER = re.compile(r"[\w,]+\\\w+ *\t")  # Eurostat's, such as unit,geo\time
_HEADER_WITHIN = 50  # rows
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"[^<>]*><f[^<>]*>[^<>]*</f>(?:<v ?/>|<v></v>)?</c>')
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how exports keep Excel from dropping leading zeros


def fold(name: object) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _trimmed(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Rows:
    rows = {}
    for number, row in numbered:
        cells = list(row)
        while cells and _is_blank(cells[-1]):
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def find_header(rows: Rows, wanted: set[str]) -> tuple[tuple[int, int], int]:
    """How well the best header fits, and its line: most expected names, then the usual width."""
    usual = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0

    def fit(line: int) -> tuple[int, int]:
        cells = [cell for cell in rows[line] if not _is_blank(cell)]
        named = len(wanted & {fold(cell) for cell in cells}) if len(cells) > 1 else 0
        return named, min(len(rows[line]), usual) if len(cells) > 1 else 0

    line = max(islice(rows, _HEADER_WITHIN), key=fit, default=0)
    return (fit(line) if rows else (0, 0)), line


def _split(text: str, delimiter: str, strict: bool) -> Rows:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, line, has_formulas = [], 1, '="' in text
    for row in reader:
        # A closed quote may hold a line break, but an unclosed one swallows the rows after it.
        is_long = strict and reader.line_num > line
        if is_long and any(cell.count(delimiter) > 1 and cell.count("\n") > 1 for cell in row):
            raise csv.Error(f"a quote opened on line {line} is not closed")
        if has_formulas:
            row = [kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(x)) else x for x in row]
        rows.append((line, row))
        line = reader.line_num + 1
    return _trimmed(rows)


def text_rows(text: str, file: File, wanted: set[str]) -> tuple[Rows, str]:
    """The rows, and the delimiter. `wanted` are folded names that the header should have."""
    try:
        if hint := re.match(r'"?sep=([^"\r\n])"?[,;\t]*(?=[\r\n])', text):  # Excel's own first line
            return _split(text[hint.end() :], hint[1], strict=True), hint[1]
        if _BULK_HEADER.match(text):  # its commas can outnumber its tabs
            return _split(text, "\t", strict=True), "\t"
        start = "".join(text[:100_000].splitlines(keepends=True)[: 4 * _HEADER_WITHIN])
        fits = {x: find_header(_split(start, x, False), wanted)[0] for x in (*_DELIMITERS, " ")}
        delimiter = max(_DELIMITERS, key=fits.__getitem__)
        if fits[delimiter][1] < 2 or (not fits[delimiter][0] and fits[" "][0] > 1):
            delimiter = " " if fits[" "][1] > 1 else delimiter
        return _split(text, delimiter, strict=True), delimiter
    except csv.Error as error:
        raise InputError(f"Cannot read {str(file)!r} as a table: {error}.") from None


def workbook_rows(content: bytes, file: File) -> dict[str, Rows]:
    """By sheet."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state a wrong extent
                cells = (map(_as_shown, row) for row in sheet.iter_rows())
                sheets[sheet.title] = _trimmed(enumerate(cells, start=1))
    except (*ZIP_ERRORS, LookupError, SyntaxError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot read {str(file)!r} as an xlsx workbook: {error}") from None
    _check_formulas(content, file)
    return sheets or {"": {}}


def _as_shown(cell: Any) -> Any:
    """An id can be a number that its format pads with zeros."""
    if type(cell.value) is int and re.fullmatch("00+", form := cell.number_format or ""):
        return str(cell.value).zfill(len(form))
    return cell.value


def _check_formulas(content: bytes, file: File) -> None:
    """A program may write a formula without its value, which would pass for a blank."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            found = _UNCOMPUTED.finditer(archive.read(name)) if "/worksheets/" in name else ()
            if cell := next((x[1] for x in found if b't="str"' not in x[0]), None):
                raise InputError(
                    f"Cell {cell.decode()} of {str(file)!r} has a formula that was never computed. "
                    "Open the file in a spreadsheet and save it again."
                )
