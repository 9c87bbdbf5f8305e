"""The posterior of the number of factors on simulated data: clear ones, and the paper's two."""

import pandas as pd

import stzoo
from benchmarks.gsdfm_rain import QUIET

_GAMMA = {
    "shape": 1.5,
    "phi": [0.15, 0.1],
    "tau2": [0.25, 1],
    "gamma": [0.8, 0.65],
    "lambda": [0.05, 0.1],
}
_BERNOULLI = {
    "zeta": [-1, 1],
    "phi": [0.15, 0.2],
    "tau2": [0.81, 1],
    "gamma": [0.75, 0.9],
    "lambda": [0.1, 0.05],
}


def _clear() -> None:
    print("Each chain's share of draws with the true count")
    for family, sites in (("normal", 20), ("poisson", 20), ("bernoulli", 40)):
        for count in (1, 2, 3):
            truth = {"lambda": 1.5} if family == "bernoulli" else {}
            data, places, _ = stzoo.GSDFM.simulate(
                sites, 100, count, family=family, truth=truth, random_seed=count
            )
            exposure = "exposure" if family == "poisson" else None
            model = stzoo.GSDFM(data, places, family=family, exposure=exposure)
            drawn = model.fit(100, **QUIET)["posterior"]["n_factors"]
            print(family, count, (drawn == count).mean("draw").to_numpy().round(2), flush=True)


def _papers() -> None:
    rows = {}
    for seed in range(3):
        data, sites, _ = stzoo.GSDFM.simulate(
            25, 90, family="gamma", truth=_GAMMA, random_seed=seed
        )
        options = {
            "n_factors": range(1, 6),
            "intercept": False,
            "priors": {"shape": 1.5, "zeta": 0},
        }
        models = {"4.1": stzoo.GSDFM(data, sites, family="gamma", **options)}
        data, sites, _ = stzoo.GSDFM.simulate(
            30, 90, family="bernoulli", common=True, truth=_BERNOULLI, random_seed=seed
        )
        models["4.2"] = stzoo.GSDFM(data, sites, family="bernoulli", common=True)
        for name, model in models.items():
            rows[name, seed] = model.factor_counts(model.fit(300, 60, 2, **QUIET))
    print("The paper's simulations, by seed", pd.DataFrame(rows).T.sort_index().round(2), sep="\n")


if __name__ == "__main__":
    _clear()
    _papers()
