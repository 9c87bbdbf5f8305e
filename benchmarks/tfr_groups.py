"""How much wider correlated errors make the interval of a continent's mean rate."""

import networkx as nx
import numpy as np
import pandas as pd

import stzoo
from benchmarks.measure import QUIET, cpu_seconds, data_folder

#: One country of each of the UN's subregions, whose others the pairs' column reg.ind gives.
CONTINENTS = {
    "Africa": ["Kenya", "Cameroon", "Egypt", "South Africa", "Nigeria"],
    "Asia": ["Kazakhstan", "China", "India", "Thailand", "Iraq"],
    "Europe": ["Poland", "Sweden", "Italy", "France"],
    "Latin America": ["Cuba", "Mexico", "Brazil"],
}


def continents(rates: pd.DataFrame, pairs: pd.DataFrame) -> dict[str, list[int]]:
    codes = rates.groupby("country")["country_code"].first()
    graph = nx.from_pandas_edgelist(pairs[pairs["reg.ind"] == 1], "iso_o", "iso_d")
    return {
        name: sorted({x for one in codes[examples] for x in (one, *graph[one])} & set(codes))
        for name, examples in CONTINENTS.items()
    }


def main() -> None:
    folder = data_folder("tfr")
    rates, pairs = (pd.read_csv(folder / x) for x in ("wpp2019_tfr.csv", "country_pairs.csv"))
    groups, model = continents(rates, pairs), stzoo.TFR(rates)
    print({name: len(members) for name, members in groups.items()})
    idata, widths, own = model.fit(**QUIET), {}, {}
    for name, table in (("independent", None), ("correlated", pairs)):
        started = cpu_seconds()
        forecast = model.forecast(idata, until=2100, pairs=table, random_seed=1)
        print(f"{name}: {cpu_seconds() - started:.1f} CPU s")
        for kept, draws in ((widths, model.aggregate(forecast, groups)), (own, forecast)):
            low, high = draws["tfr"].quantile([0.025, 0.975], ("chain", "draw"))
            kept[name] = (high - low).to_pandas()
    shown = ["2020-2025", "2045-2050", "2095-2100"]
    widths["ratio"] = widths["correlated"] / widths["independent"]
    print(pd.concat({name: x[shown] for name, x in widths.items()}, axis=1).round(2).to_string())
    ratio = np.mean(own["correlated"] / own["independent"])
    print(f"Countries' own 95% intervals are on average {ratio:.3f} times as wide.")


if __name__ == "__main__":
    main()
