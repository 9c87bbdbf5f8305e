"""Calibrate every case and every planted fault, or those that are named."""

import argparse
import sys

from benchmarks.calibration.cases import CASES
from benchmarks.calibration.faults import FAULTS
from benchmarks.calibration.ranks import calibrate, p_values
from stzoo.cli.options import executor_for

_LEVEL = 0.001  # for a whole case, whose least p-value is multiplied by its number of quantities


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES, *FAULTS])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--workers", type=int, help="processes")
    parser.add_argument("--scheduler", help="a Dask cluster's address")
    given, surprises = parser.parse_args(), []
    with executor_for(given.workers, given.scheduler) as executor:
        for name in given.names:
            found = p_values(calibrate((CASES | FAULTS)[name], given.replicates, executor))
            fails = bool(found.min() * len(found) < _LEVEL)
            surprises += [name] * (fails != (name in FAULTS))
            listed = ", ".join(f"{quantity} {p:.2g}" for quantity, p in found.sort_values().items())
            print(f"{name}: {'not ' * fails}uniform. {len(found)} p-values: {listed}", flush=True)
    sys.exit(f"Not as they should be: {surprises}" if surprises else 0)


if __name__ == "__main__":
    main()
