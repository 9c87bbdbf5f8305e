"""A long table and a graph as STM's inputs."""

from typing import Any

import xarray as xr

from stzoo.inputs import cells
from stzoo.inputs.graphs import read_graph
from stzoo.inputs.table import Source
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
    return measured.assign(cells.graph_variables(graph))
