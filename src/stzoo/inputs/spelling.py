"""A column's labels as the user wrote them, so that a table of results merges with theirs.

Reading turns the text "37001" into a number, and a quarter into a date.
"""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from stzoo.inputs.table import label_text


def spelling_of(own: pd.Series, name: str, labels: Any) -> dict[str, Any]:
    """What the column `own` lost when it was read under `name` as `labels`. JSON can hold it."""
    labels = pd.Index(labels)
    is_first = ~labels.duplicated()
    cells, read = pd.Index(own[is_first].tolist()), labels[is_first].tolist()
    spelling: dict[str, Any] = {} if own.name == name else {"name": str(own.name)}
    if cells.tolist() == read:
        return spelling
    plain = [x if isinstance(x, str | int | float) else str(x) for x in cells.tolist()]
    if isinstance(cells, pd.IntervalIndex) and cells.left.dtype.kind in "iuf":
        plain = [[float(x.left), float(x.right)] for x in cells]  # type: ignore[misc]
        spelling["closed"] = cells.closed
    elif isinstance(cells, pd.PeriodIndex):
        spelling["period"] = cells.freqstr
    elif isinstance(cells, pd.DatetimeIndex):
        spelling["zone"] = cells.tz and str(cells.tz)
    elif all(isinstance(x, datetime.date) for x in cells):
        spelling["date"] = True
    return spelling | {"cells": dict(zip(map(label_text, read), plain, strict=True))}


def respelled(labels: Any, name: str, spelling: Mapping[str, Any]) -> pd.Series:
    """The way back. A label that the table never had, as of a region without data, becomes text."""
    column = pd.Series(labels)
    if "cells" in spelling:
        column = _typed([spelling["cells"].get(x, x) for x in map(label_text, column)], spelling)
    return column.reset_index(drop=True).rename(spelling.get("name", name))


def _typed(cells: list[Any], spelling: Mapping[str, Any]) -> pd.Series:
    if "closed" in spelling:
        return pd.Series(pd.IntervalIndex.from_tuples(list(map(tuple, cells)), spelling["closed"]))
    if "period" in spelling:
        return pd.Series(pd.PeriodIndex(cells, freq=spelling["period"]))
    if "date" in spelling:
        return pd.Series(pd.to_datetime(cells).date)
    if "zone" in spelling:
        dates = pd.to_datetime(cells, format="ISO8601", utc=True)
        try:
            return pd.Series(dates.tz_convert(spelling["zone"]))
        except (KeyError, ValueError):  # a zone without a name. The instants are the same in UTC
            return pd.Series(dates)
    return pd.Series(cells)
