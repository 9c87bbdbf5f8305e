"""Projections of regions' ratios to their nation, against what then happened."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

import stzoo
from benchmarks.measure import QUIET, data_folder

_YEARS_OF_AN_AGE_GROUP = 5


def from_births(name: str, country: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nation's rates and its regions', from births and women by age."""
    counts = pd.read_csv(data_folder("fertility") / name).rename(columns={"year": "period"})

    def rates(keys: list[str]) -> pd.DataFrame:
        sums = counts.groupby([*keys, "age_group"])[["births", "women"]].sum()
        tfr = _YEARS_OF_AN_AGE_GROUP * (sums["births"] / sums["women"]).groupby(keys).sum()
        return tfr.rename("tfr").reset_index().assign(country=country)

    return rates(["period"]), rates(["region", "period"])


def from_the_template(country: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    wide = stzoo.read_table(data_folder("tfr") / "raw/subnational_tfr_template.txt")
    wide = wide[wide["country"] == country].rename(columns={"name": "region"})
    periods = list(wide.filter(regex=r"^\d").columns)
    long = wide.melt(["country", "region"], periods, "period", "tfr").dropna()
    is_nation = long["region"] == country
    return long[is_nation].drop(columns="region"), long[~is_nation]


def scores(
    nation: pd.DataFrame, regions: pd.DataFrame, origins: Sequence[Any], steps: int, **fit: Any
) -> pd.DataFrame:
    """Of the ratios: the 95% intervals' coverage, and the median's mean absolute error."""
    national = nation.set_index("period")["tfr"]
    truth = (regions.set_index(["region", "period"])["tfr"] / national).to_xarray()
    rows = {}
    for origin in origins:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stzoo.InputWarning)  # of how little one nation holds
            model = stzoo.TFR(nation[nation["period"] <= origin], phase3="fixed")
        idata, past = model.fit(**QUIET | fit), regions[regions["period"] <= origin]
        for constants in ("estimated", "bayestfr"):
            draws = model.forecast_regions(idata, past, steps, constants=constants, random_seed=1)
            ratio, actual = xr.align(draws["ratio"], truth)
            rows[origin, constants] = {
                "coverage95": stzoo.score(ratio, actual).table["coverage95"]["model"],
                "MAE": float(abs(ratio.median(("chain", "draw")) - actual).mean()),
                "MAE of no change": float(abs(truth.sel(period=origin, drop=True) - actual).mean()),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def sweden(**fit: Any) -> pd.DataFrame:
    return scores(*from_births("sweden_1968_2015.csv", "Sweden"), (1985, 1995, 2005), 10, **fit)


if __name__ == "__main__":
    tables = {
        "Sweden": sweden(),
        "Portugal": scores(*from_births("portugal_1991_2000.csv", "Portugal"), [1995], 5),
        **{x: scores(*from_the_template(x), ["1985-1990"], 4) for x in ("Australia", "Canada")},
    }
    print(pd.concat(tables).round(4).to_string())
