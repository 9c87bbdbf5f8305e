"""Simulation-based calibration of TFR (Talts et al. 2018).

If the sampler is right, a truth drawn from the prior has a uniform rank among the posterior draws
of data simulated from it.
"""

import logging
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats

import stzoo
from stzoo.priors.variables import draw_prior

COUNTRIES, PERIODS, RANKS = 8, 10, 50
# Narrower than the defaults, under which most simulated series would leave the possible rates.
PRIORS = {
    "psi": "InverseGamma(alpha=4, beta=2, transform='sqrt')",
    "s_tau": "InverseGamma(alpha=4, beta=0.3, transform='sqrt')",
    "sigma0": "Uniform(lower=0.05, upper=0.3)",
    "mu": "Uniform(lower=1.2, upper=2.1)",
    "sigma_eps": "Uniform(lower=0.03, upper=0.2)",
}


def ranks_of_one(seed: int) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    annual = bool(seed % 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stzoo.InputWarning)
        example = stzoo.TFR.simulate(COUNTRIES, annual=annual, random_seed=0)[0]
        template = stzoo.TFR(example, priors=PRIORS)
        while True:  # turning down whole data sets for what is in them leaves the ranks uniform
            world = {
                name: draw_prior(template._parameters[name], prior, 1, rng).squeeze().tolist()
                for name, prior in template.priors.items()
                if name != "U"
            }
            data, truth = stzoo.TFR.simulate(
                COUNTRIES, PERIODS, annual=annual, truth=world, random_seed=rng
            )
            if len(data) == COUNTRIES * PERIODS:
                break
        phases = truth[["phase2_start", "phase3_start"]].to_dataframe()
        model = stzoo.TFR(data, phases=phases, priors=PRIORS)
    options = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}
    posterior = model.fit(5 * (RANKS - 1), 100, 1, rng, **options)["posterior"]
    ranks = {}
    for name in [*world, "d", "Delta"]:
        below = (posterior[name][0, ::5] < truth[name]).sum("draw")
        for entry, rank in enumerate(np.ravel(below.isel(country=0, missing_dims="ignore"))):
            ranks[f"{name}[{entry + 1}]" if name in ("alpha", "delta", "Delta") else name] = rank
    return ranks


def p_values(ranks: pd.DataFrame, bins: int = 10) -> pd.Series:
    """For each quantity, a chi-squared test that its ranks are uniform."""
    counts = ranks.apply(lambda column: np.histogram(column.dropna(), bins, (0, RANKS))[0])
    return counts.apply(lambda column: stats.chisquare(column).pvalue)


def main(replicates: int = 200) -> None:
    logging.disable(logging.WARNING)
    with ProcessPoolExecutor(2) as pool:
        found = p_values(pd.DataFrame(pool.map(ranks_of_one, range(replicates))))
    print(found.round(3).to_string())
    print(f"Least of {len(found)} p-values over {replicates} replicates: {found.min():.3f}")
    sys.exit(bool(found.min() * len(found) < 0.01))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
