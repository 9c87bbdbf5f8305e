"""A long table and a graph as STM's inputs."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.errors import InputError
from stzoo.inputs import cells
from stzoo.inputs.graphs import read_graph
from stzoo.inputs.table import Source, Table
from stzoo.inputs.times import TimeAxis


def read_inputs(data: Source, source: Any, columns: dict[str, Any], counts: bool) -> xr.Dataset:
    """With `counts`, births must be whole."""
    table = cells.open_table(data, columns)
    keys = cells.keys_of(table, columns)
    axis = TimeAxis.through(keys["time"], columns["time"])
    axis.check_even()
    columns |= keys.attrs
    graph = read_graph(source, set(keys["region"].tolist()), columns["region"])
    coords = {"stratum": sorted(set(keys["stratum"])), "time": axis.labels, "region": graph.regions}
    measured = cells.response_and_covariates(table, keys, coords, columns, counts)
    if "standard_error" in columns:
        errors = _standard_errors(table, keys, columns)
        measured["standard_error"] = (cells.CELL, cells.lay_out(keys, errors, coords))
    return measured.assign(cells.graph_variables(graph))


def read_errors(table: Table, column: Any, keys: pd.DataFrame) -> np.ndarray:
    """A column of standard errors, which may have blanks."""
    errors = table.numbers(column)
    if (errors < 0).any():
        row = int(np.argmax(errors < 0))
        raise InputError(
            f"Column {column!r} holds {errors[row]:g} in {table.row(row)} "
            f"({cells.cell_name(keys, row)}), but a standard error cannot be negative."
        )
    return errors


def _standard_errors(table: Table, keys: pd.DataFrame, columns: dict[str, Any]) -> np.ndarray:
    column = table.require(columns["standard_error"], "sampling_error")
    errors = read_errors(table, column, keys)
    response = table.find(columns["value"] or columns["births"])
    is_observed = ~np.isnan(table.numbers(response, are_counts=not columns["value"]))
    if (lacking := np.isnan(errors) & is_observed).any():
        row = int(lacking.argmax())
        raise InputError(
            f"The standard error in column {column!r} is blank in {table.row(row)} "
            f"({cells.cell_name(keys, row)}), which has a response. Give it one, 0 if it has no "
            "sampling error, or leave the response blank too."
        )
    return errors
