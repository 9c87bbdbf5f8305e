"""A long table and a graph as STM's inputs."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import xarray as xr

from stzoo.errors import InputError
from stzoo.inputs import cells
from stzoo.inputs.graphs import read_graph
from stzoo.inputs.table import Source


def read_inputs(data: Source, source: Any, columns: Mapping[str, Any], counts: bool) -> xr.Dataset:
    """With `counts`, births must be whole."""
    table = cells.open_table(data, columns)
    keys = cells.keys_of(table, columns)
    times = sorted(set(keys["time"]))
    _check_even(times)
    graph = read_graph(source, set(keys["region"].tolist()), columns["region"])
    coords = {"stratum": sorted(set(keys["stratum"])), "time": times, "region": graph.regions}
    measured = cells.response_and_covariates(table, keys, coords, columns, counts)
    return measured.assign(cells.graph_variables(graph))


def _check_even(times: list[int]) -> None:
    if len(times) < 2:
        raise InputError(f"The data have only the time {times[0]}. A trend needs at least two.")
    step = min(later - earlier for earlier, later in pairwise(times))
    for earlier, later in pairwise(times):
        if later - earlier != step:
            raise InputError(
                f"The years are uneven: {earlier} is followed by {later}, but others are {step} "
                "apart. For a year with no data, add a row with its values blank."
            )
