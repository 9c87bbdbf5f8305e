"""Fertility rates from a long table, a wide one, or the layout of the UN and bayesTFR."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError, listing, warn
from stzoo.inputs.panel import Panel, assemble, long_cells, period_columns, wide_cells
from stzoo.inputs.table import Label, Source, Table, find_labels, label_text
from stzoo.inputs.wide import as_long

Countries = Label | Collection[Label] | None

MOST_RATE = 15.0
_WIDE_NAMES = ("name", "country name", "location", "country_code")
_LEFT_OUT, _AGGREGATE, _POOLED = 0, 1, 2  # the values of the column include_code
_FIRST_UN_AGGREGATE = 900


def read_rates(
    data: Source, country: str, period: str, value: str, aggregates: Countries
) -> tuple[Panel, np.ndarray]:
    """The panel, and which of its countries inform the world distribution."""
    table = Table(data, (country, period, value, "year", *_WIDE_NAMES), value)
    period_column = table.find(period, *["year"] * (period == "period"))
    if period_column is not None:  # it may have a column for each country
        table = as_long(table, country, str(period_column), [value])
    wide = period_columns(table) if period_column is None else {}
    if wide:
        labels, cells = _wide_labels(table, country, wide), wide_cells(table, wide)
    else:
        labels = table.labels(table.require(country, "country"))
        period_column = table.require(period, "period") if period_column is None else period_column
        cells = long_cells(table, period_column, table.require(value, "value"))

    codes = _include_codes(table, labels, aggregates, bool(wide))
    rows = cells["row"].to_numpy()
    cells.loc[(codes[rows] == _LEFT_OUT) | _after_last_observed(table, cells), "value"] = np.nan
    _check_rates(table, labels, cells)
    panel = assemble(table, labels, cells)
    if panel.timeline.step not in (1, 5):
        raise InputError(
            f"The periods are {panel.timeline.step} years apart. TFR needs them 1 or 5 years apart."
        )

    code = pd.Series(codes, index=labels).groupby(level=0).min().loc[panel.units].to_numpy()
    kept = ~np.isnan(panel.values).all(axis=1)
    units = np.array(panel.units, dtype=object)
    if len(blank := units[~kept & (code != _LEFT_OUT)]):
        warn(f"Left out for having no rates: {listing(blank)}.")
    return Panel(list(units[kept]), panel.timeline, panel.values[kept]), code[kept] == _POOLED


def _wide_labels(table: Table, country: str, periods: Collection[Any]) -> list[Label]:
    column = table.find(country, *_WIDE_NAMES * (country == "country"))
    others = [name for name in table.frame.columns if name not in periods]
    if column is None:
        is_obvious = country == "country" and len(others) == 1
        column = others[0] if is_obvious else table.require(country, "country")
    labels = table.labels(column)
    repeated = {label for label, count in Counter(labels).items() if count > 1}
    if repeated and (code := table.find("country_code")) not in (None, column):
        # The UN has two aggregates of one name.
        pairs = zip(labels, table.labels(code), strict=True)
        return [f"{name} ({number})" if name in repeated else str(name) for name, number in pairs]
    return labels


def _include_codes(
    table: Table, labels: list[Label], aggregates: Countries, wide: bool
) -> np.ndarray:
    """For each row: left out, an aggregate, or pooled. `aggregates` overrules the table."""
    codes = np.full(len(labels), _POOLED)
    if (column := table.find("include_code")) is not None:
        given = np.nan_to_num(table.small_numbers(column), nan=_POOLED)
        if len(odd := np.flatnonzero(~np.isin(given, (_LEFT_OUT, _AGGREGATE, _POOLED)))):
            raise InputError(
                f"Column {column!r} holds {given[odd[0]]:g} in {table.row(odd[0])}. Use 2 to "
                "inform the world, 1 for an aggregate, or 0 to leave a place out."
            )
        codes = given.astype(int)
    elif aggregates is None and (is_region := _un_regions(table, labels, wide)).any():
        names = dict.fromkeys(np.array(labels, dtype=object)[is_region])
        warn(
            f"Taken as aggregates, which do not inform the world, for their UN codes of "
            f"{_FIRST_UN_AGGREGATE} or more: {listing(names, most=3)}. Pass aggregates= to choose."
        )
        codes[is_region] = _AGGREGATE
    if aggregates is not None:
        texts = [label_text(label) for label in labels]
        chosen = [texts[position] for position in find_labels("country", labels, aggregates)]
        codes = np.where(np.isin(texts, chosen), _AGGREGATE, np.where(codes, _POOLED, _LEFT_OUT))
    return codes


def _un_regions(table: Table, labels: list[Label], wide: bool) -> np.ndarray:
    """The rows with an aggregate's code, if the table is recognisably the UN's."""
    column = table.find("country_code")
    if column is not None:
        numbers = pd.to_numeric(table.frame[column], errors="coerce").to_numpy(float, na_value=0)
        has_world = any(
            str(labels[row]).lower() == "world" for row in np.flatnonzero(numbers == 900)
        )
        if has_world or (wide and table.find("last.observed") is not None):
            return numbers >= _FIRST_UN_AGGREGATE
    return np.zeros(len(labels), dtype=bool)


def _after_last_observed(table: Table, cells: pd.DataFrame) -> np.ndarray:
    """A five-year period counts as observed from its fourth year: 1963 for 1960-1965."""
    if (column := table.find("last.observed")) is None:
        return np.zeros(len(cells), dtype=bool)
    middle = cells["start"] + np.where(cells["width"] > 1, 3, 0)
    return middle.to_numpy() > table.small_numbers(column)[cells["row"]]


def _check_rates(table: Table, labels: list[Label], cells: pd.DataFrame) -> None:
    for wrong, cause in (
        (cells["value"] < 0, "cannot be negative. Leave a missing rate blank"),
        (cells["value"] == 0, "must be above zero. Leave a missing rate blank"),
        (cells["value"] > MOST_RATE, f"is at most {MOST_RATE:g}. Give children per woman"),
    ):
        if wrong.any():
            cell = cells[wrong].iloc[0]
            raise InputError(
                f"Column {cell['column']!r} holds {cell['value']:g} in {table.row(cell['row'])} "
                f"({labels[cell['row']]}, {cell['start']}), but a fertility rate {cause}."
            )
