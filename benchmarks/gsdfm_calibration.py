"""Simulation-based calibration of GSDFM's normal family, with an unknown number of factors.

Truths come from the `pm.Model`'s prior. A replicate's data enter as an offset of theta, so one step
serves them all. Each chain starts at the same point, whatever the truth.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

import stzoo
from benchmarks.ranks import calibrated
from stzoo import Prior
from stzoo.samplers import FactorJump

_PRIORS = {"sigma2": Prior("InverseGamma", alpha=6, beta=6), "mu": Prior("Normal", mu=0, sigma=1)}
_NAMES = ("factors", "loadings", "mu", "sigma2", "n_factors", "gamma", "lambda", "phi")


def calibrate(replicates: int) -> pd.Series:
    data, sites, _ = stzoo.GSDFM.simulate(5, 8, random_seed=0)
    model = stzoo.GSDFM(data.assign(value=0.0), sites, n_factors=range(1, 4), priors=_PRIORS)
    with pm.Model() as pm_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        offset = pm.Data("offset", np.zeros((8, 5)))
        model.embed(offset)

        def observe(truth: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            y = rng.normal(truth[0] @ truth[1].T + truth[2], np.sqrt(truth[3]))
            offset.set_value(-y)
            return y

        return calibrated(pm_model, FactorJump(), _NAMES, observe, _quantities, replicates)


def _quantities(values: list[np.ndarray], y: np.ndarray) -> dict[str, float]:
    factors, loadings, mu, sigma2, count, gamma, variance, phi = values
    theta = factors @ loadings.T + mu
    return {
        "theta": theta[3, 2],
        "mu": float(mu),
        "sigma2": float(sigma2),
        "n_factors": float(count),
        "gamma": gamma[:count].mean(),
        "lambda": variance[:count].mean(),
        "phi": phi[:count].mean(),
        "log likelihood": -0.5 * float(((y - theta) ** 2 / sigma2 + np.log(sigma2)).sum()),
    }


if __name__ == "__main__":
    print("p-values of uniform ranks, 300 replicates", calibrate(300).round(3), sep="\n")
