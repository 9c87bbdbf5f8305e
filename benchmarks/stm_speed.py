"""STM on Portugal beside an earlier commit of stzoo, by effective draws a CPU second.

    python -m benchmarks.stm_speed [COMMIT] [--seeds 3]

A fit has the default draws, and is charged all of `fit`'s CPU time with that of its children. The
ESS is the least bulk or tail ESS of any parameter, alpha included, as ArviZ computes it.
"""

import argparse
import json
import logging
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.commits import ROOT, run_with, source_of
from benchmarks.measure import cpu_seconds, data_folder

_UNCHECKED = {"compute_convergence_checks": False, "progressbar": False}
WAYS: dict[str, dict[str, Any]] = {
    "fit()": {},
    "default cores, no checks": _UNCHECKED,
    "one core": {"cores": 1, "progressbar": False},
    "one core, no checks": {"cores": 1, **_UNCHECKED},
    "two cores, no checks": {"cores": 2, **_UNCHECKED},
}


def fit_twice(settings: dict[str, Any], seed: int) -> None:
    """Print the measures of this process's first two fits, with whichever stzoo is on the path."""
    import arviz as az

    import stzoo

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    folder, fits, rows = data_folder("fertility"), [], []
    for turn in range(2):
        model = stzoo.STM(folder / "portugal_1991_2000.csv", folder / "portugal_adjacency.csv")
        start = cpu_seconds()
        idata = model.fit(random_seed=2 * seed + turn, **settings)
        fits.append((idata["posterior"], cpu_seconds() - start))
    for turn, (posterior, seconds) in zip(("first", "second"), fits, strict=True):
        rows.append({"fit": turn, "seconds": seconds})
        for method, options in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)})):
            ess = az.ess(posterior, method=method, **options)
            rows[-1][method] = min(float(ess[name].min()) for name in ess.data_vars)
    print(json.dumps(rows))


def measure(source: Path, settings: dict[str, Any], seed: int) -> list[dict[str, Any]]:
    return run_with(source, f"from benchmarks.stm_speed import *; fit_twice({settings!r}, {seed})")


def race(commit: str, seeds: int) -> pd.DataFrame:
    with source_of(commit) as earlier:
        sides = [("then", earlier), ("now", ROOT / "src")]
        for _, source in sides:  # compiles the kernels
            measure(source, _UNCHECKED | {"draws": 10, "tune": 10}, 0)
        runs = pd.DataFrame(
            row | {"way": way, "side": side}
            for seed in range(seeds)
            for way, settings in WAYS.items()
            for side, source in sides[:: -1 if seed % 2 else 1]
            for row in measure(source, settings, seed)
        )
    means = runs.groupby(["side", "way", "fit"], sort=False)[["seconds", "bulk", "tail"]].mean()
    then, now = means.loc["then"], means.loc["now"]
    gain = now[["bulk", "tail"]] / then[["bulk", "tail"]]
    ratio = gain.mul(then["seconds"] / now["seconds"], axis="index")
    return pd.concat({commit: then, "now": now, "ratio": ratio}, axis="columns")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="3b40c6f")
    parser.add_argument("--seeds", type=int, default=3)
    data_folder("fertility")
    print(race(**vars(parser.parse_args())).round(2).to_string())
