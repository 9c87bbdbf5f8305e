"""SPPM on Brazil in 2010 beside the paper's sampler, by the median ESS of the regions' means.

The rival is our own step without its further moves or its tempering, from starts like ours. Our
side is the worst of three seeds.
"""

from typing import Any

import numpy as np

from benchmarks.measure import cpu_seconds
from benchmarks.speed.runs import Run, fitted, table_of
from benchmarks.sppm_maps import brazil
from stzoo.models.registry import records_of
from stzoo.samplers import SpanningTreeGibbs

_DRAWS, _KEPT, _SWEEPS = 1000, 800, 40  # of each of the rival's four chains
_EVERY = 5  # regions for each that is judged


def _run(means: Any, seconds: float, waiting: float | None) -> Run:
    table = table_of({"mean": (("chain", "draw", "region"), np.asarray(means)[..., ::_EVERY])})
    return Run(table, table["ess_bulk"].median(), seconds, waiting)


def ours() -> Run:
    runs = []
    for seed in (1, 2, 3):
        posterior, *costs = fitted(brazil(2010, priors="paper"), random_seed=seed)
        runs.append(_run(posterior["mean"], *costs))
    return min(runs, key=lambda run: run.ess / run.seconds)


def rival() -> Run:
    model = brazil(2010, priors="paper")
    pm_model = model.build()
    step = SpanningTreeGibbs(model=pm_model, sweeps=_SWEEPS, regraft=False, slide=False)
    step.stop_tuning()
    step.compile(centre := pm_model.initial_point())
    start, means = cpu_seconds(), np.empty((4, _DRAWS, len(centre["mean"])))
    for chain, step.rng in zip(means, np.random.default_rng(1).spawn(4), strict=True):
        point = centre | records_of(model).sampling.start(step.rng)
        for draw in chain:
            point, _ = step.step(point)
            draw[:] = point["mean"]
    return _run(means[:, -_KEPT:], cpu_seconds() - start, None)
