"""STM on Portugal beside the plain non-centred PyMC model under nutpie, by the least ESS."""

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

import stzoo
from benchmarks.measure import data_folder
from benchmarks.speed.runs import Run, fitted, table_of, under_nutpie

SHARED = ["mu", "beta", "sigma2", "tau2", "rho", "phi"]


def _plain(data: pd.DataFrame, graph: nx.Graph) -> pm.Model:
    cells = data.set_index(["age_group", "year", "region"]).to_xarray()
    eta = stzoo.freeman_tukey(cells["births"], cells["women"]).to_numpy()
    strata, times, regions = eta.shape
    weights = nx.to_numpy_array(graph, cells["region"].to_numpy())
    scale = np.maximum(1, weights.sum(axis=1)) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * weights * scale)
    lags = np.subtract.outer(range(times), range(times))
    with pm.Model() as model:
        mu, beta = pm.Flat("mu", shape=strata), pm.Flat("beta", shape=strata)
        sigma2, tau2 = pm.InverseGamma("sigma2", 2, 0.01), pm.InverseGamma("tau2", 2, 0.01)
        rho, phi = pm.Uniform("rho", 1 / values[0], 1 / values[-1]), pm.Uniform("phi", -1, 1)
        steps = pt.where(np.arange(times) == 0, 1, pt.sqrt(1 - phi**2))
        over_time = (lags >= 0) * phi ** abs(lags) * steps
        z = pm.Normal("z", shape=(times, regions)) / pt.sqrt(1 - rho * values)
        alpha = pt.sqrt(tau2) * over_time @ z @ (scale[:, None] * vectors).T
        trend = mu[:, None, None] + beta[:, None, None] * np.arange(1, times + 1)[:, None]
        pm.Normal("eta", trend + alpha, pt.sqrt(sigma2), observed=eta)
    return model


def _portugal() -> tuple[pd.DataFrame, nx.Graph]:
    folder = data_folder("fertility")
    edges = nx.from_pandas_edgelist(pd.read_csv(folder / "portugal_adjacency.csv"))
    return pd.read_csv(folder / "portugal_1991_2000.csv"), edges


def _run(posterior: xr.Dataset, seconds: float, waiting: float) -> Run:
    table = table_of(posterior[SHARED].data_vars)
    return Run(table, table["ess_bulk"].min(), seconds, waiting)


def ours() -> Run:
    return _run(*fitted(stzoo.STM(*_portugal())))


def rival() -> Run:
    """With nutpie's default tuning its chains often fail altogether, so it gets more."""
    return _run(*under_nutpie(_plain(*_portugal()), draws=2000, tune=1000, chains=4))
