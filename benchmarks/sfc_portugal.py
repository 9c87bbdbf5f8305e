"""SFC on Portugal, ages 20-24: the paper's Table 1 and map, and speed beside its sampler."""

import sys
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

import stzoo
from benchmarks.measure import cpu_seconds, data_folder
from benchmarks.sfc_paper_sampler import PaperSampler

_ITERATIONS, _KEPT = 60_000, 50_000  # of each of the baseline's four chains


def portugal(**options: Any) -> stzoo.SFC:
    folder = data_folder("fertility")
    data, graph = folder / "portugal_age20_24_1991_2006.csv", folder / "portugal_adjacency.csv"
    return stzoo.SFC(data, graph, births="births", women="women", **options)


def _efficiency(name: str, counts: Any, seconds: float) -> float:
    draws = xr.Dataset({"d": (("chain", "draw"), np.asarray(counts, float))})
    ess, r_hat = az.ess(draws)["d"].item(), az.rhat(draws)["d"].item()
    print(f"{name}: ESS of the count {ess:,.0f} and R-hat {r_hat:.3f}, in {seconds:.0f} CPU s")
    return ess / seconds


def main(picture: str | None = None) -> None:
    model, start = portugal(), cpu_seconds()
    idata = model.fit(random_seed=2, progressbar=False, compute_convergence_checks=False)
    ours = _efficiency("stzoo", idata["posterior"]["n_clusters"], cpu_seconds() - start)
    print(stzoo.diagnose(idata), stzoo.dic4(idata), model.cluster_counts(idata).round(3), sep="\n")
    print(model.variation_rates(idata).round(3))
    for cluster, members in model.partition(idata).groupby(model.partition(idata)):
        print(cluster, ", ".join(members.index))
    if picture:
        model.plot(idata).savefig(picture, dpi=90)

    start, counts = cpu_seconds(), []
    for rng in np.random.default_rng(2).spawn(4):
        sampler = PaperSampler(model, rng)
        counts.append([sampler.iterate() for _ in range(_ITERATIONS)][-_KEPT:])
    theirs = _efficiency("the paper's sampler", counts, cpu_seconds() - start)
    print("its chains' mean counts:", np.mean(counts, axis=1).round(2))
    print(f"ratio of ESS per CPU second: {ours / theirs:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
