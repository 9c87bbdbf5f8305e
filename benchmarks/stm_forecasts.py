"""STM's forecasts of eta, one to three years ahead, beside the last value.

    python -m benchmarks.stm_forecasts [ORIGIN ...]

Portugal is fitted from 1991 to 1997. Sweden is fitted on the 14 years up to each origin: by default
every third from 1981. Each fit has the default priors and length.
"""

import logging
import sys
import warnings
from typing import Any

import pandas as pd

import stzoo
from benchmarks.measure import cpu_seconds, data_folder

FORM: dict[str, Any] = {"trend": "damped", "by_stratum": True, "sampling_error": True}
AHEAD, FITTED = 3, 14


def scored(table: pd.DataFrame, country: str, origin: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each held-out cell's score, and what the fit cost."""
    table = table[table["year"].between(origin - FITTED + 1, origin + AHEAD)]
    graph = data_folder("fertility") / f"{country}_adjacency.csv"
    model = stzoo.STM(table[table["year"] <= origin], graph, **FORM)
    start = cpu_seconds()
    idata = model.fit(random_seed=origin, progressbar=False)
    seconds, diagnosis = cpu_seconds() - start, stzoo.diagnose(idata)
    cells = table.rename(columns={"age_group": "stratum", "year": "time"})
    cells = cells.set_index(["stratum", "time", "region"]).to_xarray()
    eta = stzoo.freeman_tukey(cells["births"], cells["women"])
    draws = model.forecast(idata, AHEAD, random_seed=origin)["eta"]
    cost = {"CPU s": seconds, "draws": idata["posterior"].sizes["draw"], "ok": diagnosis.ok}
    cost["R-hat"] = diagnosis.table["r_hat"].max()
    cost["ESS"] = diagnosis.table[["ess_bulk", "ess_tail"]].min(axis=None)
    return stzoo.score(draws, eta, eta.sel(time=origin, drop=True)).cells, cost


def measures(cells: pd.DataFrame) -> dict[str, float]:
    errors = cells[["mean", "naive"]].sub(cells["truth"], axis="index") ** 2
    third = errors[cells["horizon"] == AHEAD].mean()
    return {
        "MSE": errors["mean"].mean(),
        "last value": errors["naive"].mean(),
        "ratio": errors["mean"].mean() / errors["naive"].mean(),
        "third year": third["mean"] / third["naive"],
        "80%": cells["coverage80"].mean(),
        "95%": cells["coverage95"].mean(),
    }


def main(*origins: str) -> None:
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", stzoo.InputWarning)  # Gotland is an island
    folder = data_folder("fertility")
    tables = {
        "portugal": pd.read_csv(folder / "portugal_1991_2000.csv"),
        "sweden": pd.read_csv(folder / "sweden_1968_2015.csv"),
    }
    warm_up = stzoo.STM(tables["portugal"], folder / "portugal_adjacency.csv", **FORM)
    warm_up.steps(warm_up.build())
    rows, swedish = {}, []
    for country, origin in [("portugal", 1997)] + [
        ("sweden", int(year)) for year in origins or range(1981, 2013, 3)
    ]:
        cells, cost = scored(tables[country], country, origin)
        cells["horizon"] = cells.index.get_level_values("time") - origin
        swedish += [cells] * (country == "sweden")
        rows[f"{country} {origin}"] = measures(cells) | cost
        print(country, origin, f"{cost['CPU s']:.0f} CPU s", flush=True)
    rows["sweden, pooled"] = measures(pd.concat(swedish))
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main(*sys.argv[1:])
