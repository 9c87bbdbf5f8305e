"""TFR with uncertain past rates: coverage on simulated surveys, and a fit to the real ones."""

from typing import Any

import numpy as np
import pandas as pd

import stzoo
from benchmarks.measure import QUIET, data_folder
from benchmarks.tfr import fit_and_tell
from stzoo.results.draws import intervals

#: Each source's bias and sd.
SOURCES = {"DHS": (0.1, 0.2), "Census": (-0.4, 0.35), "MICS": (0.2, 0.3)}
_ESTIMATES_A_SOURCE = 12


def simulated_surveys(truth: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Estimates in random years from 1952.5 to 2017.5, with the ``true`` rate of each."""
    parts = []
    for country, rates in truth.groupby("country")["tfr"]:
        middles = 1952.5 + 5 * np.arange(len(rates))
        for source, (bias, sd) in SOURCES.items():
            year = rng.uniform(middles[0], middles[-1], _ESTIMATES_A_SOURCE)
            true = np.interp(year, middles, rates)
            columns = {"country": country, "year": year, "source": source, "true": true}
            parts.append(pd.DataFrame(columns | {"tfr": rng.normal(true + bias, sd)}))
    return pd.concat(parts).query("tfr > 0")


def simulated_coverage(
    countries: int, error_of_data: float, seed: int = 1, **settings: Any
) -> dict[str, float]:
    """The rates in ``data``, from which biases are found, miss the truth by `error_of_data`."""
    rng = np.random.default_rng(seed)
    truth = stzoo.TFR.simulate(countries, random_seed=rng)[0]
    surveys = simulated_surveys(truth, rng)
    data = truth.assign(tfr=truth["tfr"] * rng.lognormal(0, error_of_data, len(truth)))
    model = stzoo.TFR(data, observations=surveys)
    found = intervals(model.estimates(model.fit(**QUIET | settings))["tfr"])
    true = truth.set_index(["country", "period"])["tfr"].loc[found.index]
    return {
        "80% coverage": true.between(found["lower80"], found["upper80"]).mean(),
        "95% coverage": true.between(found["lower95"], found["upper95"]).mean(),
        "MAE": (true - found["median"]).abs().mean(),
        "MAE of the raw estimates": (surveys["true"] - surveys["tfr"]).abs().mean(),
    }


def real_surveys(seed: int) -> None:
    folder = data_folder("tfr")
    model = stzoo.TFR(folder / "wpp2019_tfr.csv", observations=folder / "survey_estimates.csv")
    idata = fit_and_tell(model, seed)
    past = intervals(model.estimates(idata, country=["Nigeria", "Sweden"])["tfr"])
    widths = (past["upper95"] - past["lower95"]).groupby("country")
    print("Widths of the 95% intervals:", widths.agg(["min", "mean", "max"]).round(3), sep="\n")


def main() -> None:
    settings = {"draws": 500, "tune": 300, "chains": 2}
    rows = {
        (error, seed): simulated_coverage(100, error, seed, **settings)
        for error in (0.0, 0.03)
        for seed in (2, 3, 4)
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["error of data", "seed"])
    print(table.round(3).to_string())
    for seed in (1, 2, 3):
        real_surveys(seed)


if __name__ == "__main__":
    main()
