"""STM on real counts: convergence, speed beside an earlier commit, hidden cells, and size.

    python -m benchmarks.stm_counts [defaults] [speed] [hidden] [ratios] [size]

Every fit has default settings, but for one core. The ESS is the least bulk ESS over the scalars and
the coefficients, and a fit is charged all of `fit`'s CPU time.
"""

import json
import logging
import sys
import warnings
from functools import partial
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import stzoo
from benchmarks.commits import ROOT, run_with, source_of
from benchmarks.count_data import PANELS, Panel
from benchmarks.measure import cpu_seconds, data_folder, in_a_new_process

EARLIER, SEEDS = "3b40c6f", (1, 2, 3)
_MEAN_COUNT = 10  # in the simulated panels
_SETTINGS: dict[str, Any] = {"progressbar": False, "cores": 1}
_SCALARS = ["mu", "beta", "effect", "sigma2", "tau2", "rho", "phi"]
#: Those of CARBayesST's vignette, with their 95% intervals.
_RISK_RATIOS = {"jsa": (1.070, 1.059, 1.080), "price": (0.823, 0.790, 0.857)}
_RISK_RATIOS["pm10"] = 1.034, 1.022, 1.046


def declared(panel: Panel, **changes: Any) -> stzoo.STM:
    return stzoo.STM(panel.table, panel.graph, **panel.keywords | changes)


def timed_fit(model: stzoo.STM, seed: int) -> dict[str, Any]:
    model.fit(2, 2, chains=1, **_SETTINGS)  # loads the kernels
    start = cpu_seconds()
    idata = model.fit(random_seed=seed, **_SETTINGS)
    seconds, diagnosis, posterior = cpu_seconds() - start, stzoo.diagnose(idata), idata["posterior"]
    ess = az.ess(posterior, var_names=[name for name in _SCALARS if name in posterior])
    return {
        "draws": posterior.sizes["draw"],
        "seconds": seconds,
        "ok": bool(diagnosis.ok),
        "r_hat": float(diagnosis.table["r_hat"].max()),
        "least_of_all": float(diagnosis.table[["ess_bulk", "ess_tail"]].min(axis=None)),
        "ess": min(float(ess[name].min()) for name in ess.data_vars),
    }


def defaults() -> pd.DataFrame:
    rows = {(x, seed): timed_fit(declared(PANELS[x]()), seed) for x in PANELS for seed in SEEDS}
    return pd.DataFrame.from_dict(rows, orient="index")


