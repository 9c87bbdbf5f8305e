"""Panels drawn from the model. Symbols are those of `stzoo.STM`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

from stzoo.inputs.cells import CELL
from stzoo.models.common.lattice import FIRST_YEAR, lattice
from stzoo.models.common.rates import inverse_freeman_tukey
from stzoo.models.stm.car import CAR
from stzoo.models.stm.distributions import Field, Level
from stzoo.models.stm.layout import Layout, trend
from stzoo.models.stm.parameters import BY_STRATUM, TRENDS, Form, parameters_for
from stzoo.models.stm.prediction import draw_counts
from stzoo.priors.parameter import NOT_NEGATIVE
from stzoo.priors.resolve import numbers_for
from stzoo.samplers.kernels.stm import field

_NORMAL = {"mu": 12.0, "beta": -0.1, "sigma2": 0.3, "tau2": 1.0, "tau2_time": 0.2, "omega2": 0.3}
_NORMAL |= {"omega2_level": 0.01, "omega2_slope": 0.01, "tau2_stratum": 0.5}
_COUNTS = {"mu": -3.0, "beta": -0.02, "sigma2": 0.005, "tau2": 0.05, "tau2_time": 0.01}
_COUNTS |= {"omega2": 0.01, "omega2_level": 0.001, "omega2_slope": 0.0005, "tau2_stratum": 0.02}
_CORRELATIONS = {"rho": 0.9, "phi": 0.8, "rho_stratum": 0.7, "phi_stratum": 0.9, "damping": 0.8}


def simulate(
    shape: tuple[int, int, int],
    structure: str,
    family: str,
    spatial: str,
    form: Form,
    truth: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
    """Regions lie on a square lattice."""
    strata, times, regions = shape
    labels, ends, graph = lattice(regions)
    coords: dict[str, Any] = {
        "stratum": [f"G{g + 1:0{len(str(strata))}}" for g in range(strata)],
        "time": np.arange(times) + FIRST_YEAR,
        "region": labels,
    }
    edges = {"ends": (("edge", "end"), ends), "weight": ("edge", np.ones(len(ends)))}
    layout = Layout(xr.Dataset(edges, coords), structure, family, form=form, spatial=spatial)
    known = _truth(layout, truth)
    known["alpha"] = (CELL[1:], _draw_alpha(layout, known, rng))
    if form.has_level:
        level = Level(*(known[name].item() for name in TRENDS[form.trend].parameters))
        known["level"] = (CELL[:2], level.after(np.zeros((strata, 0)), times, rng))
    if form.by_stratum:
        scalars = (known[name].item() if name in known else 0.0 for name in BY_STRATUM)
        own = Field(field.SEPARABLE, layout.graph, *scalars)
        known["delta"] = (CELL, [own.draw(times, rng) for _ in range(strata)])

    values = {name: known[name].to_numpy() for name in known}
    mean = trend(values, np.arange(1, times + 1), np.zeros((0, *shape))) + values["alpha"]
    response = rng.normal(mean + values.get("delta", 0), np.sqrt(values["sigma2"]))
    women = np.broadcast_to(rng.integers(5_000, 50_000, regions), shape)
    if form.sampling_error:
        women = (women * rng.uniform(0.75, 1.25, (strata, 1, regions))).astype(int)
        response = rng.normal(response, np.sqrt(1000 / women))
    if layout.has_counts:
        known[layout.predictor] = (CELL, response)
        births = draw_counts(family, response, women, rng)[1]
        columns = {"births": births.astype(int), "women": women}
        if family == "poisson":
            columns["expected"] = women * np.exp(values["mu"])[:, None, None]
    else:
        births = inverse_freeman_tukey(response, women)
        columns = {"births": births.round().astype(int), "women": women, "value": response}
        columns |= {"standard_error": np.sqrt(1000 / women)} if form.sampling_error else {}
    table = xr.Dataset({name: (CELL, x) for name, x in columns.items()}, coords).to_dataframe()
    data = table.reset_index().rename(columns={"stratum": "age_group", "time": "year"})
    return data, graph, known


def _truth(layout: Layout, given: Mapping[str, Any]) -> xr.Dataset:
    parameters = parameters_for(layout.structure, layout.form, layout.sizes, layout.graph)
    if layout.form.sampling_error or layout.has_counts:
        parameters["sigma2"] = replace(parameters["sigma2"], support=NOT_NEGATIVE)
    usual: dict[str, Any] = (_COUNTS if layout.has_counts else _NORMAL) | _CORRELATIONS
    usual["mu"] = (usual["mu"] * np.linspace(1, 1.3, layout.shape[0])).tolist()
    values = numbers_for(parameters, usual, given)
    variables = {
        name: (p.dim, np.broadcast_to(values[name], p.size).copy()) if p.dim else values[name]
        for name, p in parameters.items()
    }
    return xr.Dataset(variables, layout.inputs.coords)


def _draw_alpha(layout: Layout, known: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    _, times, regions = layout.shape
    value: dict[Any, Any] = {name: known[name].to_numpy() for name in known}
    scale = value.get("tau2", value.get("omega2", 0))
    rho, phi = value.get("rho", 0), value.get("phi", 0)
    if layout.kind == field.NONE:
        return np.zeros((times, regions))
    if layout.kind != field.ADDITIVE:
        return Field(layout.kind, layout.car, scale, rho, phi).draw(times, rng)
    u = Field(field.SEPARABLE, layout.car, scale, rho, 0).draw(1, rng)
    return u + Field(field.SEPARABLE, CAR.islands(1), value["tau2_time"], 0, phi).draw(times, rng)
