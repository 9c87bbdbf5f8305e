"""Race every model, or those that are named. Each side runs in a new process."""

import sys
from importlib import import_module

import numpy as np

from benchmarks.measure import in_a_new_process
from benchmarks.speed.runs import Run

#: The ratios of effective draws a CPU second that are aimed at.
TARGETS = {"tfr": 3, "stm": 100, "sfc": 50, "sppm": 30, "gsdfm": 15, "imputation": 100}


def race(name: str) -> None:
    module = import_module(f"benchmarks.speed.{name}")
    print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
    runs: list[Run] = []
    for side, waits_for in (("ours", "the first draw"), ("rival", "compiling")):
        run, gigabytes = in_a_new_process(getattr(module, side))
        wait = "" if run.waiting is None else f"; {run.waiting:.1f} s for {waits_for}"
        print(
            f"  {side}: ESS {run.ess:,.0f} in {run.seconds:.1f} CPU s{wait}; R-hat up to "
            f"{run.table['r_hat'].max():.3f}; {gigabytes:.2f} GB",
            flush=True,
        )
        runs.append(run)
    ours, rival = runs
    ratio = ours.ess / ours.seconds / (rival.ess / rival.seconds)
    error = np.sqrt(sum(run.table["sd"] ** 2 / run.table["ess_bulk"] for run in runs))
    gaps = ((ours.table["mean"] - rival.table["mean"]) / error).abs()
    gaps = gaps[rival.table.index[rival.table["r_hat"] < 1.05].intersection(gaps.index)].dropna()
    agreement = f"The rival settled on {len(gaps):,} means that both have."
    if len(gaps):
        agreement += f" The furthest apart, {gaps.idxmax()}, differ by {gaps.max():.1f} errors."
    print(f"  ratio {ratio:.1f} (aim {TARGETS[name]}). {agreement}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or TARGETS:
        race(name)
