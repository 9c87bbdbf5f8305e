"""Simulation-based calibration of SPPM's normal family, on a lattice of 64 regions.

Truths come from the `pm.Model`'s prior. A replicate's data enter as an offset of the mean, so one
step serves them all. Each chain starts at the same point, whatever the truth.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

import stzoo
from benchmarks.ranks import calibrated
from stzoo import Prior
from stzoo.samplers import SpanningTreeGibbs

_PRIORS = {"precision": Prior("Gamma", alpha=5, beta=5), "location": 0, "weight": 0.3}
_NAMES = ("mean", "precision", "rho", "n_clusters", "cluster")


def calibrate(replicates: int) -> pd.Series:
    data, graph, _ = stzoo.SPPM.simulate(64, random_seed=0)
    model = stzoo.SPPM(data.assign(value=0.0), graph, expected_clusters=5, priors=_PRIORS)
    with pm.Model() as pm_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        offset = pm.Data("offset", np.zeros(len(data)))
        model.embed(offset)

        def observe(truth: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            y = rng.normal(truth[0], truth[1] ** -0.5)
            offset.set_value(-y)
            return y

        step = SpanningTreeGibbs(sweeps=10)
        return calibrated(pm_model, step, _NAMES, observe, _quantities, replicates)


def _quantities(values: list[np.ndarray], y: np.ndarray) -> dict[str, float]:
    mean, precision, rho, count, cluster = values
    return {
        "mean": mean[27],
        "precision": precision[27],
        "rho": float(rho),
        "n_clusters": float(count),
        "size": float((cluster == cluster[27]).sum()),
        "log likelihood": 0.5 * float((np.log(precision) - precision * (y - mean) ** 2).sum()),
    }


if __name__ == "__main__":
    print("p-values of uniform ranks, 1,000 replicates", calibrate(1000).round(3), sep="\n")
