"""Loadings and means, kriged over the whole map and drawn."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from stzoo.models.gsdfm import plots, prediction, residuals
from stzoo.models.gsdfm.alignment import align
from stzoo.models.gsdfm.layout import Layout
from stzoo.plotting.maps import times_to_map
from stzoo.results.draws import thin

_MAPPED = 160  # draws that a map averages


def of_loadings(layout: Layout, posterior: xr.Dataset, draws: xr.Dataset, count: int) -> Figure:
    """`draws` are those with `count` factors, on the dim ``sample``."""
    draws = draws.isel(sample=slice(None, None, -(-draws.sizes["sample"] // _MAPPED)))
    posterior = posterior.sel(chain=draws["chain"], draw=draws["draw"])
    values = {str(name): x.transpose("sample", ...).to_numpy() for name, x in posterior.items()}
    kriged = prediction.kriged(layout, values, plots.grid_over(layout), None)["loadings"]
    aligned = align(draws.assign(kriged=(("sample", "place", "factor"), kriged)), count)
    means = aligned["kriged"].mean("sample").transpose("factor", ...).to_numpy()
    titles = [f"Loadings of factor {j + 1} of {count}" for j in range(count)]
    return plots.surfaces(layout, means, titles, "posterior mean", centred=True)


def of_the_mean(layout: Layout, posterior: xr.Dataset, time: Any) -> Figure:
    """A covariate is at its mean over the sites."""
    shown, grid = times_to_map(layout.axis, time), plots.grid_over(layout)
    at = list(shown)
    thinned = thin(residuals.by_reference(posterior), -(-_MAPPED // posterior.sizes["chain"]), 1)
    values = prediction.values_of(thinned.isel(time=at, missing_dims="ignore"))
    typical = np.repeat(layout.design[at].mean(axis=1, keepdims=True), len(grid.labels), axis=1)
    theta = prediction.theta_of(
        layout, values | prediction.kriged(layout, values, grid, None), typical
    )
    if layout.has_residual:
        known, rng = prediction.fitted_residuals(layout, values, at), np.random.default_rng(0)
        theta += list(residuals.kriged(layout, values, known, grid.sites, rng, jointly=False))
    means = layout.response.mean(theta, prediction.dispersion_of(values)).mean(axis=0)
    label = "kriged mean" if layout.has_residual else "mean, at the kriged loadings"
    return plots.surfaces(layout, means, list(shown.values()), label, centred=False)
