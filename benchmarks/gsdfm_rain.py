"""GSDFM on the occurrence of rain at 17 stations of Minas Gerais in 2022.

``table`` prints the paper's Table 3 for these data. ``holdout`` scores kriging on every station.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import stzoo
from benchmarks.measure import QUIET, data_folder
from stzoo.results.draws import SAMPLE_DIMS

_SHORT = QUIET | {"draws": 120, "tune": 40, "chains": 2}
_HELD_OUT = ["A545", "A554"]  # Pirapora and Caratinga, as in the paper


def rain(name: str = "minas17_2022") -> tuple[pd.DataFrame, pd.DataFrame]:
    """A day is wet with more than 1 mm."""
    folder = data_folder("rain")
    days = pd.read_csv(folder / f"{name}_rain.csv", parse_dates=["date"])
    days["value"] = (days["rain_mm"] > 1).astype(float).where(days["rain_mm"].notna())
    return days, pd.read_csv(folder / f"{name}_stations.csv")


def _wet(days: pd.DataFrame) -> xr.DataArray:
    return days.set_index(["date", "station"])["value"].rename_axis(["time", "site"]).to_xarray()


def _fit(
    days: pd.DataFrame, sites: pd.DataFrame, out: list[str], **options: Any
) -> tuple[Any, Any, xr.DataArray]:
    """The model without the stations `out`, its fit, and its errors at those."""
    model = stzoo.GSDFM(days[~days["station"].isin(out)], sites, family="bernoulli", **options)
    idata = model.fit(**_SHORT)
    kriged = model.predict(idata, sites[sites["station"].isin(out)], random_seed=1)["mean"]
    return model, idata, kriged.mean(SAMPLE_DIMS) - _wet(days)


def table() -> None:
    (days, sites), rows = rain(), {}
    classes = {
        "": {"intercept": False, "unit_root": 0.5},
        "-CC": {"common": True, "unit_root": 0.5},
    }
    models = {
        f"GSDFM({m}){name}": own | {"n_factors": m}
        for name, own in classes.items()
        for m in (1, 2, 3)
    }
    models["GSDM-CC"] = {"n_factors": 0, "common": True, "static_field": True}
    models["GDM-CC"] = {"n_factors": 0, "common": True}
    for name, options in models.items():
        model, idata, outside = _fit(days, sites, _HELD_OUT, **options)
        chance = model.predict(idata, random_seed=1)["mean"].clip(1e-15, 1 - 1e-15)
        inside, theta = (
            chance.mean(SAMPLE_DIMS) - _wet(days),
            np.log(chance / (1 - chance)).mean(SAMPLE_DIMS),
        )
        row = {"MSE": (inside**2).mean(), "MAE": abs(inside).mean()}
        row |= {"MSE out": (outside**2).mean(), "MAE out": abs(outside).mean()}
        row["LML"] = (_wet(days) * theta - np.logaddexp(0, theta)).sum()
        rows[name] = {key: float(value) for key, value in row.items()}
    for name, options in classes.items():
        model, idata, _ = _fit(days, sites, _HELD_OUT, n_factors=range(1, 4), **options)
        for count, share in model.factor_counts(idata).items():
            rows[f"GSDFM({count}){name}"]["PMP"] = share
    print(pd.DataFrame(rows).T.round(4).to_string())
    print("LML is the log likelihood at the posterior mean of theta.")


def holdout() -> None:
    days, sites = rain()
    wet, errors = _wet(days), {"GSDFM with a common component": [], "inverse squared distance": []}
    distance = stzoo.GSDFM(days, sites, family="bernoulli")._layout.distance
    stations = wet["site"].to_numpy()
    for fold in range(6):
        out = np.arange(len(stations)) % 6 == fold
        weights, known = distance[~out][:, out] ** -2, wet.to_numpy()[:, ~out]
        weighted = np.nan_to_num(known) @ weights / (~np.isnan(known) @ weights)
        errors["inverse squared distance"].append(weighted - wet[:, out])
        errors["GSDFM with a common component"].append(
            _fit(days, sites, list(stations[out]), common=True)[2]
        )
    for name, parts in errors.items():
        print(f"{name}: Brier score {float((xr.concat(parts, 'site') ** 2).mean()):.4f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("table", "holdout"):
        {"table": table, "holdout": holdout}[part]()
