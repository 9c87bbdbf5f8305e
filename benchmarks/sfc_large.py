"""SFC on 500 regions by 32 times, with default settings: does each chain find the true clusters?

Name the seeds of the data and of the fit to run one case alone, as in ``1 2``.
"""

import sys

import numpy as np

import stzoo
from benchmarks.measure import cpu_seconds, peak_gigabytes
from stzoo.results.contiguous import agreement

_CASES = [(1, 1), (1, 2), (1, 3), (6, 1), (7, 1), (8, 1)]  # the sampler was tuned on other data


def run(data_seed: int, seed: int) -> None:
    data, graph, truth = stzoo.SFC.simulate(500, 32, 6, random_seed=data_seed)
    model, start = stzoo.SFC(data, graph), cpu_seconds()
    idata = model.fit(random_seed=seed, progressbar=False, compute_convergence_checks=False)
    seconds, posterior = cpu_seconds() - start, idata["posterior"]
    print(f"\nData {data_seed}, seed {seed}: {stzoo.diagnose(idata).advice}")
    for counts, labels in zip(posterior["n_clusters"].data, posterior["cluster"].data, strict=True):
        rand = np.mean([agreement(x, truth["cluster"].to_numpy())["rand"] for x in labels[::10]])
        print(f"P(6 clusters) is {np.mean(counts == 6):.2f}, and the Rand index {rand:.3f}")
    print(f"{seconds:.0f} CPU s, {peak_gigabytes():.2f} GB in the largest process", flush=True)


if __name__ == "__main__":
    for case in [tuple(map(int, sys.argv[1:]))] if sys.argv[1:] else _CASES:
        run(*case)
