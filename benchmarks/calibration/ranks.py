"""Run replicates through an executor, and test the truth's ranks for uniformity."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from stzoo.fitting.jobs import run_jobs
from stzoo.samplers.declared import Point
from stzoo.samplers.evaluation import uncompiled
from stzoo.samplers.step import KernelStep

_BATCH, _DRAWS, _BINS = 50, 19, 10


class Replicate(NamedTuple):
    """A sampler of one simulated data set. Its start owes nothing to the truth."""

    steps: Sequence[Any]
    start: Point
    measure: Callable[[Point], Mapping[str, float]]
    truth: Mapping[str, float]


class Case(NamedTuple):
    replicates: Callable[[np.random.Generator], Iterator[Replicate]]
    tune: int
    every: int  # draws for each that is ranked


def calibrate(case: Case, replicates: int, executor: Executor | None = None) -> pd.DataFrame:
    """Ranks from 0 to 1, a row a replicate. They are the same through any executor."""
    jobs = {
        first: partial(_batch, case, first, min(_BATCH, replicates - first))
        for first in range(0, replicates, _BATCH)
    }
    outcomes = run_jobs(jobs, executor, "The batch from")
    if outcomes.errors:  # leaving out the hard data sets would flatter the sampler
        raise next(iter(outcomes.errors.values()))
    return pd.DataFrame([ranks for batch in outcomes.values.values() for ranks in batch])


def p_values(ranks: pd.DataFrame) -> pd.Series:
    """For each quantity, a chi-squared test that its ranks are uniform."""

    def test(column: pd.Series) -> float:
        bins = min(_BINS, column.count() // 8)
        return stats.chisquare(np.histogram(column.dropna(), bins, (0, 1))[0]).pvalue

    return ranks.apply(test)


def _batch(case: Case, seed: int, count: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(seed)
    with uncompiled(simplified=False), threadpool_limits(1):
        return [_ranks(case, one, rng) for one in islice(case.replicates(rng), count)]


def _ranks(case: Case, replicate: Replicate, rng: np.random.Generator) -> dict[str, float]:
    steps, point, measure, truth = replicate

    def advance(point: Point, draws: int) -> Point:
        for step in list(steps) * draws:
            point, _ = step.step(point)
        return point

    for step in steps:
        step.rng, step.tune = rng, True
        if isinstance(step, KernelStep):
            step.reset_tuning()
    point, drawn = advance(point, case.tune), []
    for step in steps:
        step.stop_tuning()
    for _ in range(_DRAWS):
        drawn.append(measure(point := advance(point, case.every)))
    return {name: _rank(true, [x[name] for x in drawn], rng) for name, true in truth.items()}


def _rank(true: float, draws: Sequence[float], rng: np.random.Generator) -> float:
    """Spread evenly over its share of (0, 1), with ties broken at random."""
    tied = np.isclose(draws, true, rtol=1e-12, atol=0)
    below = (np.less(draws, true) & ~tied).sum()
    return (below + rng.random() * (tied.sum() + 1)) / (len(draws) + 1)
