"""The paper's Tables 3 and 4, for the wet days of 17 stations of Minas Gerais in 2022."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import stzoo
from benchmarks.gsdfm_data import rain
from benchmarks.measure import QUIET
from stzoo.results.draws import SAMPLE_DIMS

_SHORT = QUIET | {"draws": 200, "tune": 60, "chains": 2}
_HELD_OUT = ["A545", "A554"]  # Pirapora and Caratinga, as in the paper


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
        if name == "GSDFM(2)-CC":
            print(name, model.parameter_table(idata).round(2).to_string(), sep="\n", flush=True)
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


if __name__ == "__main__":
    table()
