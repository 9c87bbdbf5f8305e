"""The time and memory of reading files of a usual size, and of ten times that."""

import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx

import stzoo
from benchmarks.measure import cpu_seconds
from stzoo.inputs.graphs import read_graph
from stzoo.models.stm.reading import read_inputs

_COLUMNS = {"region": "region", "time": "year", "group": "age_group", "value": None}
_COLUMNS |= {"births": "births", "women": "women", "covariates": []}


def _panel(suffix: str) -> Callable[[Path, int], Any]:
    def write(folder: Path, scale: int) -> Any:
        table, graph, _ = stzoo.STM.simulate(100 * scale, 20, 3, random_seed=0)
        (table.to_csv if suffix == "csv" else table.to_excel)(path := folder / f"a.{suffix}")
        return lambda: read_inputs(path, graph, _COLUMNS, counts=False)

    return write


def _neighbours(folder: Path, scale: int) -> Any:
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(50 * scale, 100))
    lines = [f"{node} {len(near)} {' '.join(map(str, near))}" for node, near in graph.adj.items()]
    (folder / "a.graph").write_text("\n".join([str(len(graph)), *lines]))
    return lambda: read_graph(folder / "a.graph", list(graph), "region")


def _eurostat(folder: Path, scale: int) -> Any:
    header = "\t".join(["freq,unit,geo\\TIME_PERIOD", *map(str, range(1990, 2020))])
    rows = [
        "\t".join([f"A,NR,AT{at}", *(f"{30 * at + year} e" for year in range(30))])
        for at in range(2000 * scale)
    ]
    (folder / "a.tsv").write_text("\n".join([header, *rows]))
    return lambda: stzoo.read_eurostat(folder / "a.tsv")


CASES = {
    "CSV of 6,000 rows": _panel("csv"),
    "xlsx of 6,000 rows": _panel("xlsx"),
    "INLA graph of 5,000 regions": _neighbours,
    "Eurostat TSV of 60,000 cells": _eurostat,
}


def _cost(read: Callable[[], Any]) -> tuple[float, float]:
    """Tracing memory slows Python, so time is taken apart."""
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = cpu_seconds()
    read()
    return cpu_seconds() - start, peak / 1e6


if __name__ == "__main__":
    for name, write in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            (seconds, size), (longer, larger) = (_cost(write(Path(folder), x)) for x in (1, 10))
        print(
            f"{name}: {seconds:.2f} CPU s and {size:.0f} MB. Ten times as large: "
            f"{longer / seconds:.1f} times the time, and {larger / size:.1f} times the memory.",
            flush=True,
        )
