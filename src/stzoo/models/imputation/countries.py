"""Countries are independent, so each is fitted alone and the results are joined."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from stzoo.fitting.jobs import fit_settings, run_jobs
from stzoo.fitting.sampling import Bookmark, generator
from stzoo.models.imputation.layout import Layout
from stzoo.models.registry import model_class
from stzoo.results.chains import Groups, last_draws
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import Result, from_groups, groups_of
from stzoo.results.description import Description

_OF_A_COUNTRY = ("pool", "series", "missing", "cell")
_ONE_OF_MANY = {"progressbar": False, "compute_convergence_checks": False}


def fit_by_country(
    whole: Description,
    layout: Layout,
    settings: Mapping[str, Any],
    executor: Executor | None,
    checkpoint: Checkpoint | None,
) -> Result:
    """Each country's seed follows from its place alone, so any executor gives the same draws."""
    nations = np.unique(layout.nation[layout.series]).tolist()
    seeds = generator(settings["random_seed"]).integers(2**31, size=len(nations)).tolist()
    options: dict[str, Any] = fit_settings(executor, settings) | _ONE_OF_MANY
    bookmark: Bookmark | None = options.pop("bookmark", None)
    if bookmark is not None and bookmark.had:
        checkpoint = None  # it keeps only the first run
    numbers = {layout.regions[np.argmax(layout.nation == nation)]: nation for nation in nations}
    parts = {nation: part for nation in nations if checkpoint and (part := checkpoint.part(nation))}
    marks = {} if bookmark is None else bookmark.parts
    for nation in nations if bookmark and not marks else ():
        marks[nation] = Bookmark(drawn=last_draws(parts[nation]) if nation in parts else {})
    jobs = {
        name: partial(
            _fit, _of_regions(whole, layout.nation == nation), options, seed, marks.get(nation)
        )
        for (name, nation), seed in zip(numbers.items(), seeds, strict=True)
        if nation not in parts
    }
    # A bar that refreshes itself has a thread, and chains fork.
    bar = Progress(
        console=Console(stderr=True), auto_refresh=False, disable=not settings["progressbar"]
    )
    task = bar.add_task("Fitting countries", total=len(nations), completed=len(parts))

    def keep(name: Any, done: tuple[Groups, Bookmark | None]) -> None:
        part, mark = done
        parts[numbers[name]] = part
        if bookmark is not None and mark is not None:
            marks[numbers[name]] = mark  # a worker's is a copy
            if bookmark.report is not None:
                bookmark.report(len(parts) / len(nations))
        if checkpoint is not None:
            checkpoint.add_part(numbers[name], part)
        bar.update(task, advance=1, refresh=True)

    with bar:
        run_jobs(jobs, executor, "The country of", keep)
    if lost := [nation for nation in nations if nation not in parts]:
        whole = _of_regions(whole, ~np.isin(layout.nation, lost))
    ordered = [parts[nation] for nation in sorted(parts)]
    groups = {name: _joined([part[name] for part in ordered]) for name in ordered[0]}
    return from_groups(groups | {"constant_data": whole.to_dataset()}, {})


def _of_regions(whole: Description, chosen: np.ndarray) -> Description:
    inputs = whole.inputs.isel(region=chosen)
    parent = inputs["parent"].to_numpy().astype(int)
    renumbered = np.where(parent >= 0, np.cumsum(chosen)[parent] - 1, -1)
    return replace(whole, inputs=inputs.assign(parent=("region", renumbered)))


def _fit(
    description: Description, options: Mapping[str, Any], seed: int, bookmark: Bookmark | None
) -> tuple[Groups, Bookmark | None]:
    model = model_class(description.model).from_description(description)
    groups = groups_of(model.fit(**{**options, "random_seed": seed, "bookmark": bookmark}))
    return {name: group for name, group in groups.items() if name != "constant_data"}, bookmark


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
