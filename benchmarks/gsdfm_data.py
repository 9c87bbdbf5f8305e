"""The networks of stations in GSDFM's benchmarks. Each gives a long table and its sites."""

import pandas as pd

from benchmarks.measure import data_folder

Network = tuple[pd.DataFrame, pd.DataFrame]
WET = 1.0  # mm: a day with more is wet


def rain(name: str = "minas17_2022") -> Network:
    """``value`` is 1 on a wet day, and ``rain_mm`` the amount."""
    folder = data_folder("rain")
    days = pd.read_csv(folder / f"{name}_rain.csv", parse_dates=["date"])
    days["value"] = (days["rain_mm"] > WET).astype(float).where(days["rain_mm"].notna())
    return days, pd.read_csv(folder / f"{name}_stations.csv")


def ozone() -> Network:
    folder = data_folder("stations")
    days = pd.read_csv(folder / "new_york_ozone.csv", parse_dates=["date"])
    return days.rename(columns={"ozone": "value"}), pd.read_csv(folder / "new_york_stations.csv")


def pm10(year: int) -> Network:
    """The stations that have more than half of that year's days."""
    folder = data_folder("stations")
    wide = pd.read_csv(folder / "germany_pm10.csv", parse_dates=["date"], index_col="date")
    wide = wide[wide.index.year == year]
    wide = wide.loc[:, wide.notna().mean() > 0.5]
    days = wide.reset_index().melt("date", var_name="station")
    return days, pd.read_csv(folder / "germany_stations.csv")
