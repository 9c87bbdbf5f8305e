"""SFC on 500 regions by 32 times, with default settings: memory, time and what it recovers."""

import stzoo
from benchmarks.measure import cpu_seconds, peak_gigabytes
from stzoo.results.contiguous import agreement


def main() -> None:
    data, graph, truth = stzoo.SFC.simulate(500, 32, 6, random_seed=1)
    model = stzoo.SFC(data, graph)
    idata = model.fit(random_seed=1, progressbar=False, compute_convergence_checks=False)
    print(stzoo.diagnose(idata), model.cluster_counts(idata), sep="\n")
    scores = agreement(model.partition(idata).to_numpy(), truth["cluster"].to_numpy())
    print(f"Rand index against the 6 true clusters: {scores['rand']:.3f}")
    print(f"{cpu_seconds():.0f} CPU s, {peak_gigabytes():.2f} GB in the largest process")


if __name__ == "__main__":
    main()
