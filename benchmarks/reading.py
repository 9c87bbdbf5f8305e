"""The time and memory of reading a file of each format, and one ten times as large."""

import io
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import scipy.io
import shapely

import stzoo
from benchmarks.measure import cpu_seconds, in_a_new_process
from stzoo.inputs.graphs import read_graph
from tests.inputs import samples

_YEARS, _REPEATS = 20, 3


class Case(NamedTuple):
    size: int
    unit: str
    write: Callable[[int], bytes]
    read: Callable[[Path], Any]


def _table(suffix: str, rows: int) -> bytes:
    regions, years = np.divmod(np.arange(rows), _YEARS)
    table = pd.DataFrame({"region": [f"R{x}" for x in regions], "year": 2000 + years})
    return samples.WRITERS[suffix](table.assign(value=np.random.default_rng(0).random(rows)))


def _map(suffix: str, regions: int) -> bytes:
    x, y = np.divmod(np.arange(regions), 50)
    squares = dict(enumerate(shapely.transform(shapely.box(x, y, x + 1, y + 1), lambda z: z / 64)))
    layer = samples.mapped(pd.DataFrame({"region": range(regions)}), squares)
    return samples.MAP_WRITERS[suffix](layer)


def _neighbours(name: str, regions: int) -> bytes:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(regions // 50, 50), 1)
    arcs = [(one, other) for one in graph for other in graph[one]]
    if name == "Matrix Market":
        scipy.io.mmwrite(content := io.BytesIO(), nx.to_scipy_sparse_array(graph))
        return content.getvalue()
    lines = {
        "INLA": [regions, *(f"{x} {len(y)} {' '.join(map(str, y))}" for x, y in graph.adj.items())],
        "GWT": [f"0 {regions} map ID", *(f"{one} {other} 1" for one, other in arcs)],
        "GeoBUGS": [
            f"list(num = c{tuple(degree for _, degree in graph.degree)},",
            f"adj = c{tuple(other for _, other in arcs)})",
        ],
        "US Census": [f"A County|{one:05}|A County|{other:05}" for one, other in arcs],
    }[name]
    return "\n".join(map(str, lines)).encode()


def _eurostat(cells: int) -> bytes:
    header = "\t".join(["freq,unit,geo\\TIME_PERIOD", *map(str, range(1990, 1990 + _YEARS))])
    rows = [
        "\t".join([f"A,NR,AT{at}", *(f"{_YEARS * at + year} e" for year in range(_YEARS))])
        for at in range(cells // _YEARS)
    ]
    return "\n".join([header, *rows]).encode()


def _graph(path: Path) -> Any:
    return read_graph(path, [], "region")


CASES = {
    **{
        suffix: Case(
            6000 if suffix in ("xls", "ods") else 30_000,  # an xls sheet ends at 65,536 rows
            "rows",
            partial(_table, suffix),
            stzoo.read_table,
        )
        for suffix in samples.WRITERS
        if suffix not in samples.MAP_WRITERS
    },
    "Eurostat": Case(60_000, "cells", _eurostat, stzoo.read_eurostat),
    **{x: Case(5000, "regions", partial(_map, x), _graph) for x in samples.MAP_WRITERS},
    **{
        name: Case(8000, "regions", partial(_neighbours, name), _graph)
        for name in ("INLA", "GWT", "GeoBUGS", "Matrix Market", "US Census")
    },
}


def _write(name: str, paths: dict[int, Path]) -> None:
    for size, path in paths.items():
        path.write_bytes(CASES[name].write(size))


def _read(name: str, tiny: Path, path: Path) -> tuple[float, float]:
    """CPU seconds, and the gigabytes that were held before. The tiny file loads the libraries."""
    CASES[name].read(tiny)
    held, start = psutil.Process().memory_info().rss / 1e9, cpu_seconds()
    CASES[name].read(path)
    return cpu_seconds() - start, held


def _costs(name: str, folder: Path) -> list[tuple[float, float]]:
    """Memory is the process's own, since GDAL, HDF5 and Arrow allocate outside Python."""
    paths = {size: folder / str(size) for size in (100, CASES[name].size, 10 * CASES[name].size)}
    in_a_new_process(partial(_write, name, paths))
    tiny, *others = paths.values()
    runs = [in_a_new_process(partial(_read, name, tiny, path)) for path in others * _REPEATS]
    costs = [(seconds, 1000 * (peak - held)) for (seconds, held), peak in runs]
    # Other work on the machine can only add time, so the quickest run is the truest.
    return [min(costs[at :: len(others)]) for at in range(len(others))]


if __name__ == "__main__":
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            (seconds, size), (longer, larger) = _costs(name, Path(folder))
        print(
            f"| {name} | {case.size:,} {case.unit} | {seconds:.2f}, {size:.0f} "
            f"| {longer / seconds:.1f} | {larger / size:.1f} |",
            flush=True,
        )
