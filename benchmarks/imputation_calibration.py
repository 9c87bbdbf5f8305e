"""Simulation-based calibration of Imputation's two samplers.

Truths and data come from the `pm.Model`'s prior. Each chain starts at the same point.
"""

import numpy as np
import pandas as pd
import pytensor

import stzoo
from benchmarks.ranks import calibrated

_NAMES = {
    "auto": ("y", "typical", "spread", "damping", "jump", "noise", "shock", "volatility"),
    "exponential": ("y", "sigma2", "rho", "growth", "intercept"),
}


def calibrate(trend: str, replicates: int) -> pd.Series:
    data, _, _ = stzoo.Imputation.simulate(1, [3], 10, missing=0.3, random_seed=0)
    model, names = stzoo.Imputation(data, trend=trend), _NAMES[trend]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        pm_model = model.build()
        (step,) = model.steps(pm_model)
        step.sweeps, step.y, known = 150, step.y.copy(), ~np.isnan(step.y)

        def observe(truth: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
            step.y[known] = truth[0]
            return truth[0]

        def quantities(values: list[np.ndarray], y: np.ndarray) -> dict[str, float]:
            return {
                name: x.flat[-1]
                for name, x in zip(names[1:], values[-len(names) + 1 :], strict=True)
            }

        return calibrated(pm_model, step, names, observe, quantities, replicates)


if __name__ == "__main__":
    for trend in _NAMES:
        print(f"{trend}: p-values of uniform ranks", calibrate(trend, 300).round(3), sep="\n")
