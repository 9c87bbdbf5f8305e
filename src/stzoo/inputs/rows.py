"""The rows of a text file, titles and all, and the row that is likeliest to head a table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

from stzoo.errors import InputError
from stzoo.inputs.files import File

Rows = dict[int, list[Any]]  # by line number, without empty rows or empty cells at the end

_DELIMITERS = ("\t", ";", ",", "|")
_BULK_HEADER = re.compile(r"[\w,]+\\\w+ *\t")  # Eurostat's, such as unit,geo\time
_HEADER_WITHIN = 50  # rows
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how exports keep Excel from dropping leading zeros
_DIGITS = re.compile(r"\s*[-+]?[.,]?\d[\d.,\s]*")


def fold(name: object) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def wanted_names(expected: Iterable[str]) -> set[str]:
    """Folded, and without the empty name, which every blank heading would match."""
    return set(map(fold, expected)) - {""}


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def trimmed(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Rows:
    rows = {}
    for number, row in numbered:
        cells = list(row)
        while cells and is_blank(cells[-1]):
            cells.pop()
        if cells:
            rows[number] = cells
    return rows


def _has_numbers(row: list[Any]) -> bool:
    return any(_DIGITS.fullmatch(str(cell)) for cell in row[1:])


def find_header(rows: Rows, wanted: set[str], delimiter: str = "") -> tuple[tuple[int, int], int]:
    """How well the best header fits, and its line: most expected names, then the usual width."""
    if not rows:
        return (0, 0), 0
    first = list(islice(rows.values(), 20 * _HEADER_WITHIN))
    numeric = list(filter(_has_numbers, first))  # notes can outnumber a short table's rows
    widths = Counter(map(len, numeric if len(numeric) > 1 else first))
    usual = widths.most_common(1)[0][0]
    widest = max(width for width, count in widths.items() if count > 1 or width == usual)

    def fit(line: int) -> tuple[int, int]:
        row = rows[line]
        if len(cells := [cell for cell in row if not is_blank(cell)]) < 2:
            return 0, 0
        named = len(wanted & {fold(cell) for cell in cells})
        # Between spaces, each word of a title would pass for a heading.
        if delimiter == " " and (
            len(row) not in (usual - 1, usual, widest) or any(x.endswith(":") for x in row)
        ):
            return named, 2
        return named, min(len(row), usual)

    line = max(islice(rows, _HEADER_WITHIN), key=fit)
    return fit(line), line


def _split(text: str, delimiter: str, strict: bool) -> Rows:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows, line, start, has_formulas = [], 1, 0, '="' in text
    try:
        for row in reader:
            is_long = strict and reader.line_num > line
            if is_long and _swallows_rows(row, text[start : stream.tell()], delimiter):
                raise InputError(f"a quote opened on line {line} is not closed")
            if has_formulas:
                row = [kept[1] if (kept := _KEPT_AS_TEXT.fullmatch(x)) else x for x in row]
            rows.append((line, row))
            line, start = reader.line_num + 1, stream.tell()
    except MemoryError:
        rows.clear()  # with no byte to spare, Python itself can loop for ever as it unwinds
        raise
    except csv.Error:
        raise InputError(
            f"a quote opened on line {line} is not closed, or a cell there has more than "
            f"{csv.field_size_limit():,} characters"
        ) from None
    return trimmed(rows)


def _swallows_rows(row: list[str], source: str, delimiter: str) -> bool:
    """A closed quote may hold a note of many lines, but an open one takes in the rows after it."""
    long = [cell for cell in row if delimiter in cell and len(cell.splitlines()) > 1]
    try:
        lines = io.StringIO(re.sub(r'" +(?=[,;|\t\r\n]|$)', '"', source), newline="")
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return bool(long)
    inner = [line.split(delimiter) for cell in long for line in cell.splitlines()]
    return len(inner) > 2 and len(set(map(len, inner[1:]))) == 1 and all(map(_has_numbers, inner))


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
    except InputError as error:
        raise InputError(f"Cannot read {str(file)!r} as a table: {error}.") from None
