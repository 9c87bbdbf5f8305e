"""Draws of the factors brought to one order, sign and scale, so that they can be averaged."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

_ROUNDS = 3


def align(draws: xr.Dataset, count: int) -> xr.Dataset:
    """`draws` is on a dim ``sample``, and all have `count` factors.

    Loadings get a root mean square of 1 and a mean that is not negative, and factors are ordered
    by their variance. Each draw's are matched to the mean's by how alike their parts of theta are.
    """
    draws = draws.isel(factor=slice(count)).transpose("sample", ..., "factor")
    factors, loadings = draws["factors"].to_numpy(), draws["loadings"].to_numpy()
    scale = np.sqrt((loadings**2).mean(axis=1))
    order = np.tile(np.arange(count), (len(scale), 1))
    paths, unit = factors * scale[:, None], loadings / scale[:, None]
    mean_path, mean_unit, sign = paths[-1], unit[-1], np.ones(scale.shape)
    for _ in range(_ROUNDS):
        of_paths, of_units = mean_path.T @ paths, mean_unit.T @ unit
        for draw, alike in enumerate(of_paths * of_units):
            order[draw] = linear_sum_assignment(alike, maximize=True)[1]
        sign = np.where(np.take_along_axis(of_units, order[..., None], 2)[..., 0] < 0, -1.0, 1.0)
        mean_path, mean_unit = (
            (np.take_along_axis(x, order[:, None], 2) * sign[:, None]).mean(axis=0)
            for x in (paths, unit)
        )
    rank = np.argsort(-mean_path.var(axis=0), kind="stable")
    sign = (sign * np.where(mean_unit.mean(axis=0) < 0, -1, 1))[:, rank]
    slot = xr.DataArray(order[:, rank], dims=("sample", "factor"))
    times = xr.DataArray(sign * np.take_along_axis(scale, slot.to_numpy(), 1), dims=slot.dims)
    aligned = draws.drop_vars("factor").isel(factor=slot)
    powers = {"factors": 1, "loadings": -1, "kriged": -1, "zeta": -1, "lambda": 2, "tau2": -2}
    scaled = {
        name: aligned[name] * times**power for name, power in powers.items() if name in aligned
    }
    return aligned.assign(scaled).assign_coords(factor=range(1, count + 1))
