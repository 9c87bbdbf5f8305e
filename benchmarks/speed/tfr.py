"""TFR on WPP 2019 beside a plain non-centred PyMC model under nutpie, by the least ESS.

The rival has Phase II alone, and is written apart from the package.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import stzoo
from benchmarks.measure import data_folder
from benchmarks.speed.runs import Run, fitted, table_of, under_nutpie
from stzoo.models.registry import records_of

SHARED = ["chi", "psi", "delta", "Delta4", "delta4", "a", "b", "S", "sigma0", "c1975"]
SHARED += ["m_tau", "s_tau", "alpha_share"]


def _plain(rates: pd.DataFrame, phases: pd.DataFrame) -> pm.Model:
    wide = rates.pivot(index="country", columns="period", values="tfr").loc[phases.index]
    series, count = wide.to_numpy(), len(wide)
    tau, lam = (wide.columns.get_indexer(phases[f"phase{n}_start"]) for n in (2, 3))
    times = np.arange(series.shape[1] - 1)
    c, t = np.nonzero((times >= tau[:, None]) & ((times < lam[:, None]) | (lam[:, None] < 0)))
    f, first, early = series[c, t], t == tau[c], np.flatnonzero(tau < 0)

    def sd(name: str, rate: float, dims: str | None = None) -> Any:
        precision = pm.Gamma(f"{name}_precision", 1, rate, dims=dims)
        return pm.Deterministic(name, precision**-0.5, dims=dims)

    def logistic(name: str, mean: Any, spread: Any) -> Any:
        return pt.sigmoid(mean + spread * pm.Normal(name, shape=count))

    with pm.Model(coords={"component": [1, 2, 3]}) as model:
        d = 0.25 + 2.25 * logistic("z_d", pm.Normal("chi", -1.5, 0.6), sd("psi", 0.36))
        end = 1 + 1.5 * logistic("z_end", pm.Normal("Delta4", 0.3, 0.8), sd("delta4", 0.64))
        alpha = pm.Normal("alpha", [-1, 0.5, 1.5], 1, dims="component")
        pm.Deterministic("alpha_share", pt.special.softmax(alpha, axis=0), dims="component")
        gamma = alpha + sd("delta", 1, "component") * pm.Normal("z_gamma", shape=(count, 3))
        start = pt.as_tensor(series[np.arange(count), tau])
        start = start[early].set(pm.Uniform("U", 5.5, 8.8, shape=len(early)))
        widths = (start - end)[:, None] * pt.special.softmax(gamma, axis=1) / (2 * np.log(9))
        g = pt.sigmoid((f - end[c]) / widths[c, 2] - np.log(9))
        g -= pt.sigmoid((f - start[c]) / widths[c, 0] + np.log(9))
        above = f - pm.Uniform("S", 3.5, 6.5)
        slope = pt.where(above > 0, pm.Uniform("a", 0, 0.2), -pm.Uniform("b", 0, 0.2))
        noise = pt.maximum(0.04, pm.Uniform("sigma0", 0.01, 0.6) - slope * above)
        noise *= pt.where(wide.columns[t] < "1975", pm.Uniform("c1975", 0.8, 2), 1)
        mean = f - pt.maximum(d[c] * g, 0) * (f > 1) + first * pm.Normal("m_tau", -0.25, 0.4)
        pm.Normal("y", mean, pt.where(first, sd("s_tau", 0.16), noise), observed=series[c, t + 1])
    return model


def _rates() -> pd.DataFrame:
    return pd.read_csv(data_folder("tfr") / "wpp2019_tfr.csv")


def _run(posterior: xr.Dataset, seconds: float, waiting: float) -> Run:
    table = table_of(posterior[SHARED].data_vars)
    return Run(table, table["ess_bulk"].min(), seconds, waiting)


def ours() -> Run:
    posterior, *costs = fitted(model := stzoo.TFR(_rates()))
    return _run(records_of(model).sampling.identified(posterior), *costs)


def rival(seed: int = 1) -> Run:
    plain = _plain(_rates(), stzoo.TFR(_rates()).phases)
    return _run(*under_nutpie(plain, draws=1000, chains=4, seed=seed))
