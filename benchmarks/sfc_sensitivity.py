"""How the number of clusters on Portugal moves with the prior of snr."""

import pandas as pd

import stzoo
from benchmarks.sfc_portugal import portugal
from stzoo import Prior


def main() -> None:
    model = portugal()
    pilot = model.priors["snr"].parameters
    alternatives = {
        f"the pilot's scales times {factor}": Prior(
            "InverseGamma", alpha=pilot["alpha"], beta=factor * pilot["beta"]
        )
        for factor in (0.1, 10, 100)
    }
    alternatives["fixed at 100"] = 100
    rows = {}
    for name, snr in alternatives.items():
        settings = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        idata = model.with_priors({"snr": snr}).fit(chains=2, **settings)
        rows[name] = stzoo.model_of(idata).cluster_counts(idata)
        print(name, stzoo.diagnose(idata).partitions.round(2).to_dict("records"), flush=True)
    print(pd.DataFrame(rows).T.fillna(0).round(2).to_string())


if __name__ == "__main__":
    main()
