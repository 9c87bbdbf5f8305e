"""What GSDFM costs on rain.

``small`` and ``large`` are whole default fits: of 17 stations by 365 days in the paper's form, and
of 109 by 1,827 with the residual. ``growth`` times a draw at several sizes.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

import stzoo
from benchmarks.gsdfm_data import rain
from benchmarks.measure import QUIET, cpu_seconds

_LARGE = "southeast109_2020_2024"
_WITH_RESIDUAL: dict[str, Any] = {"family": "bernoulli", "common": True, "residual": True}
_TUNE, _DRAWS = 10, 20


@contextmanager
def _costed(name: str) -> Iterator[None]:
    """Memory is the peak of all processes together, with shared pages counted once."""
    peak, watching, is_done, start = 0.0, 0.0, threading.Event(), cpu_seconds()

    def watch() -> None:
        nonlocal peak, watching
        while not is_done.wait(0.5):
            with suppress(psutil.Error):
                processes = [own := psutil.Process(), *own.children(recursive=True)]
                peak = max(peak, sum(x.memory_full_info().pss for x in processes) / 1e9)
            watching = time.thread_time()

    threading.Thread(target=watch, daemon=True).start()
    yield
    is_done.set()
    print(f"{name}: {cpu_seconds() - start - watching:.0f} CPU s, {peak:.2f} GB", flush=True)


def _default_fit(model: stzoo.GSDFM) -> None:
    with _costed("fit"):
        idata = model.fit(progressbar=False, random_seed=1)
    with _costed("diagnose and predict"):
        print(f"{idata['posterior'].sizes['draw']} draws a chain.", stzoo.diagnose(idata))
        model.predict(idata)
    counts = idata["posterior"]["n_factors"].to_pandas()
    print(counts.apply(lambda row: row.value_counts(normalize=True), axis=1).fillna(0).round(2))


def small() -> None:
    _default_fit(stzoo.GSDFM(*rain(), family="bernoulli", common=True))


def large() -> None:
    _default_fit(stzoo.GSDFM(*rain(_LARGE), **_WITH_RESIDUAL))


def growth() -> None:
    days, sites = rain(_LARGE)
    for width, length in ((27, 457), (54, 457), (109, 457), (109, 914), (109, 1827)):
        kept = days["station"].isin(sites["station"][:width])
        kept &= days["date"].isin(days["date"].unique()[:length])
        model, marks = stzoo.GSDFM(days[kept], sites, n_factors=2, **_WITH_RESIDUAL), list[float]()
        mark = {"callback": lambda marks=marks, **_: marks.append(cpu_seconds())}
        model.fit(_DRAWS, _TUNE, 1, **mark, **QUIET)
        each = (marks[-1] - marks[_TUNE - 1]) / _DRAWS
        print(f"{width} sites, {length:,} days: {1000 * each:.0f} ms a draw", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("small", "growth", "large"):
        {"small": small, "growth": growth, "large": large}[part]()
