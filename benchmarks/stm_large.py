"""STM with default settings on 3,000 regions, 20 years and 3 groups."""

import stzoo
from benchmarks.measure import cpu_seconds, peak_gigabytes


def main() -> None:
    data, graph, truth = stzoo.STM.simulate(3000, 20, 3, random_seed=1)
    idata = stzoo.STM(data, graph, value="value").fit(random_seed=1, progressbar=False)
    diagnosis = stzoo.diagnose(idata)
    names = ["sigma2", "tau2", "rho", "phi"]
    print(diagnosis, diagnosis.table.loc[names].assign(truth=truth[names].to_pandas()), sep="\n")
    print(f"{cpu_seconds():.0f} CPU s; peak memory {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
