"""Imputation beside the paper's one-series model in JAGS, and its cost as the table grows.

``rival`` needs the program ``jags``. ``europe`` fits a whole table with the default settings.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import stzoo
from benchmarks.imputation_holdouts import wide
from benchmarks.measure import cpu_seconds, data_folder, peak_gigabytes

_QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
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


def _rates(name: str, draws: dict[str, np.ndarray], seconds: float) -> pd.Series:
    """`draws` are on (chain, draw, series, entry). Of the median series, its least ESS a second."""
    arrays = {key: (("chain", "draw", "series", f"of_{key}"), x) for key, x in draws.items()}
    ess = az.ess(xr.Dataset(arrays))
    least = pd.DataFrame({key: ess[key].min(f"of_{key}") for key in draws})
    medians = pd.Series({"all": least.min(axis="columns").median(), "gaps": least["gap"].median()})
    print(
        f"{name}: {seconds:.1f} CPU s; least ESS of the median series {medians.round().to_dict()}"
    )
    return medians / seconds


def rival() -> None:
    """30 Spanish provinces without their first 12 years, as in the paper's example."""
    if not shutil.which("jags"):
        sys.exit("Skipped: the program jags is absent.")
    table = wide("population").loc[:, :2011].filter(regex=r"^ES\d{3}$", axis="index").dropna()[:30]
    table.iloc[:, :_HIDDEN] = np.nan
    model = stzoo.Imputation(table, parents={}, trend="quadratic")
    model.fit(2, 2, 1, **_QUIET)  # loads the kernels
    start = cpu_seconds()
    posterior = model.fit(**_QUIET)["posterior"]
    seconds, shape = cpu_seconds() - start, (4, posterior.sizes["draw"], len(table), -1)
    ours = {name: posterior[name].to_numpy().reshape(shape) for name in _NAMES}
    rates, start = _rates("stzoo", ours, seconds), cpu_seconds()
    with tempfile.TemporaryDirectory() as folder:
        fits = [_jags(y, Path(folder)) for y in table.to_numpy()[:, _HIDDEN:]]
    theirs = {name: np.stack([fit[name] for fit in fits], axis=2) for name in _NAMES}
    print("ratios:", (rates / _rates("JAGS", theirs, cpu_seconds() - start)).round().to_dict())
    apart = (ours["gap"].mean((0, 1)) - theirs["gap"].mean((0, 1))) / ours["gap"].std((0, 1))
    print(f"the gaps' means differ by {abs(apart).mean():.3f} of their sd on average")


def growth() -> None:
    for children in (3, 30):
        data, _, _ = stzoo.Imputation.simulate(1, (children, 5, 10), random_seed=0)
        start = cpu_seconds()
        model = stzoo.Imputation(data)
        model.complete(model.fit(200, 100, 1, **_QUIET))
        print(f"{data['geo'].nunique():,} series: {cpu_seconds() - start:.1f} CPU s", flush=True)


def europe(name: str = "population") -> None:
    model = stzoo.Imputation(data_folder("nuts") / f"{name}.csv")
    idata = model.fit(**_QUIET)
    print(stzoo.diagnose(idata), model.complete(idata)["source"].value_counts(), sep="\n")
    print(f"{cpu_seconds():.0f} CPU s; {peak_gigabytes():.2f} GB in the largest process")


if __name__ == "__main__":
    for name, *arguments in [sys.argv[1:]] if sys.argv[1:] else [["europe"], ["rival"], ["growth"]]:
        {"europe": europe, "rival": rival, "growth": growth}[name](*arguments)
