"""One side of a race, timed in CPU seconds on one core."""

from contextlib import suppress
from typing import Any, NamedTuple

import nutpie
import pandas as pd
import pymc as pm
import xarray as xr

import stzoo
from benchmarks.measure import QUIET, cpu_seconds
from stzoo.results.container import from_groups, groups_of


class Run(NamedTuple):
    table: pd.DataFrame  # as `diagnose` gives it, of the quantities that both sides have
    ess: float
    seconds: float
    waiting: float | None  # for our first draw in a new process, or for the rival's compiling


def table_of(draws: Any) -> pd.DataFrame:
    return stzoo.diagnose(from_groups({"posterior": xr.Dataset(draws)}, {})).table


def fitted(model: Any, **settings: Any) -> tuple[xr.Dataset, float, float]:
    """The posterior, all of `fit`'s seconds, and those up to the first draw of an earlier fit."""

    def stop(**_: Any) -> None:
        marks.append(cpu_seconds())
        raise KeyboardInterrupt

    marks = [cpu_seconds()]
    with suppress(KeyboardInterrupt):
        model.fit(cores=1, callback=stop, **QUIET | settings)
    start = cpu_seconds()
    idata = model.fit(cores=1, **QUIET | settings)
    return groups_of(idata)["posterior"], cpu_seconds() - start, marks[1] - marks[0]


def under_nutpie(pm_model: pm.Model, **settings: Any) -> tuple[xr.Dataset, float, float]:
    """The posterior, the seconds of sampling, and those of compiling."""
    start = cpu_seconds()
    compiled, ready = nutpie.compile_pymc_model(pm_model), cpu_seconds()
    trace = nutpie.sample(compiled, cores=1, progress_bar=False, **{"seed": 1} | settings)
    return groups_of(trace)["posterior"], cpu_seconds() - ready, ready - start
