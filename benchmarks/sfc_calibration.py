"""Simulation-based calibration of SFC, with random snr and inclusion.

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
from stzoo.samplers import ClusterJump

_PRIORS = {
    "sigma2": Prior("InverseGamma", alpha=4, beta=3),
    "snr": Prior("InverseGamma", alpha=3, beta=4),
    "inclusion": Prior("Beta", alpha=2, beta=2),
}
_NAMES = ("sigma2", "penalty", "n_clusters", "curve", "snr", "inclusion", "included", "cluster")


def calibrate(replicates: int, covariates: int) -> pd.Series:
    data, graph, _ = stzoo.SFC.simulate(8, 5, 2, n_covariates=covariates, random_seed=0)
    model = stzoo.SFC(data, graph, covariates=["x1"][:covariates], priors=_PRIORS)
    placeholder = data.pivot(index="region", columns="year", values="value").to_numpy()
    with pm.Model() as pm_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        offset = pm.Data("offset", np.zeros(placeholder.shape))
        model.embed(offset)

        def observe(truth: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            y = rng.normal(truth[_NAMES.index("curve")], np.sqrt(truth[0]))
            offset.set_value(placeholder - y)
            return y

        step = ClusterJump(sweeps=15, temperatures=2)
        return calibrated(pm_model, step, _NAMES, observe, _quantities, replicates)


def _quantities(values: list[np.ndarray], y: np.ndarray) -> dict[str, float]:
    sigma2, penalty, count, curve, snr, inclusion, included, cluster = values
    return {
        "sigma2": float(sigma2),
        "penalty": float(penalty),
        "n_clusters": float(count),
        "curve": curve[2, 1],
        "snr": snr[0, 1],
        "inclusion": inclusion[0, -1],
        "included": float(included.sum()),
        "size": float((cluster == cluster[0]).sum()),
        "log likelihood": -0.5 * float(((y - curve) ** 2 / sigma2 + np.log(sigma2)).sum()),
    }


if __name__ == "__main__":
    print("p-values of uniform ranks, 1,000 replicates, by the number of covariates")
    print(pd.DataFrame({count: calibrate(1000, count) for count in (0, 1)}).round(3))
