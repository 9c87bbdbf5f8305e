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
from stzoo.models.gsdfm.folds import inverse_distance
from stzoo.results.draws import SAMPLE_DIMS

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


def _beside_naive(network: Network, out: Sequence[str], **found: xr.DataArray) -> pd.DataFrame:
    """A row for each held-out value that both the model and the naive answer can be scored on."""
    layout = stzoo.GSDFM(*network)._layout
    values = layout.inputs["response"]
    is_out = values["site"].isin(out).to_numpy()
    naive = inverse_distance(values.to_numpy()[:, ~is_out], layout.distance[~is_out][:, is_out])
    truth = values.isel(site=is_out)
    cells = xr.Dataset(found | {"truth": truth, "naive": truth.copy(data=naive)})
    return cells.to_dataframe().dropna()


def _squared_errors(cells: pd.DataFrame) -> pd.Series:
    return cells[["model", "naive"]].sub(cells["truth"], axis=0).pow(2).mean()


def _air(network: Network, out: Sequence[str]) -> None:
    y = _kriged(network, out, AIR)
    low, high = (y.quantile(q, SAMPLE_DIMS).drop_vars("quantile") for q in (0.025, 0.975))
    cells = _beside_naive(network, out, model=y.mean(SAMPLE_DIMS), low=low, high=high)
    model, naive = np.sqrt(_squared_errors(cells))
    covered = cells["truth"].between(cells["low"], cells["high"]).mean()
    print(f"RMSE {model:.3f}, and {naive:.3f} for the naive answer; coverage {covered:.1%}")


def _wet_days(network: Network, folds: Sequence[Sequence[str]]) -> None:
    cells = pd.concat(
        _beside_naive(network, out, model=(_kriged(network, out, RAIN) > WET).mean(SAMPLE_DIMS))
        for out in folds
    )
    model, naive = _squared_errors(cells)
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
