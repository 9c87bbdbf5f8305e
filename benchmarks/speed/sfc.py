"""SFC on Portugal, ages 20-24, beside the paper's sampler in NumPy, by the ESS of the count."""

from typing import Any

import numpy as np

from benchmarks.measure import cpu_seconds
from benchmarks.sfc_portugal import portugal
from benchmarks.speed.runs import Run, fitted, table_of
from benchmarks.speed.sfc_paper_sampler import PaperSampler

_ITERATIONS, _KEPT = 60_000, 50_000  # of each of the rival's four chains


def _run(counts: Any, seconds: float, waiting: float | None) -> Run:
    table = table_of({"n_clusters": (("chain", "draw"), np.asarray(counts, float))})
    return Run(table, table["ess_bulk"].item(), seconds, waiting)


def ours() -> Run:
    posterior, *costs = fitted(portugal())
    return _run(posterior["n_clusters"], *costs)


def rival() -> Run:
    model, counts = portugal(), []
    start = cpu_seconds()
    for rng in np.random.default_rng(2).spawn(4):
        sampler = PaperSampler(model, rng)
        counts.append([sampler.iterate() for _ in range(_ITERATIONS)][-_KEPT:])
    return _run(counts, cpu_seconds() - start, None)
