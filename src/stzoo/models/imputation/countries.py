"""Countries are independent, so each is fitted alone and the results are joined."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import track

from stzoo.models.base import Model
from stzoo.models.imputation.layout import Layout
from stzoo.models.registry import model_class
from stzoo.models.sampling import generator
from stzoo.results.container import Result, from_groups, groups_of
from stzoo.results.description import Description

_OF_A_COUNTRY = ("pool", "series", "missing", "cell")
_ONE_AT_A_TIME = {"progressbar": False, "compute_convergence_checks": False}

Groups = dict[str, xr.Dataset]


def fit_by_country(
    whole: Description, layout: Layout, settings: Mapping[str, Any], executor: Executor | None
) -> Result:
    """Each country's seed follows from its place alone, so any executor gives the same draws."""
    nations = np.unique(layout.nation[layout.series])
    seeds = generator(settings["random_seed"]).integers(2**31, size=len(nations)).tolist()
    options = {**settings, **_ONE_AT_A_TIME} | ({"cores": 1} if executor else {})
    jobs = [
        (_of_regions(whole, layout.nation == nation), options | {"random_seed": seed})
        for nation, seed in zip(nations, seeds, strict=True)
    ]
    results = (executor.map if executor else map)(_fit, jobs)
    shown: dict[str, Any] = {
        "console": Console(stderr=True),
        "disable": not settings["progressbar"],
    }
    # A bar that refreshes itself has a thread, and chains fork.
    parts = list(track(results, "Fitting countries", len(jobs), auto_refresh=False, **shown))
    groups = {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return from_groups(groups | {"constant_data": whole.to_dataset()}, {})


def _of_regions(whole: Description, chosen: np.ndarray) -> Description:
    inputs = whole.inputs.isel(region=chosen)
    parent = inputs["parent"].to_numpy().astype(int)
    renumbered = np.where(parent >= 0, np.cumsum(chosen)[parent] - 1, -1)
    return replace(whole, inputs=inputs.assign(parent=("region", renumbered)))


def _fit(job: tuple[Description, dict[str, Any]]) -> Groups:
    description, options = job
    with _quiet():
        idata = Model.fit(model_class(description.model).from_description(description), **options)
    groups = groups_of(idata)
    sizes = groups["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (options["chains"], options["draws"]):
        raise KeyboardInterrupt  # PyMC swallowed it, and the next country would start
    return {name: group for name, group in groups.items() if name != "constant_data"}


@contextmanager
def _quiet() -> Iterator[None]:
    """PyMC would announce each country's sampling."""
    logger = logging.getLogger("pymc.sampling.mcmc")

    def is_serious(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    logger.addFilter(is_serious)
    try:
        yield
    finally:
        logger.removeFilter(is_serious)


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Variables end to end. The sampler's statistics have no country, and are averaged."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        arrays = [part[name] for part in parts if name in part]
        if dim := next((dim for dim in _OF_A_COUNTRY if dim in arrays[0].dims), None):
            joined[name] = xr.concat(arrays, dim)
        else:
            is_rate = str(name).startswith("accept_")
            joined[name] = xr.concat(arrays, "part").mean("part") if is_rate else arrays[0]
    return xr.Dataset(joined, attrs=parts[0].attrs)
