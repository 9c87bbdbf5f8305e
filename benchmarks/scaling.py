"""Each model's time and memory at about its paper's size and at ten times that, on simulated data.

A short chain gives the time of a draw and the working memory. The largest size in 16 GB is an
extrapolation, to four chains of 1,000 draws after 300 of tuning, one chain at a time.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

import stzoo
from benchmarks.measure import QUIET, cpu_seconds, in_a_new_process
from stzoo.fitting.trace_size import bytes_a_draw

_TUNE, _DRAWS = 20, 40
_HELD = 4 * (300 + 2 * 1000)  # draws in memory at the end of such a fit
#: What grows, its size in the paper, and the arguments of `simulate` for a size.
SIZES = {
    "TFR": ("countries", 200, lambda n: (n, 14)),
    "STM": ("regions", 28, lambda n: (n, 19, 7)),
    "SFC": ("regions", 28, lambda n: (n, 16, 4)),
    "SPPM": ("regions", 5564, lambda n: (n, 12)),
    "GSDFM": ("days", 365, lambda n: (17, n, 2)),
    "Imputation": ("series", 150, lambda n: (1, (n // 50, 5, 10), 22)),
}


def _measure(name: str, size: int) -> tuple[float, int]:
    """The CPU seconds of a draw after tuning, and its bytes."""
    declare = getattr(stzoo, name)
    *given, _ = declare.simulate(*SIZES[name][2](size), random_seed=1)
    model: Any = declare(*given[: 1 if name == "Imputation" else 2])
    marks: list[float] = []
    idata = model.fit(_DRAWS, _TUNE, 1, callback=lambda **_: marks.append(cpu_seconds()), **QUIET)
    stzoo.diagnose(idata)
    return float(np.diff(marks[_TUNE:]).mean()), bytes_a_draw(model.build())


def main(names: list[str]) -> None:
    for name in names:
        unit, usual, _ = SIZES[name]
        sizes, whole = (usual, 10 * usual), []
        for size in sizes:
            (seconds, each), peak = in_a_new_process(partial(_measure, name, size))
            whole.append(peak + each * _HELD / 1e9)
            print(
                f"{name}, {size:,} {unit}: {1000 * seconds:.1f} ms and {each / 1000:,.0f} kB a "
                f"draw; {peak:.2f} GB at the peak, and {whole[-1]:.2f} with a whole fit's draws",
                flush=True,
            )
        largest = sizes[1] + (16 - whole[1]) * np.diff(sizes).item() / np.diff(whole).item()
        print(f"  16 GB would hold about {float(f'{largest:.2g}'):,.0f} {unit}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(SIZES))
