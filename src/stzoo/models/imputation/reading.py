"""Imputation's inputs: series by region, a second source, covariates and the hierarchy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError, listing, warn
from stzoo.inputs import eurostat
from stzoo.inputs.cells import ONE_STRATUM, cell_name, keys_of, lay_out
from stzoo.inputs.hierarchy import Forest, check_codes, given_parents, is_aggregate, nuts_parents
from stzoo.inputs.table import Source, Table, as_labels, is_missing, label_text
from stzoo.inputs.wide import as_long

CELL = ("region", "time")
_MOST_TIMES = 1000
_DUPLICATES = "Keep one, or pick among the table's series with select=."


def read_inputs(
    data: Source,
    second: Source | None,
    parents: Any,
    columns: Mapping[str, Any],
    select: Mapping[str, Any],
) -> tuple[xr.Dataset, list[str]]:
    """The inputs, and the texts of the flags that they number from 1."""
    table, named = _open(data, columns, select, must_select=True)
    if is_nuts := parents is None:
        labels = table.labels(table.require(named["region"], "region"))
        check_codes(dict.fromkeys(map(label_text, labels)))
    keys, values = _cells(table, named)
    if np.isnan(values).all():
        raise InputError("The table is empty: all of its values are blank.")
    times, texts = _time_grid(keys["time"]), sorted(set(map(label_text, keys["region"])))

    def by_cell(rows: pd.DataFrame, column: np.ndarray, regions: list[Any]) -> np.ndarray:
        coords: dict[str, Any] = {"stratum": [ONE_STRATUM], "time": times, "region": regions}
        return lay_out(rows, column, coords)[0].T

    series = dict(zip(texts, by_cell(keys, values, texts), strict=True))
    up = nuts_parents(series) if is_nuts else given_parents(parents, columns["region"], series)
    regions: list[Any] = as_labels(list({*texts, *up, *up.values()}))
    regions.sort()
    position = {label_text(label): at for at, label in enumerate(regions)}
    parent = np.array([position[up[text]] if text in up else -1 for text in position])
    variables: dict[str, Any] = {
        "given": (CELL, by_cell(keys, values, regions)),
        "parent": ("region", parent),
        "nation": ("region", _nations(list(position), Forest(parent), is_nuts)),
    }
    coords: dict[str, Any] = {"region": regions, "time": times}
    if names := columns["covariates"]:
        found = [table.numbers_or_flags(table.require(name, "covariates")) for name in names]
        variables["covariates"] = (("covariate", *CELL), [by_cell(keys, x, regions) for x in found])
        coords["covariate"] = names
    if second is not None:
        other_keys, others = _cells(*_open(second, columns, select, must_select=False))
        variables["second"] = (CELL, by_cell(other_keys, others, regions))
        if np.isnan(variables["second"][1]).all():
            warn("The second source has no value for these regions and times, so it is not used.")
    flags: list[str] = []
    if (column := table.find(eurostat.FLAG)) is not None:
        marks = pd.Series(["" if is_missing(x) else label_text(x) for x in table.frame[column]])
        if flags := sorted(set(marks) - {""}):
            numbers = marks.map({text: at for at, text in enumerate(["", *flags])}).to_numpy()
            variables["flag"] = (CELL, np.nan_to_num(by_cell(keys, numbers, regions)).astype(int))
    return xr.Dataset(variables, coords), flags


def _open(
    source: Source, columns: Mapping[str, Any], select: Mapping[str, Any], must_select: bool
) -> tuple[Table, Mapping[str, Any]]:
    """The long table, and the names of its columns."""
    roles = ("region", "time", "value")
    expected = [*(columns[role] for role in roles), *columns["covariates"]]
    if len(set(expected[:3])) < len(roles):
        raise InputError(f"region, time and value must differ, not be {listing(expected[:3])}.")
    frame, is_eurostat = eurostat.open_source(source, expected, select, must_select)
    if is_eurostat:
        columns = {**columns, **dict(zip(roles, eurostat.COLUMNS, strict=False))}
    region, time, value = (columns[role] for role in roles)
    return as_long(Table(frame, expected), region, time, [value]), columns


def _cells(table: Table, columns: Mapping[str, Any]) -> tuple[pd.DataFrame, np.ndarray]:
    keys = keys_of(table, {**columns, "group": None}, _DUPLICATES)
    values = table.numbers(column := table.require(columns["value"], "value"))
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise InputError(
            f"Column {column!r} holds {values[row]:g} in {table.row(row)} "
            f"({cell_name(keys, row)}), but the parts of a total cannot be negative. "
            "Leave it blank if it is missing."
        )
    return keys, values


def _time_grid(times: pd.Series) -> list[int]:
    """A time that has no row is a missing time."""
    found = np.unique(times)
    step = int(np.gcd.reduce(np.diff(found))) or 1
    grid = range(found[0], found[-1] + 1, step)
    if len(grid) > _MOST_TIMES:
        raise InputError(
            f"The times run from {found[0]} to {found[-1]}, which is over {_MOST_TIMES:,} steps "
            f"of {step}. Is one of them mistyped?"
        )
    return list(grid)


def _nations(labels: list[str], forest: Forest, is_nuts: bool) -> np.ndarray:
    """Numbers what is fitted together: a country, a tree, or all the series that stand alone."""

    def key(root: int) -> str:
        if is_nuts:
            return "" if is_aggregate(labels[root]) else labels[root][:2]
        return labels[root] if root in forest.children else ""

    return pd.factorize(np.array([key(root) for root in forest.root.tolist()]))[0].astype("int64")
