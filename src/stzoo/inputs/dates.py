"""Dates as people write them."""

import datetime
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError
from stzoo.inputs.files import how_to_say
from stzoo.inputs.table import Table, label_text

_CLOCK = r"(?P<clock>[ T]+\d\d?:\d\d.*)?"
_MONTHS = "january february march april may june july august september october november december"
_NAME = r"(?P<m>[a-z]{3,9})\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_CERTAIN = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"X?(?P<y>\d{{4}})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?){_CLOCK}",
        r"X?(?P<y>\d{4})(?:[-/_ ]|[-_ :]?M)(?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"X?(?P<y>\d{4})[-/_ :.]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[-/_ ]?(?P<y>\d{4})",
        r"(?P<y>\d{4})[- ]?[HS](?P<half>[12])",
        r"(?P<y>\d{4})[-/_ ]?W(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?",
        r"(?P<y>\d{4})(?P<fraction>\.\d+)?",
        rf"(?P<y>\d{{4}})[- ]{_NAME}",
        rf"(?:[a-z]+, )?(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_CLOCK}",
        rf"(?:[a-z]+, )?{_NAME} (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}}){_CLOCK}",
        rf"{_NAME}[- ](?P<y>\d{{4}})",
        rf"{_NAME}-(?P<y>\d\d)",
    )
]
_UNORDERED = re.compile(rf"(\d\d?)[./-](\d\d?)[./-](\d{{4}}|\d\d){_CLOCK}")
_ORDERS = {True: ("dmy",), False: ("mdy",), None: ("dmy", "mdy", "ymd")}
_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$")
_LAST_SHORT_YEAR = 68  # POSIX: 68 is 2068, and 69 is 1969
_MONTH_ROUNDING = 0.05  # in a decimal year, as R writes January and February: 2020 and 2020.083
UTC, LOCAL = "UTC", "local"


def read_dates(table: Table, column: Any) -> list[pd.Index]:
    """Each row's date. Those with a time zone have two readings, and the likelier is first.

    They are named `UTC` and `LOCAL`.
    """
    cells = table.frame[column].tolist()
    codes, texts = pd.factorize(np.array([_text(cell) for cell in cells], object))
    readings = [_as_dates(texts, order) for order in _ORDERS[table.dialect.dayfirst]]
    whole = [both for both in readings if both[0].notna().all()]
    if not whole:
        best = min((both[0] for both in readings), key=lambda dates: dates.isna().sum())
        is_number = np.array([text.lstrip("-").isdecimal() for text in texts])
        row = int((best.isna() * (2 - is_number))[codes].argmax())
        raise InputError(
            f"Column {column!r} holds {cells[row]!r} in {table.row(row)}. A time is a whole "
            "number, a date such as 2022-01-31, or a period such as 2022Q1, 2022-01 or 2022-W05."
        )
    for other, _ in whole[1:]:
        if not whole[0][0].equals(other):
            raise InputError(
                f"Column {column!r} holds {texts[(whole[0][0] != other).argmax()]!r}, where the "
                "day or the month could come first. Say which with "
                f"{how_to_say('dayfirst', True, '--dayfirst or --monthfirst')}."
            )
    universal, local = whole[0]
    ordered = (local, universal) if _keeps_local_time(universal, local) else (universal, local)
    return [dates[codes] for dates in ordered]


def _keeps_local_time(universal: pd.Index, local: pd.Index) -> bool:
    """As a reading at 9 each morning does, when the clocks change."""
    clocks = [(dates - dates.normalize()).unique() for dates in (local, universal)]
    is_hourly = (np.diff(local.unique().sort_values()) <= np.timedelta64(1, "h")).any()
    if local.equals(universal):
        return False
    return not clocks[0].asi8.any() or (len(clocks[0]) < len(clocks[1]) and not is_hourly)


def as_date(cell: Any) -> list[pd.Index]:
    """The readings of one cell on its own: none unless it is one certain date, and no year."""
    text = _text(pd.Timestamp(cell) if isinstance(cell, np.datetime64) else cell)
    found = [x for order in _ORDERS[None] if (x := _as_dates([text], order))[0].notna().all()]
    return found[0] if len({x[0][0] for x in found}) == 1 and not text.isdecimal() else []


def is_date(cell: Any) -> bool:
    return any(_iso(_text(cell), order) for order in _ORDERS[None])


def _text(cell: Any) -> str:
    cell = cell.to_timestamp() if isinstance(cell, pd.Period) else cell
    return cell.isoformat() if isinstance(cell, datetime.date) else label_text(cell)


def _iso(text: str, order: str) -> str | None:
    """`order` is that of day, month and year where the text does not show it."""
    parts: dict[str, Any]
    if found := _UNORDERED.fullmatch(text):
        parts = dict(zip((*order, "clock"), found.groups(), strict=True))
        if len(parts["y"]) < 2 or len(parts["d"]) > 2:
            return None
    elif found := next(filter(None, (form.fullmatch(text) for form in _CERTAIN)), None):
        parts = found.groupdict()
    else:
        return None
    if "week" in parts:
        try:
            week = int(parts["y"]), int(parts["week"]), int(parts["weekday"] or 1)
            return datetime.date.fromisocalendar(*week).isoformat()
        except ValueError:
            return None
    if (month := _month(parts)) is None:
        return None
    year, clock = int(parts["y"]), (parts.get("clock") or "").lstrip(" Tt")
    if len(parts["y"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    return f"{year:04}-{month:02}-{int(parts.get('d', 1)):02} {_on_24_hours(clock)}".strip()


def _month(parts: dict[str, Any]) -> int | None:
    for period, months in (("quarter", 3), ("half", 6)):
        if period in parts:
            return months * (int(parts[period]) - 1) + 1
    if "fraction" in parts:
        before = 12 * float(parts["fraction"] or 0)
        return round(before) + 1 if abs(before - round(before)) < _MONTH_ROUNDING else None
    if (month := parts["m"].lower()).isdecimal():
        return int(month)
    return next((at for at, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)), None)


def _on_24_hours(clock: str) -> str:
    found = re.fullmatch(r"(\d\d?)(:[\d:.]+) ?(?:([ap])m)?", clock, re.IGNORECASE)
    if found is None:
        return clock.replace(" UTC", "Z")
    hour = int(found[1]) % 12 + 12 * (found[3].lower() == "p") if found[3] else int(found[1])
    return f"{hour:02}{found[2]}"


def _as_dates(texts: Sequence[str], order: str) -> list[pd.Index]:
    """In UTC, and as the local clock showed them."""
    written = [_iso(text, order) or "" for text in texts]
    readings = {UTC: written, LOCAL: [_ZONE.sub(r"\1", text) for text in written]}
    parse = partial(pd.to_datetime, format="ISO8601", errors="coerce", utc=True)
    return [parse(x).tz_localize(None).as_unit("us").rename(name) for name, x in readings.items()]
