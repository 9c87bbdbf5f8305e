"""Imputation with default settings on one of Eurostat's whole tables: population or gdp."""

import sys

import stzoo
from benchmarks.measure import QUIET, cpu_seconds, data_folder, peak_gigabytes


def main(name: str = "population") -> None:
    model = stzoo.Imputation(data_folder("nuts") / f"{name}.csv")
    idata = model.fit(**QUIET)
    print(stzoo.diagnose(idata), model.complete(idata)["source"].value_counts(), sep="\n")
    print(f"{cpu_seconds():.0f} CPU s; {peak_gigabytes():.2f} GB in the largest process")


if __name__ == "__main__":
    main(*sys.argv[1:])
