"""Trends by stratum, and maps of the field."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from stzoo.models.stm.layout import Layout
from stzoo.plotting.figures import INK, MUTED, fan, finish, mark_times, panels
from stzoo.plotting.maps import RegionMap, maps
from stzoo.results.draws import SAMPLE_DIMS


def trends(
    layout: Layout,
    predicted: xr.Dataset,
    times: np.ndarray,
    regions: Sequence[int] | None,
    unit: str,
) -> Figure:
    """Predictive bands of one region's series a panel, or of the mean over the observed regions."""
    name = "rate" if "rate" in predicted else "eta"
    observed = layout.eta
    if name == "rate":
        observed = 1000 * layout.array("birth_count") / layout.array("women")
    strata, labels = layout.array("stratum"), layout.array("region")
    places: Sequence[int | None] = (None,) if regions is None else regions
    chosen = [(g, s) for s in places for g in range(len(strata))]
    titles = [
        f"{'All regions' if s is None else labels[s]}" + f", {strata[g]}" * (len(strata) > 1)
        for g, s in chosen
    ]
    figure, axes = panels(titles, columns=4 if len(titles) > 6 else 3, size=(2.9, 2.3))
    draws = predicted[name].to_numpy()
    draws = draws.reshape(-1, *draws.shape[2:])
    for ax, (g, s) in zip(axes, chosen, strict=True):
        shown = np.flatnonzero(layout.observed[g].any(axis=0)) if s is None else np.array([s])
        # A mean over fewer regions would not be comparable, so such a time gets no dot.
        dots = (
            observed[g][:, shown].mean(axis=1) if len(shown) else np.full(layout.shape[1], np.nan)
        )
        ax.plot(times[: len(dots)], dots, "o", color=INK, ms=3, label="observed")
        fan(ax, times, draws[:, g][..., shown if len(shown) else slice(None)].mean(axis=-1))
        if len(times) > len(dots):
            ax.axvline(times[len(dots) - 1], color=MUTED, lw=0.8, ls=":", label="end of data")
        mark_times(ax, times)
    return finish(figure, y_label=unit)


def field_maps(
    posterior: xr.Dataset, times: Mapping[int, str], strata: Sequence[int] | None, shapes: RegionMap
) -> Figure:
    """alpha plus any delta, of these `strata` or else on average over all.

    Their level trades against mu, so each map shows them less their mean over the regions.
    """
    names = [name for name in ("alpha", "delta") if name in posterior]
    means = posterior[names].isel(time=list(times)).mean(SAMPLE_DIMS)
    total, titles = means.to_dataarray().sum("variable"), list(times.values())
    if strata is not None:
        total = total.isel(stratum=list(strata))
        titles = [f"{g}, {time}" for g in total["stratum"].to_numpy() for time in titles]
    elif "stratum" in total.dims:
        total = total.mean("stratum")
    contrast = (total - total.mean("region")).transpose(..., "time", "region").to_numpy()
    label = f"{' + '.join(names)} less its mean over regions"
    return maps(contrast.reshape(len(titles), -1), shapes, titles, label)
