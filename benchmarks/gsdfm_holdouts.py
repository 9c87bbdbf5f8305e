"""GSDFM at stations that its default fit has not seen, beside inverse squared distance.

Name the networks to run some: ``ozone``, ``pm10``, ``minas`` or ``southeast``.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import stzoo
from benchmarks import gsdfm_data
from benchmarks.gsdfm_data import WET, Network
from benchmarks.measure import cpu_seconds
from stzoo.diagnostics.forecasts import Score
from stzoo.models.gsdfm.folds import inverse_distance

_BOTH = {"residual": True, "common": True, "kernel": "exponential"}
AIR = _BOTH | {"transform": "sqrt", "static_field": True, "n_factors": 0}
RAIN = _BOTH | {"value": "rain_mm", "family": "censored", "power": 3, "n_factors": 2}
_OZONE_OUT = [f"s{number:02}" for number in (8, 11, 12, 14, 18, 21, 24, 28)]  # as published


def _kriged(network: Network, out: Sequence[str], form: dict[str, Any]) -> xr.DataArray:
    days, sites = network
    model, start = stzoo.GSDFM(days[~days["station"].isin(out)], sites, **form), cpu_seconds()
    idata = model.fit(progressbar=False, random_seed=1)
    print(f"  {cpu_seconds() - start:.0f} CPU s. {stzoo.diagnose(idata)}", flush=True)
    return model.predict(idata, sites[sites["station"].isin(out)], random_seed=1)["y"]


def _scored(network: Network, out: Sequence[str], draws: xr.DataArray) -> Score:
    layout = stzoo.GSDFM(*network)._layout
    values = layout.inputs["response"]
    is_out = values["site"].isin(out).to_numpy()
    naive = inverse_distance(values.to_numpy()[:, ~is_out], layout.distance[~is_out][:, is_out])
    truth = values.isel(site=is_out)
    return stzoo.score(draws, truth, truth.copy(data=naive))


def _air(network: Network, out: Sequence[str]) -> None:
    table = _scored(network, out, _kriged(network, out, AIR)).table
    (model, naive), covered = np.sqrt(table["MSE"]), table["coverage95"].iloc[0]
    print(f"RMSE {model:.3f}, and {naive:.3f} for the naive answer; coverage {covered:.1%}")


def _wet_days(network: Network, folds: Sequence[Sequence[str]]) -> None:
    scores = (_scored(network, out, 1.0 * (_kriged(network, out, RAIN) > WET)) for out in folds)
    model, naive = Score(pd.concat(score.cells for score in scores)).table["MSE"]
    print(f"Brier score {model:.4f}, and {naive:.4f} for the naive answer")


def _stations(network: Network) -> list[str]:
    return sorted(set(network[0]["station"]))


def ozone() -> None:
    _air(gsdfm_data.ozone(), _OZONE_OUT)


def pm10() -> None:
    network = gsdfm_data.pm10(2005)
    _air(network, _stations(network)[1::4])


def minas() -> None:
    network = gsdfm_data.rain()
    _wet_days(network, [_stations(network)[fold::6] for fold in range(6)])


def southeast() -> None:
    days, sites = gsdfm_data.rain("southeast109_2020_2024")
    network = days[days["date"].dt.year == 2023], sites
    _wet_days(network, [_stations(network)[1::4]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ozone, pm10, minas, southeast)}
    for name in sys.argv[1:] or parts:
        print(name, flush=True)
        parts[name]()
