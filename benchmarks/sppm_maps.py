"""SPPM on real maps with default settings: do the chains agree, and at what cost?

Name one case to run it alone, which makes the peak memory its own. A seed may follow, and then a
path for the fit.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import stzoo
from benchmarks.measure import QUIET, cpu_seconds, data_folder, peak_gigabytes


def brazil(year: int, **options: Any) -> stzoo.SPPM:
    folder = data_folder("areal")
    table, edges = folder / "brazil_hdi.csv", folder / "brazil_edges.csv"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stzoo.InputWarning)  # of its two islands
        return stzoo.SPPM(table, edges, region="code", value=f"hdi_{year}", **options)


def _three_censuses() -> stzoo.SPPM:
    folder = data_folder("areal")
    table = pd.wide_to_long(pd.read_csv(folder / "brazil_hdi.csv"), "hdi", "code", "year", "_")
    return stzoo.SPPM(table, folder / "brazil_edges.csv", "code", "hdi", time="year")


def _cancer(table: str, graph: str) -> stzoo.SPPM:
    folder = data_folder("areal")
    return stzoo.SPPM(folder / table, folder / graph, value="observed", family="poisson")


CASES: dict[str, Callable[[], stzoo.SPPM]] = {
    "scotland": partial(_cancer, "scotland_lip.csv", "scotland_edges.csv"),
    "germany": partial(_cancer, "germany_oral.csv", "germany.graph"),
    "2010": partial(brazil, 2010, priors="paper"),
    "2000": partial(brazil, 2000, priors="paper"),
    "1991": partial(brazil, 1991, priors="paper"),
    "censuses": _three_censuses,
}


def run(name: str, seed: str = "1", path: str | None = None) -> None:
    model, start = CASES[name](), cpu_seconds()
    idata = model.fit(cores=1, **QUIET | {"random_seed": int(seed)})
    seconds, diagnosis = cpu_seconds() - start, stzoo.diagnose(idata)
    counts, table = model.cluster_counts(idata), diagnosis.table
    print(f"\n{name}: {diagnosis.advice}", diagnosis.partitions.round(2).T, sep="\n")
    print(table.loc["n_clusters"].to_dict(), f"mode {counts.idxmax()}")
    print(f"R-hat is under 1.05 for {(table['r_hat'].dropna() < 1.05).mean():.1%} of quantities")
    if (stats := idata["sample_stats"])["round_trips"].notnull().any():
        print("round trips", stats["round_trips"].sum("draw").to_numpy(), end=", ")
        print("hottest powers", stats["hottest_power"].mean("draw").to_numpy().round(2))
    print(f"the point partition has {model.partition(idata).nunique()} clusters")
    print(f"{seconds:.0f} CPU s; {peak_gigabytes():.2f} GB in the largest process", flush=True)
    if path:
        stzoo.save(idata, path)


if __name__ == "__main__":
    for arguments in [sys.argv[1:]] if sys.argv[1:] else [[name] for name in CASES]:
        run(*arguments)
