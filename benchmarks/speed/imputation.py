"""Imputation beside the paper's model in JAGS, by the median series' least ESS.

The series are 30 Spanish provinces without their first 12 years. It needs the program ``jags``.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import stzoo
from benchmarks.imputation_holdouts import wide
from benchmarks.measure import cpu_seconds
from benchmarks.speed.runs import Run, fitted, table_of

_CHAINS, _ITERATIONS, _HIDDEN, _TIMES = 2, 3000, 12, 22
# JAGS takes no partly missing multivariate node, so the covariance is split as in the paper.
_MODEL = """model {
  intercept ~ dnorm(1, 1); slope ~ dnorm(0, 0.25); curvature ~ dnorm(0, 0.25)
  rho ~ dbeta(1, 1); sigma2 ~ dgamma(0.5, 5)
  for (i in 1:n) {
    mu[i] <- intercept + slope * t[i] + curvature * t[i]^2
    for (j in 1:n) { S[i, j] <- sigma2 * rho^abs(i - j) }
  }
  Q <- inverse(S[(m + 1):n, (m + 1):n])
  y ~ dmnorm(mu[(m + 1):n], Q)
  B <- S[1:m, (m + 1):n] %*% Q
  C <- S[1:m, 1:m] - B %*% S[(m + 1):n, 1:m]
  gap ~ dmnorm.vcov(mu[1:m] + B %*% (y - mu[(m + 1):n]), (C + t(C)) / 2)
}"""
_NAMES = ("intercept", "slope", "curvature", "rho", "sigma2", "gap")


def _jags(y: np.ndarray, folder: Path) -> dict[str, np.ndarray]:
    """Each variable's draws on (chain, draw, entry)."""
    data = {"n": [_TIMES], "m": [_HIDDEN], "t": np.linspace(-1, 1, _TIMES), "y": y / y.mean()}
    lines = [f"{name} <- c({', '.join(map(str, x))})" for name, x in data.items()]
    (folder / "data.R").write_text("\n".join(lines))
    (folder / "model.bug").write_text(_MODEL)
    script = ["model in model.bug", "data in data.R", f"compile, nchains({_CHAINS})", "initialize"]
    script += ["update 1000", *(f"monitor {name}" for name in _NAMES)]
    (folder / "run.cmd").write_text("\n".join([*script, f"update {_ITERATIONS}", "coda *", ""]))
    subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
    labels = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
    chains = [np.loadtxt(folder / f"CODAchain{chain + 1}.txt")[:, 1] for chain in range(_CHAINS)]
    draws = np.reshape(chains, (_CHAINS, len(labels), -1)).swapaxes(1, 2)
    return {name: draws[..., [x.startswith(name) for x in labels]] for name in _NAMES}


def _table() -> pd.DataFrame:
    table = wide("population").loc[:, :2011].filter(regex=r"^ES\d{3}$", axis="index").dropna()[:30]
    table.iloc[:, :_HIDDEN] = np.nan
    return table


def _run(draws: dict[str, np.ndarray], seconds: float, waiting: float | None) -> Run:
    """`draws` are on (chain, draw, series, entry)."""
    table = table_of({x: (("chain", "draw", "series", f"of_{x}"), draws[x]) for x in draws})
    series = table.index.str.extract(r"\[(\d+)", expand=False)
    return Run(table, table["ess_bulk"].groupby(series).min().median(), seconds, waiting)


def ours() -> Run:
    posterior, *costs = fitted(stzoo.Imputation(table := _table(), parents={}, trend="quadratic"))
    shape = (4, posterior.sizes["draw"], len(table), -1)
    return _run({name: posterior[name].to_numpy().reshape(shape) for name in _NAMES}, *costs)


def rival() -> Run:
    if not shutil.which("jags"):
        sys.exit("Skipped: the program jags is absent.")
    series, start = _table().to_numpy()[:, _HIDDEN:], cpu_seconds()
    with tempfile.TemporaryDirectory() as folder:
        fits = [_jags(y, Path(folder)) for y in series]
    draws = {name: np.stack([fit[name] for fit in fits], axis=2) for name in _NAMES}
    return _run(draws, cpu_seconds() - start, None)