def as_births(name: str, seed: int) -> None:
    """Print a fit's measures, under the names that the earlier commit knows."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    table, graph, keywords = PANELS[name]()
    # Any exposure is a number of women, in some unit. That commit wants more of them than births.
    women = 1e7 * table[keywords.pop("expected", None) or keywords.pop("exposure")]
    columns = {"births": keywords.pop("value"), "women": "women", "group": None}
    model = stzoo.STM(table.assign(women=women.round()), graph, **keywords | columns)
    print(json.dumps([timed_fit(model, seed)]))


def speed() -> pd.DataFrame:
    code = "from benchmarks.stm_counts import as_births; as_births({!r}, {})"
    with source_of(EARLIER) as then:
        runs = pd.DataFrame(
            row | {"data": name, "side": side}
            for name in ("admissions", "ohio", "influenza")
            for seed in SEEDS
            for side, source in ((EARLIER, then), ("now", ROOT / "src"))
            for row in run_with(source, code.format(name, seed))
        )
    means = runs.groupby(["data", "side"]).mean()
    means["ess a second"] = rates = means["ess"] / means["seconds"]
    return means.assign(ratio=rates / rates.xs(EARLIER, level="side"))


def _with_a_tenth_hidden(panel: Panel, rng: np.random.Generator) -> dict[str, Any]:
    """The rival draws each count at its own region's average risk, in its own stratum."""
    table, keywords = panel.table.reset_index(drop=True), panel.keywords
    size = next(keywords[x] for x in ("expected", "exposure", "trials") if x in keywords)
    value, is_hidden = keywords["value"], rng.permutation(len(table)) < len(table) // 10
    model = declared(panel._replace(table=table.assign(**{value: table[value].mask(is_hidden)})))
    idata, hidden = model.fit(random_seed=rng, **_SETTINGS), table[is_hidden]
    series = [keywords["region"], *(keywords.get("group") or ())]
    cell = [*series, keywords.get("time", "year")]
    places = pd.MultiIndex.from_frame(model.risk(idata)[cell]).get_indexer(
        pd.MultiIndex.from_frame(hidden[cell])
    )
    drawn = model.predict(idata, draws=500, random_seed=rng)["y"]
    in_rows = drawn.transpose("chain", "draw", "region", "time", "stratum").to_numpy()
    ours = in_rows.reshape(*drawn.shape[:2], -1)[..., places]
    totals = table[[value, size]].mask(pd.Series(is_hidden), axis=0)
    totals = totals.groupby([table[x] for x in series]).transform("sum")[is_hidden]
    risk = (totals[value] / totals[size]).fillna(table[value].sum() / table[size].sum())
    if "trials" in keywords:
        naive = rng.binomial(hidden[size], risk, ours.shape)
    else:
        naive = rng.poisson(hidden[size] * risk, ours.shape)
    row = {"cells": len(hidden), "ok": stzoo.diagnose(idata).ok}
    truth = xr.DataArray(hidden[value].to_numpy(), dims="cell")
    for name, draws in (("STM", ours), ("own average", naive)):
        cells = stzoo.score(xr.DataArray(draws, dims=["chain", "draw", "cell"]), truth).cells
        row |= {
            f"{name}, covers": cells["coverage95"].mean(),
            f"{name}, CRPS": cells["CRPS"].mean(),
        }
    return row


def hidden() -> pd.DataFrame:
    rows = {
        (name, seed): _with_a_tenth_hidden(PANELS[name](), np.random.default_rng(seed))
        for name in ("admissions", "sales", "ohio", "ohio_strata", "influenza")
        for seed in SEEDS
    }
    runs = pd.DataFrame.from_dict(rows, orient="index").groupby(level=0, sort=False)
    return runs.mean().assign(**{"least cover": runs["STM, covers"].min()})


def ratios() -> pd.DataFrame:
    """With CARBayesST's priors, and with its first time or a stationary one."""
    priors = {"sigma2": 0, "phi": "Uniform(lower=0, upper=1)"}
    tables = {"CARBayesST": pd.DataFrame(_RISK_RATIOS, ["mean", "lower", "upper"]).T}
    for structure, scale in (("from_zero", "omega2"), ("full", "tau2")):
        form = {"spatial": "leroux", "trend": "none", "structure": structure}
        own = priors | {scale: "InverseGamma(alpha=1, beta=0.01)"}
        model = declared(PANELS["admissions"](), **form, priors=own)
        idata = model.fit(random_seed=1, **_SETTINGS)
        tables[structure] = model.effects(idata).assign(ok=stzoo.diagnose(idata).ok)
    return pd.concat(tables)


def _simulated_fit(regions: int) -> dict[str, Any]:
    data, graph, _ = stzoo.STM.simulate(regions, 20, 1, family="poisson", random_seed=1)
    kept = _MEAN_COUNT / data["births"].mean()  # a Poisson count stays one when it is thinned
    cases = np.random.default_rng(1).binomial(data["births"].astype(int), kept)
    data = data.assign(births=cases, expected=kept * data["expected"])
    model = stzoo.STM(data, graph, value="births", family="poisson", expected="expected")
    return timed_fit(model, 1)


def size() -> pd.DataFrame:
    runs = {x: in_a_new_process(partial(_simulated_fit, x)) for x in (300, 1000, 3000)}
    rows = {regions: row | {"peak GB": peak} for regions, (row, peak) in runs.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    data_folder("counts")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", stzoo.ConvergenceWarning)  # the tables say so
    parts = {part.__name__: part for part in (defaults, speed, hidden, ratios, size)}
    for name in sys.argv[1:] or parts:
        print(name, parts[name]().round(3).to_string(), sep="\n", flush=True)
