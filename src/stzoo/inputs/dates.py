"""Dates or whole numbers, placed on the even grid that they lie on."""

import datetime
import re
from collections.abc import Sequence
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
        r"(?P<y>\d{4})(?:[-/]|-?M)(?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"(?P<y>\d{4})[- ]?Q(?P<quarter>[1-4])",
        rf"(?:[a-z]+, )?(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_CLOCK}",
        rf"(?:[a-z]+, )?{_NAME} (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}}){_CLOCK}",
        rf"{_NAME}[- ](?P<y>\d{{4}})",
    )
]
_UNORDERED = re.compile(rf"(\d\d?)[./-](\d\d?)[./-](\d{{4}}|\d\d){_CLOCK}")
_ORDERS = {True: ("dmy",), False: ("mdy",), None: ("dmy", "mdy", "ymd")}
_MIDNIGHT = re.compile(r" 00:00(:00(\.0+)?)? ?(Z|UTC|[+-]\d\d:?\d\d)")
_LAST_SHORT_YEAR = 68  # POSIX: 68 is 2068, and 69 is 1969
_LEAST_FILLED = 0.2  # of the grid's times. With fewer, the times are taken to be irregular


def read_times(table: Table, column: Any) -> pd.Index:
    """Each row's time. Those with a time zone are in UTC, unless all are at local midnight."""
    cells = table.frame[column].tolist()
    codes, texts = pd.factorize(np.array([_text(cell) for cell in cells], object))
    if all(re.fullmatch(r"-?[0-9]{1,15}(\.0)?", text) for text in texts):
        texts = np.array([text.removesuffix(".0") for text in texts], object)
        compact = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        is_compact = all(len(text) == 8 for text in texts) and compact.notna().all()
        return (compact.as_unit("us") if is_compact else pd.Index(texts.astype("int64")))[codes]
    readings = [_as_dates(texts, order) for order in _ORDERS[table.dialect.dayfirst]]
    whole = [dates for dates in readings if dates.notna().all()]
    if not whole:
        row = int(min(readings, key=lambda dates: dates.isna().sum()).isna()[codes].argmax())
        raise InputError(
            f"Column {column!r} holds {cells[row]!r} in {table.row(row)}. "
            "A time is a date, such as 2022-01-31, or a whole number."
        )
    for other in whole[1:]:
        if not whole[0].equals(other):
            raise InputError(
                f"Column {column!r} holds {texts[(whole[0] != other).argmax()]!r}, where the day "
                "or the month could come first. Say which with "
                f"{how_to_say('dayfirst', True, '--dayfirst or --monthfirst')}."
            )
    return whole[0][codes]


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
    month = str(3 * int(parts["quarter"]) - 2) if "quarter" in parts else parts["m"].lower()
    if not month.isdecimal():
        named = [at for at, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
        if not named:
            return None
        month = str(named[0])
    year, clock = int(parts["y"]), (parts.get("clock") or "").lstrip(" Tt")
    if len(parts["y"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    return f"{year:04}-{int(month):02}-{int(parts.get('d', 1)):02} {_on_24_hours(clock)}".strip()


def _on_24_hours(clock: str) -> str:
    found = re.fullmatch(r"(\d\d?)(:[\d:.]+) ?(?:([ap])m)?", clock, re.IGNORECASE)
    if found is None:
        return clock.replace(" UTC", "Z")
    hour = int(found[1]) % 12 + 12 * (found[3].lower() == "p") if found[3] else int(found[1])
    return f"{hour:02}{found[2]}"


def _as_dates(texts: Sequence[str], order: str) -> pd.Index:
    written = [_iso(text, order) or "" for text in texts]
    if all(_MIDNIGHT.fullmatch(text[10:]) for text in written):
        written = [text[:10] for text in written]
    dates = pd.to_datetime(written, format="ISO8601", errors="coerce", utc=True)
    return dates.tz_localize(None).as_unit("us")


def grid_through(times: pd.Index, beyond: int = 0) -> pd.Index:
    """All times from the first to the last at their common step, and `beyond` more.

    The step is in months if all are on one day of the month, or on its last.
    """
    times = times.unique().sort_values()
    if len(times) < 2:
        raise InputError(f"The data have only the time {times[0]}. They need at least two.")
    is_dated = isinstance(times, pd.DatetimeIndex)
    is_monthly = is_dated and (times == times.normalize()).all()
    is_monthly = is_monthly and (times.is_month_end.all() or times.day.nunique() == 1)
    if is_monthly:
        ticks = np.array(12 * times.year + times.month)
    else:
        ticks = times.as_unit("us").asi8 if is_dated else times.to_numpy()
    gaps = np.diff(ticks)
    step = int(np.gcd.reduce(gaps))
    count = int(ticks[-1] - ticks[0]) // step + 1
    usual = np.bincount(pd.factorize(gaps)[0]).argmax()
    usual = pd.unique(gaps)[usual]
    if len(times) < _LEAST_FILLED * count or (usual > step and gaps.min() > step):
        odd = int((gaps % usual != 0).argmax() if (gaps % usual).any() else gaps.argmax())
        raise InputError(
            f"The times are irregular: {times[odd]} is followed by {times[odd + 1]}, which is out "
            "of step with the others. Put them on an even grid; a time with no row is missing."
        )
    steps = step * np.arange(count + beyond)
    if is_monthly:
        shift = (
            pd.offsets.MonthEnd if times.is_month_end.all() else lambda n: pd.DateOffset(months=n)
        )
        return pd.DatetimeIndex([times[0] + shift(int(n)) for n in steps]).as_unit("us")
    grid = ticks[0] + steps
    return pd.DatetimeIndex(grid.astype("M8[us]")) if is_dated else pd.Index(grid)
