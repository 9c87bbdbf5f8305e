"""STM with a phi for each region, at default settings: ``[CASE ...] [--seeds 1 2 3]``."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import stzoo
from benchmarks.measure import cpu_seconds, data_folder
from stzoo.errors import InputWarning


def fertility(
    file: str, last: int, years: int = 14, gaps: float = 0.0, **options: Any
) -> stzoo.STM:
    """With `gaps`, that share of the cells is missing, and all of the first region."""
    folder = data_folder("fertility")
    table = pd.read_csv(folder / file)
    table = table[table["year"].between(last - years + 1, last)]
    if gaps:
        table = table[table["region"] != table["region"].iloc[0]]
        table = table.sample(frac=1 - gaps, random_state=0)
    graph = folder / f"{file.split('_')[0]}_adjacency.csv"
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # Gotland is an island
        return stzoo.STM(table, graph, structure="regional", **options)


def simulated(regions: int = 25, family: str = "normal", **truth: float) -> stzoo.STM:
    form: dict[str, Any] = {"structure": "regional", "family": family}
    table, graph, _ = stzoo.STM.simulate(regions, truth=truth, random_seed=1, **form)
    return stzoo.STM(table, graph, **form)


portugal = partial(fertility, "portugal_1991_2000.csv")
sweden = partial(fertility, "sweden_1968_2015.csv")
CASES: dict[str, Callable[[], stzoo.STM]] = {
    "portugal": partial(portugal, 2000),
    "portugal_1997": partial(portugal, 1997),
    "portugal_gaps": partial(portugal, 2000, gaps=0.2),
    "portugal_poisson": partial(portugal, 2000, family="poisson"),
    **{f"sweden_{last}": partial(sweden, last) for last in (1985, 1994, 2003, 2012)},
    "sweden_48_years": partial(sweden, 2015, 48),
    "simulated": simulated,
    "simulated_49_regions": partial(simulated, 49),
    "simulated_rare_counts": partial(simulated, family="poisson", mu=-8.0, omega2=0.1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    arguments = parser.parse_args()
    for name in arguments.cases:
        for seed in arguments.seeds:
            model, began = CASES[name](), cpu_seconds()
            idata = model.fit(random_seed=seed, cores=1, progressbar=False)
            seconds, diagnosis = cpu_seconds() - began, stzoo.diagnose(idata)
            table, draws = diagnosis.table, idata["posterior"].sizes["draw"]
            print(
                f"{name}, seed {seed}: {'converged' if diagnosis.ok else 'NOT CONVERGED'} with "
                f"{draws} draws; R-hat {table['r_hat'].max():.4f}, bulk ESS "
                f"{table['ess_bulk'].min():.0f}, tail ESS {table['ess_tail'].min():.0f}; jumps "
                f"{diagnosis.acceptance['jump']:.0%}; {seconds:.0f} CPU s",
                flush=True,
            )


if __name__ == "__main__":
    main()
