"""The look that all plots share, and the plots that every model has."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stzoo.errors import InputError
from stzoo.priors.families import is_improper
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.variables import draw_prior
from stzoo.results.draws import few, flatten
from stzoo.results.partitions import count_probabilities

INK, ACCENT, MUTED = "#222222", "#1f66a8", "#8a8a8a"
_PRIOR_DRAWS = 400_000


def panels(
    titles: Sequence[object], columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, list[Any]]:
    """A grid with one titled panel each. `size` is a panel's, in inches."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    extent = (max(size[0] * columns, 6.4), max(size[1] * rows, 3.2) + 0.7)
    figure, grid = plt.subplots(
        rows, columns, figsize=extent, squeeze=False, layout="constrained", **shared
    )
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    axes = list(grid.flat[: len(titles)])
    room = int(11.5 * extent[0] / columns)  # characters
    for ax, title in zip(axes, map(str, titles), strict=True):
        shown = title if len(title) <= room else title[: room - 1] + "\N{HORIZONTAL ELLIPSIS}"
        ax.set_title(shown, loc="left", fontsize=10, parse_math=False)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8, color=MUTED)
    return figure, axes


def finish(figure: Figure, x_label: str = "", y_label: str = "") -> Figure:
    """Label the whole grid, with one legend for all of its panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = min(len(entries), int(figure.get_figwidth() / 1.6))
    style: dict[str, Any] = {"loc": "outside upper right", "frameon": False, "fontsize": 9}
    figure.legend(list(entries.values()), list(entries), ncols=columns, **style)
    for put, label in ((figure.supxlabel, x_label), (figure.supylabel, y_label)):
        if label:
            put(label, fontsize=10, parse_math=False)
    return figure


def fan(ax: Any, x: np.ndarray, draws: np.ndarray) -> None:
    """The median and the equal-tailed 80% and 95% intervals of draws on (draw, x)."""
    low95, low80, median, high80, high95 = np.quantile(draws, [0.025, 0.1, 0.5, 0.9, 0.975], axis=0)
    if len(x) == 1:  # a band would have no width
        ax.plot(x, median, "_", color=ACCENT, ms=24, mew=1.6, label="median")
        ax.vlines(x, low80, high80, "#9fc2e2", lw=12, zorder=0.6, label="central 80%")
        ax.vlines(x, low95, high95, "#d7e6f4", lw=12, zorder=0.5, label="central 95%")
        return
    ax.plot(x, median, color=ACCENT, lw=1.6, label="median")
    ax.fill_between(x, low80, high80, color="#9fc2e2", lw=0, zorder=0.6, label="central 80%")
    ax.fill_between(x, low95, high95, color="#d7e6f4", lw=0, zorder=0.5, label="central 95%")


def mark_times(ax: Any, times: np.ndarray, most: int = 4) -> None:
    """Ticks for an x axis of dates or of whole numbers, at about `most` of them."""
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.xaxis.get_offset_text().set_fontsize(8)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True))


def cluster_colour(cluster: int) -> tuple[float, ...]:
    """Ten strong colours, then their pale forms, then again."""
    return tuple(plt.get_cmap("tab20")(2 * (cluster % 10) + cluster // 10 % 2))


def count_bars(counts: xr.DataArray, label: str) -> Figure:
    """The posterior of a whole number, with each chain's own estimate."""
    figure, (ax,) = panels([f"Posterior of the {label}"], 1, (6.4, 3.0))
    shares = count_probabilities(counts)
    ax.bar(shares.index, shares, color="#9fc2e2", label="all chains")
    for chain in counts.transpose("chain", ...):
        own = count_probabilities(chain).reindex(shares.index, fill_value=0.0)
        ax.plot(own, "o", color=INK, ms=3, label="each chain")
    ax.set_xlim(shares.index[0] - 1.5, shares.index[-1] + 1.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(figure, label, "probability")


def priors_over_posteriors(
    posterior: xr.Dataset, priors: Mapping[str, Declared], parameters: Mapping[str, Parameter]
) -> Figure:
    """A histogram of each sampled parameter that has few entries, under its prior's density."""
    names = [name for name in priors if name in few(posterior)]
    if not names:
        raise InputError(
            "Every parameter that all places share is fixed, so there is no prior to plot."
        )
    labels, draws = flatten(posterior[names])
    figure, axes = panels(list(labels.index), columns=4, size=(2.6, 1.6))
    rng = np.random.default_rng(0)  # these draws only trace a density
    for name in names:
        entries = np.flatnonzero(labels["variable"] == name)
        prior = None
        if not is_improper(priors[name]):
            prior = draw_prior(parameters[name], priors[name], _PRIOR_DRAWS, rng)
        for column, entry in enumerate(entries):
            column_draws = None if prior is None else prior[:, column]
            _prior_over_posterior(axes[entry], draws[..., entry].ravel(), column_draws)
    return finish(figure, y_label="density")


def _prior_over_posterior(ax: Any, posterior: np.ndarray, prior: np.ndarray | None) -> None:
    low, high = np.quantile(posterior, [0.001, 0.999])
    ax.hist(posterior, bins=30, range=(low, high), density=True, color="#9fc2e2", label="posterior")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    if prior is not None:
        reach = 1.5 * (high - low) or 1.0
        prior_low, prior_high = np.quantile(prior, [0.001, 0.999])
        window = np.clip([min(prior_low, low), max(prior_high, high)], low - reach, high + reach)
        counts, edges = np.histogram(prior, 40, tuple(window))
        density = counts / (len(prior) * np.diff(edges))
        ax.plot((edges[1:] + edges[:-1]) / 2, density, color=INK, lw=1.2, label="prior")
