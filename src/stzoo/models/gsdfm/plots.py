"""GSDFM's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stzoo.inputs.sites import Sites
from stzoo.models.gsdfm.layout import Layout
from stzoo.models.gsdfm.prediction import NewSites
from stzoo.plotting.figures import ACCENT, INK, fan, finish, mark_times, panels

_ACROSS = 32  # points of a map's grid, along each side
_MARGIN = 0.08


def grid_over(layout: Layout) -> NewSites:
    """Places around the sites, row by row. Any site covariates are at their means."""
    known = layout.sites.unbroken()
    margin = _MARGIN * np.maximum(np.ptp(known, axis=0), np.ptp(known, axis=0).max() / 2)
    axes = np.linspace(known.min(axis=0) - margin, known.max(axis=0) + margin, _ACROSS).T
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    means: Any = (
        layout.array("site_covariates").mean(axis=0) if "site_covariates" in layout.inputs else []
    )
    sites = Sites(places, layout.sites.in_degrees)
    return NewSites(list(range(len(places))), sites, np.tile(means, (len(places), 1)))


def surfaces(
    layout: Layout, values: np.ndarray, titles: Sequence[Any], label: str, centred: bool
) -> Figure:
    """A map for each row of `values`, which are at the places of `grid_over`."""
    x, y = grid_over(layout).sites.coordinates.T.reshape(2, _ACROSS, _ACROSS)
    is_wide = np.ptp(x) > 1.5 * np.ptp(y)
    figure, axes = panels(titles, 3, (4.8 if is_wide and len(titles) < 3 else 3.7, 3.4))
    low, high = values.min(), values.max()
    norm = CenteredNorm(0, float(max(-low, high)) or 1) if centred else Normalize(low, high)
    in_degrees = layout.sites.in_degrees
    for ax, row in zip(axes, values, strict=True):
        row = row.reshape(x.shape)
        drawn = ax.pcolormesh(
            x, y, row, shading="gouraud", cmap="RdBu_r" if centred else "YlGnBu", norm=norm
        )
        if np.ptp(row) > 0:
            ax.clabel(ax.contour(x, y, row, 5, colors=INK, linewidths=0.4), fontsize=7)
        ax.plot(*layout.sites.unbroken().T, "o", ms=3.5, mfc="white", mec=INK, mew=0.7)
        ax.set_aspect(1 / np.cos(np.radians(y.mean())) if in_degrees else 1)
        if in_degrees and x.max() > 180:
            ax.locator_params("x", nbins=5)
            ax.xaxis.set_major_formatter(lambda lon, _: f"{lon - 360 * (lon > 180):g}")
        ax.set_xlabel("longitude" if in_degrees else "x", fontsize=9)
    axes[0].set_ylabel("latitude" if in_degrees else "y", fontsize=9)
    figure.colorbar(drawn, ax=axes, shrink=0.45 if is_wide else 0.7, label=label)
    return figure


def series(
    times: np.ndarray,
    draws: Sequence[xr.DataArray],
    titles: Sequence[Any],
    label: str,
    dots: Sequence[np.ndarray] = (),
) -> Figure:
    """A panel for each array of draws over time, with any observations."""
    figure, axes = panels(titles, 1, (9.0, 1.7), sharex=True)
    for at, (ax, array) in enumerate(zip(axes, draws, strict=True)):
        fan(ax, times, array.transpose(..., "time").to_numpy().reshape(-1, len(times)))
        ax.lines[0].set_linewidth(min(1.6, max(0.4, 250 / len(times))))
        if dots:
            ax.plot(times, dots[at], "o", color=INK, ms=1.8, label="observed")
        mark_times(ax, times, 10)
    return finish(figure, y_label=label)


def covariance(values: xr.DataArray, in_km: bool) -> Figure:
    """C(d, h) as a surface, as in the paper's Figure 1, and as a curve for each early lag."""
    titles = ["Covariance of theta, posterior median", "The same by distance, at the first lags"]
    figure, (left, right) = panels(titles, 2, (4.8, 3.2))
    distance, lag = values["distance"].to_numpy(), values["lag"].to_numpy()
    table = values.transpose("lag", "distance").to_numpy()
    drawn = left.pcolormesh(distance, lag, table, shading="nearest", cmap="YlGnBu")
    figure.colorbar(drawn, ax=left, shrink=0.8)
    left.yaxis.set_major_locator(MaxNLocator(integer=True))
    left.set_ylabel("lag, in time steps", fontsize=9)
    for steps, row, style in zip(lag, table, ("-", "--", "-.", ":"), strict=False):
        right.plot(distance, row, style, color=ACCENT, label=f"lag {steps}")
    return finish(figure, "distance, in km" if in_km else "distance")
