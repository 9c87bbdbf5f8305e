"""The paper's Tables 1 and 2, on data drawn as in its sections 4.1 and 4.2.

Each model is fitted to 90 times and forecasts 10 more. The figures are means over data sets.
"""

from typing import Any

import pandas as pd
import xarray as xr

import stzoo
from benchmarks.measure import QUIET
from stzoo.results.draws import SAMPLE_DIMS

_SETS, _FITTED, _AHEAD = 3, 90, 10
_SHORT = QUIET | {"draws": 250, "tune": 45, "chains": 1}
_GAMMA = {"phi": [0.15, 0.1], "tau2": [0.25, 1], "gamma": [0.8, 0.65], "lambda": [0.05, 0.1]}
_BERNOULLI = {"phi": [0.15, 0.2], "tau2": [0.81, 1], "gamma": [0.75, 0.9], "lambda": [0.1, 0.05]}
_BENCHMARK = {"n_factors": 0, "common": True, "residual": True}  # a new field at each time


def _errors(model: stzoo.GSDFM, values: xr.DataArray) -> dict[str, float]:
    idata, row = model.fit(**_SHORT), {}
    for name, steps in (("", 0), (" ahead", _AHEAD)):
        error = model.predict(idata, steps=steps, random_seed=1)["mean"].mean(SAMPLE_DIMS) - values
        row |= {f"ASE{name}": float((error**2).mean()), f"AAE{name}": float(abs(error).mean())}
    return row


def _table(
    simulated: tuple[Any, ...], counts: range, form: dict[str, Any], benchmark: dict[str, Any]
) -> pd.DataFrame:
    data, sites, _ = simulated
    values = data.set_index(["date", "station"])["value"].rename_axis(["time", "site"]).to_xarray()
    data = data[data["date"].rank(method="dense") <= _FITTED]
    unknown = stzoo.GSDFM(data, sites, n_factors=counts, **form)
    rows = {
        f"GSDFM({count})": _errors(stzoo.GSDFM(data, sites, n_factors=count, **form), values)
        | {"PMP": share}
        for count, share in unknown.factor_counts(unknown.fit(**_SHORT)).items()
    }
    rows["GSDM-CC"] = _errors(stzoo.GSDFM(data, sites, **_BENCHMARK | benchmark), values)
    return pd.DataFrame(rows).T


def gamma(seed: int) -> pd.DataFrame:
    truth, known = _GAMMA | {"shape": 1.5}, {"family": "gamma", "priors": {"shape": 1.5}}
    drawn = stzoo.GSDFM.simulate(
        25, _FITTED + _AHEAD, family="gamma", truth=truth, random_seed=seed
    )
    form = known | {"intercept": False, "priors": {"shape": 1.5, "zeta": 0}}
    return _table(drawn, range(1, 6), form, known)


def bernoulli(seed: int) -> pd.DataFrame:
    form: dict[str, Any] = {"family": "bernoulli", "common": True}
    truth = _BERNOULLI | {"zeta": [-1, 1]}
    drawn = stzoo.GSDFM.simulate(30, _FITTED + _AHEAD, truth=truth, random_seed=seed, **form)
    return _table(drawn, range(1, 5), form, form)


if __name__ == "__main__":
    for example in (gamma, bernoulli):
        tables = [example(seed) for seed in range(_SETS)]
        print(example.__name__, (sum(tables) / _SETS).round(3), sep="\n")
        print(
            "PMP of two factors:", [round(float(x["PMP"].iloc[1]), 2) for x in tables], flush=True
        )
