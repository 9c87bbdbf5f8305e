"""TFR's default fit of WPP 2019 beside an earlier commit of stzoo, and beside nutpie.

    python -m benchmarks.tfr_speed [COMMIT] [--seeds 3]

A fit is charged all of `fit`'s CPU time with that of its children, in a new process whose kernels
are compiled. nutpie is charged its sampling alone. The ESS is the least bulk ESS among the world's
parameters of Phase II.
"""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.commits import ROOT, run_with, source_of
from benchmarks.measure import cpu_seconds, data_folder

_OF_PHASE2 = r"(chi|psi|alpha_share|delta|Delta4|delta4|a|b|S|sigma0|c1975|m_tau|s_tau)(\[\d\])?$"


def fit(**settings: Any) -> None:
    """Print the measures of one fit, with whichever stzoo is on the path."""
    import stzoo

    logging.disable(logging.WARNING)
    model = stzoo.TFR(data_folder("tfr") / "wpp2019_tfr.csv")
    start = cpu_seconds()
    idata = model.fit(progressbar=False, **settings)
    seconds, diagnosis = cpu_seconds() - start, stzoo.diagnose(idata)
    _print(diagnosis.table[diagnosis.table.index.str.match(_OF_PHASE2)], seconds, diagnosis.ok)


def nutpie(random_seed: int) -> None:
    from benchmarks.speed.tfr import rival

    run = rival(random_seed)
    _print(run.table, run.seconds, (run.table["status"] == "ok").all())


def _print(table: pd.DataFrame, seconds: float, ok: bool) -> None:
    row = {"seconds": seconds, "ESS": table["ess_bulk"].min(), "R-hat": table["r_hat"].max()}
    print(json.dumps([row | {"converged": bool(ok)}]))


def _measure(source: Path, call: str) -> dict[str, Any]:
    return run_with(source, f"from benchmarks.tfr_speed import *; {call}")[0]


def race(commit: str, seeds: int) -> None:
    with source_of(commit) as earlier:
        sides = {commit: (earlier, "fit"), "now": (ROOT / "src", "fit")}
        for source, _ in sides.values():  # compiles the kernels
            _measure(source, "fit(draws=10, tune=10)")
        sides["nutpie"] = (ROOT / "src", "nutpie")
        rows = {
            (side, seed): _measure(source, f"{call}(random_seed={seed})")
            for seed in range(1, seeds + 1)
            for side, (source, call) in sides.items()
        }
    runs = pd.DataFrame.from_dict(rows, orient="index").sort_index()
    rate = runs["ESS"] / runs["seconds"]
    print(runs.round(3).to_string())
    shares = runs["seconds"]["now"] / runs["seconds"][commit]
    print(f"CPU time over that of {commit}: {shares.round(2).tolist()}")
    print(f"ESS a CPU second over nutpie's: {(rate['now'] / rate['nutpie']).round(1).tolist()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="3b40c6f")
    parser.add_argument("--seeds", type=int, default=3)
    data_folder("tfr")
    race(**vars(parser.parse_args()))
