"""Whether GSDFM's chains find a ``clear`` number of factors, and mix when it is in ``doubt``."""

import sys
from typing import Any

import numpy as np

import stzoo
from benchmarks.measure import QUIET, cpu_seconds

_SITES, _TIMES, _COUNTS = 25, 120, range(1, 5)


def _model(family: str, count: int, seed: int, truth: Any = None, **form: Any) -> stzoo.GSDFM:
    data, sites, _ = stzoo.GSDFM.simulate(
        _SITES, _TIMES, count, family=family, truth=truth, random_seed=seed, **form
    )
    exposure = "exposure" if family == "poisson" else None
    return stzoo.GSDFM(data, sites, family=family, exposure=exposure, **form)


def _faint(variance: float) -> dict[str, Any]:
    return {"lambda": [0.5, variance], "tau2": [1, 0.2]}


def clear() -> None:
    """The default tuning, with a chain from each count."""
    starts = [{"n_factors": count} for count in _COUNTS]
    for family in ("normal", "poisson"):
        for count in (1, 2, 3):
            idata = _model(family, count, count).fit(200, initvals=starts, **QUIET)
            shares = (idata["posterior"]["n_factors"] == count).mean("draw").to_numpy()
            print(f"{family}, {count}: each chain's share for it is {shares.round(2)}", flush=True)


def doubt() -> None:
    """Default fits. The data are binary, or the second factor is just faint enough for doubt."""
    models = {
        "normal": _model("normal", 2, 1, _faint(0.053)),
        "Poisson": _model("poisson", 2, 1, _faint(0.024)),
        "Bernoulli": _model("bernoulli", 2, 1),
        "normal with a residual": _model("normal", 2, 1, _faint(0.22), residual=True),
    }
    for name, model in models.items():
        start = cpu_seconds()
        idata = model.fit(**QUIET)
        seconds, report = cpu_seconds() - start, stzoo.diagnose(idata)
        drawn = idata["posterior"]["n_factors"].to_numpy()
        shares = (drawn[:, :, None] == np.array(_COUNTS)).mean(axis=1)
        print(
            f"{name}: {seconds:.0f} CPU s; shares {shares.mean(axis=0).round(2)}, which differ "
            f"between chains by {np.ptp(shares, axis=0).max():.2f} at most; "
            f"ESS {report.table.loc['n_factors', 'ess_bulk']:.0f}. {report}",
            flush=True,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("clear", "doubt"):
        {"clear": clear, "doubt": doubt}[part]()
