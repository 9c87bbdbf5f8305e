"""SFC on Portugal, ages 20-24: the paper's Table 1 and map."""

import sys
from typing import Any

import stzoo
from benchmarks.measure import data_folder


def portugal(**options: Any) -> stzoo.SFC:
    folder = data_folder("fertility")
    data, graph = folder / "portugal_age20_24_1991_2006.csv", folder / "portugal_adjacency.csv"
    return stzoo.SFC(data, graph, births="births", women="women", **options)


def main(picture: str | None = None) -> None:
    model = portugal()
    idata = model.fit(random_seed=2, progressbar=False, compute_convergence_checks=False)
    print(stzoo.diagnose(idata), stzoo.dic4(idata), model.cluster_counts(idata).round(3), sep="\n")
    print(model.variation_rates(idata).round(3))
    for cluster, members in model.partition(idata).groupby(model.partition(idata)):
        print(cluster, ", ".join(members.index))
    if picture:
        model.plot(idata).savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
