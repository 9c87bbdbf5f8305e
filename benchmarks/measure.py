"""What the benchmarks share: where the data are, and how cost is counted."""

import os
import resource
import sys
from pathlib import Path

_OURS = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def data_folder(name: str) -> Path:
    root = os.environ.get("STZOO_DATA", Path(__file__).parents[2] / "shared" / "data")
    if not (folder := Path(root) / name).is_dir():
        sys.exit(f"Skipped: {folder} is absent. Set STZOO_DATA to the folder of reference data.")
    return folder


def cpu_seconds() -> float:
    """User and system time of this process and of its finished children."""
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, _OURS))


def peak_gigabytes() -> float:
    """Of the largest single process so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return max(resource.getrusage(who).ru_maxrss for who in _OURS) * unit / 1e9
