"""SPPM's default fits of Scotland and Germany, beside those of an earlier commit."""

import json
import sys
import warnings

import pandas as pd

from benchmarks.commits import ROOT, run_with, source_of
from benchmarks.measure import cpu_seconds, data_folder

_SEEDS = (1, 2)


def fit_both(seed: int) -> None:
    """Print the measures, with whichever stzoo is on the path."""
    import stzoo
    from benchmarks.sppm_maps import CASES

    warnings.simplefilter("ignore")
    settings, rows = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}, []
    CASES["scotland"]().fit(5, tune=5, **settings)  # compiles the kernels
    for name in ("scotland", "germany"):
        model, start = CASES[name](), cpu_seconds()
        idata = model.fit(random_seed=seed, **settings)
        seconds, diagnosis = cpu_seconds() - start, stzoo.diagnose(idata)
        row = {"map": name, "seconds": seconds, "passes": diagnosis.ok}
        row["overlap"] = diagnosis.partitions["overlap"].min()
        rows.append(row | {"least ESS": diagnosis.table["ess_bulk"].min()})
    print(json.dumps(rows))


def race(commit: str = "3b40c6f") -> pd.DataFrame:
    data_folder("areal")
    with source_of(commit) as earlier:
        runs = pd.DataFrame(
            row | {"side": side, "seed": seed}
            for seed in _SEEDS
            for side, source in ((commit, earlier), ("now", ROOT / "src"))
            for row in run_with(source, f"import benchmarks.sppm_speed as x; x.fit_both({seed})")
        )
    return runs.set_index(["map", "side", "seed"]).sort_index()


if __name__ == "__main__":
    print(race(*sys.argv[1:]).round(2).to_string())
