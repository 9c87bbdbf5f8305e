"""Panels drawn from the model, at sites scattered over the unit square."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from stzoo.models.gsdfm.drawing import continue_path, draw_field
from stzoo.models.gsdfm.reading import CELL
from stzoo.models.gsdfm.scales import Response
from stzoo.priors.parameter import NOT_NEGATIVE, POSITIVE, REAL, Parameter, Support
from stzoo.priors.resolve import numbers_for

_OF_A_FACTOR = {
    "gamma": Support(-1, 1, closed=True),
    "lambda": POSITIVE,
    "tau2": POSITIVE,
    "phi": POSITIVE,
    "zeta": REAL,
}
_SHARED = {
    "mu": REAL,
    "W": NOT_NEGATIVE,
    "sigma2": POSITIVE,
    "shape": POSITIVE,
    "smoothness": POSITIVE,
    "residual_tau2": POSITIVE,
    "residual_phi": POSITIVE,
}
_USUAL = {
    "lambda": 0.5,
    "tau2": 1.0,
    "phi": 0.15,
    "zeta": 0.0,
    "mu": 0.0,
    "sigma2": 0.25,
    "shape": 4.0,
    "residual_tau2": 0.5,
    "residual_phi": 0.2,
}
_SIZE = 5  # trials, or exposure


def simulate(
    shape: tuple[int, int],
    count: int,
    response: Response,
    kernel: str,
    common: bool,
    residual: bool,
    truth: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, pd.DataFrame, xr.Dataset]:
    (times, sites), family = shape, response.family
    parameters = {
        name: Parameter(name, "", 0.0, x, "factor", count) for name, x in _OF_A_FACTOR.items()
    }
    parameters |= {name: Parameter(name, "", 0.0, x) for name, x in _SHARED.items()}
    usual = _USUAL | {
        "gamma": np.linspace(0.8, 0.4, count).tolist(),
        "W": 0.05 * common,
        "smoothness": 1.0,
    }
    value = numbers_for(parameters, usual, truth)
    own = {name: np.broadcast_to(value[name], count).copy() for name in _OF_A_FACTOR}
    places = rng.random((sites, 2))
    fields = [
        draw_field(kernel, cdist(places, places), tau2, phi, value["smoothness"], rng)
        for tau2, phi in zip(own["tau2"], own["phi"], strict=True)
    ]
    loadings = own["zeta"] + np.reshape(fields, (count, sites)).T
    factors = continue_path(rng.standard_normal(count), own["gamma"], own["lambda"], times, rng)
    theta = factors @ loadings.T + continue_path(np.array([value["mu"]]), 1, value["W"], times, rng)
    if residual:
        of_residual = value["residual_tau2"], value["residual_phi"], value["smoothness"]
        theta += draw_field(kernel, cdist(places, places), *of_residual, rng, times).T
    keyword = {"binomial": "trials", "poisson": "exposure"}.get(family)
    dispersion = "shape" if family == "gamma" else "sigma2"
    mean, y = response.observe(theta, _SIZE if keyword else 1, value[dispersion], rng)

    labels = [f"S{s + 1:0{len(str(sites))}}" for s in range(sites)]
    coords = {
        "time": pd.date_range("2001-01-01", periods=times),
        "site": labels,
        "factor": range(1, count + 1),
    }
    table = (
        xr.DataArray(y, {dim: coords[dim] for dim in CELL}, CELL)
        .to_dataframe("value")
        .reset_index()
    )
    data = table.rename(columns={"time": "date", "site": "station"}).assign(
        **{keyword: _SIZE} if keyword else {}
    )
    known: dict[str, Any] = {name: ("factor", x) for name, x in own.items()}
    known |= {"theta": (CELL, theta), "mean": (CELL, mean), "n_factors": count, "mu": value["mu"]}
    known |= {"factors": (("time", "factor"), factors), "loadings": (("site", "factor"), loadings)}
    known |= {dispersion: value[dispersion]} if response.has_noise or family == "gamma" else {}
    known |= {name: value[name] for name in ("residual_tau2", "residual_phi") if residual}
    coordinates = pd.DataFrame({"station": labels, "x": places[:, 0], "y": places[:, 1]})
    return data, coordinates, xr.Dataset(known, coords)
