"""Let a default fit go on by itself, for as long as more draws will help."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr
from rich.console import Console
from rich.progress import Progress

from stzoo.errors import Interrupted, warn
from stzoo.fitting.jobs import quiet
from stzoo.results import memory
from stzoo.results.container import Result, from_groups, groups_of, posterior_of

#: How many times its default draws a fit may make.
MOST_MULTIPLE = 4
_COPIES = 3  # of the draws: joining makes a second, and summaries need about as much again


def finish(
    idata: Result,
    usual: int,
    growth_of: Callable[[Result], float],
    go_on: Callable[[Result, int, Callable[[float], None]], Result | None],
    progressbar: bool,
) -> Result:
    """`idata`, lengthened by whole multiples of the `usual` draws.

    `growth_of` gives the factor by which a fit's draws should grow, or 1. `go_on` gives so many
    more draws after a fit's, or None if it failed, and reports the share that it has made.
    """
    try:
        while (had := posterior_of(idata).sizes["draw"]) < MOST_MULTIPLE * usual:
            if (growth := growth_of(idata)) <= 1:
                break
            wanted = min(math.ceil(growth * had / usual), MOST_MULTIPLE)
            total = usual * min(wanted, _most_draws(idata) // usual)
            if total <= had:
                warn("More draws would help, but would not fit in memory. Fit again with thin=4.")
                break
            text = f"Not converged after {had:,} draws, so going on to {total:,}"
            with _bar(text, progressbar) as report, quiet():
                longer = _joined(idata, go_on(idata, total - had, report))
            idata = idata if longer is None else longer
            if posterior_of(idata).sizes["draw"] < total:
                break
    except KeyboardInterrupt:
        warn("The fit was interrupted, and has the draws so far.", Interrupted)
    return idata


def _most_draws(idata: Result) -> int:
    drawn = [group for group in groups_of(idata).values() if "draw" in group.dims]
    held = sum(group.nbytes for group in drawn)
    return int((memory.free_bytes() + held) / (_COPIES * held) * posterior_of(idata).sizes["draw"])


@contextmanager
def _bar(text: str, is_shown: bool) -> Iterator[Callable[[float], None]]:
    # A bar that refreshes itself has a thread, and chains fork.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, disable=not is_shown)
    task = bar.add_task(text, total=100)

    def report(share: float) -> None:
        if int(100 * share) > bar.tasks[0].completed:
            bar.update(task, completed=int(100 * share), refresh=True)

    with bar:
        yield report


def _joined(earlier: Result, later: Result | None) -> Result | None:
    """None if some chain has no later draws. Warm-up and constants are the earlier run's."""
    if later is None or posterior_of(later).sizes["chain"] < posterior_of(earlier).sizes["chain"]:
        return None
    groups, more = groups_of(earlier), groups_of(later)
    alike: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    for name, group in groups.items():
        if "draw" in group.dims and not name.startswith("warmup"):
            whole = xr.concat([group, more[name]], "draw", data_vars="minimal", **alike)
            groups[name] = whole.assign_coords(draw=range(whole.sizes["draw"]))
            if "sampling_time" in group.attrs:
                seconds = group.attrs["sampling_time"] + more[name].attrs["sampling_time"]
                groups[name].attrs["sampling_time"] = seconds
    return from_groups(groups, earlier.attrs)
