"""The pipeline of Zhang et al. on Portugal: SFC for each age group, and each adjacency into STM.

It prints their Tables 2 and 3 for 1991 to 2000. For their Table 4's years ahead, both steps are run
again on 1991 to 1997, so that the adjacency has not seen the years that are held out.
"""

import logging
from typing import Any

import numpy as np
import pandas as pd

import stzoo
from benchmarks.measure import QUIET, data_folder

_LAST, _AHEAD = 1997, 3
_SFC = {"draws": 150, "tune": 100, "chains": 2}  # an adjacency needs far fewer than a map's count
#: tau2, rho, phi and DIC4 on the paper's 19 years. Its sigma2 is 0.57 throughout.
PAPER = {
    "map": (0.34, 0.97, 0.93, 7803),
    "15-19": (0.92, 0.95, 0.94, 7959),
    "20-24": (0.52, 0.97, 0.93, 7789),
    "25-29": (0.73, 0.95, 0.93, 7942),
    "30-34": (0.85, 0.96, 0.94, 7895),
    "35-39": (0.92, 0.95, 0.94, 7959),
    "40-44": (0.83, 0.96, 0.93, 7918),
    "45-49": (1.66, 0.96, 0.94, 7941),
}


def graphs_of(table: pd.DataFrame) -> dict[str, Any]:
    """The map, and the adjacency that each age group's curves give."""
    graphs: dict[str, Any] = {"map": data_folder("fertility") / "portugal_adjacency.csv"}
    for ages, rows in table.groupby("age_group"):
        model = stzoo.SFC(rows, graphs["map"], births="births", women="women")
        idata = model.fit(**QUIET | _SFC)
        graphs[ages], diagnosis = model.adjacency(idata), stzoo.diagnose(idata)
        print(
            f"SFC of {ages} to {table['year'].max()}: "
            f"{float(idata['posterior']['n_clusters'].mean()):.1f} clusters; the chains' "
            f"adjacencies differ by up to {diagnosis.partitions['largest_gap'].max():.2f}",
            flush=True,
        )
    return graphs


def fitted(table: pd.DataFrame) -> pd.DataFrame:
    graphs = graphs_of(table)
    models = {name: stzoo.STM(table, graph) for name, graph in graphs.items()}
    fits = {name: model.fit(random_seed=1, progressbar=False) for name, model in models.items()}
    scalars = ["sigma2", "tau2", "rho", "phi"]
    means = {name: stzoo.diagnose(idata).table["mean"][scalars] for name, idata in fits.items()}
    paper = pd.DataFrame(PAPER, [f"paper's {x}" for x in (*scalars[1:], "DIC4")]).T
    return pd.DataFrame(means).T.join([stzoo.compare(fits), paper])


def held_out(table: pd.DataFrame) -> pd.DataFrame:
    """The error of a difference takes the regions as independent, so it is rough."""
    graphs, rows, squares = graphs_of(table[table["year"] <= _LAST]), {}, {}
    for name, graph in graphs.items():
        score = stzoo.backtest(stzoo.STM(table, graph), _AHEAD, random_seed=1)
        errors = (score.cells["mean"] - score.cells["truth"]) ** 2
        squares[name] = errors.groupby(level="region").mean()
        gaps = squares[name] - squares["map"]
        rows[name] = {**score.table.loc["model"], "MSE less the map's": gaps.mean()}
        rows[name]["its error"] = gaps.std() / np.sqrt(len(gaps))
    return pd.DataFrame(rows).T


def main() -> None:
    logging.disable(logging.INFO)
    table = pd.read_csv(data_folder("fertility") / "portugal_1991_2000.csv")
    print("Fitted to all years", fitted(table).round(3).to_string(), sep="\n", flush=True)
    print("\nForecasts of 1998 to 2000", held_out(table).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
