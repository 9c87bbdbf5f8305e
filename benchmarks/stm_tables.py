"""Tables 2 and 4 of Zhang et al., for Portugal from 1991 to 2000, and the other forms of STM."""

import logging
from typing import Any

import pandas as pd

import stzoo
from benchmarks.measure import data_folder

STRUCTURES = ("none", "spatial", "temporal", "full", "additive", "random_walk")


def portugal(**options: Any) -> stzoo.STM:
    folder = data_folder("fertility")
    return stzoo.STM(
        folder / "portugal_1991_2000.csv", folder / "portugal_adjacency.csv", **options
    )


def main() -> None:
    logging.disable(logging.INFO)
    models = {name: portugal(structure=name) for name in STRUCTURES}
    fits = {name: model.fit(random_seed=1, progressbar=False) for name, model in models.items()}
    summaries = {}
    for name, idata in fits.items():
        table = stzoo.diagnose(idata).table
        scalars = table[~table.index.str.contains("[", regex=False)]
        summaries[name] = scalars.apply("{0[mean]:.4g} ({0[sd]:.2g})".format, axis="columns")
        summaries[name]["largest R-hat"] = f"{table['r_hat'].max():.3f}"
    print("Posterior means (sds)", pd.DataFrame(summaries).fillna("").to_string(), sep="\n")
    print("\nFit", stzoo.compare(fits).round(1).to_string(), sep="\n")

    scores = {name: stzoo.backtest(model, 3, random_seed=1).table for name, model in models.items()}
    rows = {name: table.loc["model"] for name, table in scores.items()}
    rows["no change"] = scores["full"].loc["naive"]
    print("\nForecasts of 1998 to 2000", pd.DataFrame(rows).T.round(3).to_string(), sep="\n")
    counts = portugal(family="poisson").fit(random_seed=1, progressbar=False)
    print("\nThe Poisson family:", stzoo.diagnose(counts))


if __name__ == "__main__":
    main()
