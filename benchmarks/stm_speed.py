"""STM's collapsed sampler against the plain non-centred PyMC model under nutpie."""

import logging
from typing import Any

import networkx as nx
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import stzoo
from benchmarks.measure import cpu_seconds, data_folder
from stzoo.results.container import from_groups, posterior_of

SHARED = ["mu", "beta", "sigma2", "tau2", "rho", "phi"]


def rival(data: pd.DataFrame, graph: nx.Graph) -> pm.Model:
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


def least_ess(result: Any) -> tuple[float, float]:
    table = stzoo.diagnose(from_groups({"posterior": posterior_of(result)[SHARED]}, {})).table
    return table["ess_bulk"].min(), table["r_hat"].max()


def race(name: str, data: pd.DataFrame, graph: nx.Graph) -> None:
    """Both run on one core. Ours is timed whole; the rival without its compiling.

    With nutpie's default tuning the rival's chains often fail altogether, so it gets more.
    """
    model = stzoo.STM(data, graph)
    options: dict[str, Any] = {
        "progressbar": False,
        "compute_convergence_checks": False,
        "cores": 1,
    }
    model.fit(1, 0, 1, **options)  # fills Numba's cache
    marks = [cpu_seconds()]
    idata = model.fit(random_seed=1, **options)
    marks.append(cpu_seconds())
    compiled = nutpie.compile_pymc_model(rival(data, graph))
    marks.append(cpu_seconds())
    trace = nutpie.sample(
        compiled, draws=2000, tune=1000, chains=4, cores=1, seed=1, progress_bar=False
    )
    marks.append(cpu_seconds())
    ours_seconds, compiling, rival_seconds = np.diff(marks)
    (ours, our_r_hat), (theirs, their_r_hat) = least_ess(idata), least_ess(trace)
    sampling = idata["posterior"].attrs["sampling_time"]
    ratio = (ours / ours_seconds) / (theirs / rival_seconds)
    print(
        f"{name}: least ESS {ours:.0f} in {ours_seconds:.1f} CPU s ({sampling:.1f} s sampling; "
        f"R-hat {our_r_hat:.3f}) against {theirs:.0f} in {rival_seconds:.1f} s (R-hat "
        f"{their_r_hat:.3f}; {compiling:.0f} s more compiling). Ratio {ratio:.0f}, or "
        f"{ratio * ours_seconds / sampling:.0f} for sampling alone.",
        flush=True,
    )


def main() -> None:
    logging.disable(logging.WARNING)
    folder = data_folder("fertility")
    edges = nx.from_pandas_edgelist(pd.read_csv(folder / "portugal_adjacency.csv"))
    race("Portugal", pd.read_csv(folder / "portugal_1991_2000.csv"), edges)
    sweden = nx.from_pandas_edgelist(pd.read_csv(folder / "sweden_adjacency.csv"))
    sweden.add_node("Gotland")
    recent = pd.read_csv(folder / "sweden_1968_2015.csv").query("year > 2002")
    race("Sweden, 2003 to 2015", recent, sweden)
    race("Simulated, with its defaults", *stzoo.STM.simulate(28, 10, 7, random_seed=1)[:2])


if __name__ == "__main__":
    main()
