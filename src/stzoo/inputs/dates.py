"""Dates or whole numbers, placed on the even grid that they lie on."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError
from stzoo.inputs.table import Table, label_text

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4})")
_ISO = re.compile(r"\d{4}([-/])\d{1,2}(\1\d{1,2}([ T]\d\d.*)?)?")
_LEAST_FILLED = 0.2  # of the grid's times. With fewer, the times are taken to be irregular


def read_times(table: Table, column: Any) -> pd.Index:
    """Each row's time. Those with a time zone are in UTC."""
    cells = [
        x.to_timestamp() if isinstance(x, pd.Period) else x for x in table.frame[column].tolist()
    ]
    codes, texts = pd.factorize(np.array([_text(cell) for cell in cells], object))
    if all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
        compact = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        is_compact = all(len(text) == 8 for text in texts) and compact.notna().all()
        return (compact.as_unit("us") if is_compact else pd.Index(texts.astype("int64")))[codes]
    readings = [_as_dates(texts, order) for order in (r"\3-\2-\1", r"\3-\1-\2")]
    whole = [dates for dates in readings if dates.notna().all()]
    if not whole:
        row = int(min(readings, key=lambda dates: dates.isna().sum()).isna()[codes].argmax())
        raise InputError(
            f"Column {column!r} holds {cells[row]!r} in {table.row(row)}. "
            "A time is a date, such as 2022-01-31, or a whole number."
        )
    if not whole[0].equals(whole[-1]):
        raise InputError(
            f"Column {column!r} holds {texts[(whole[0] != whole[1]).argmax()]!r}, where the day or "
            "the month could come first. Write dates as 2022-01-31, or read them with "
            "pandas.to_datetime(dayfirst=...)."
        )
    return whole[0][codes]


def _text(cell: Any) -> str:
    return cell.isoformat() if isinstance(cell, datetime.date) else label_text(cell)


def _as_dates(texts: Sequence[str], order: str) -> pd.Index:
    ordered = [m.expand(order) if (m := _DAY_AND_MONTH.fullmatch(text)) else text for text in texts]
    valid = [text if _ISO.fullmatch(text) else None for text in ordered]
    dates = pd.to_datetime(valid, format="ISO8601", errors="coerce", utc=True)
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
    return (
        pd.DatetimeIndex((ticks[0] + steps).astype("M8[us]"))
        if is_dated
        else pd.Index(ticks[0] + steps)
    )
