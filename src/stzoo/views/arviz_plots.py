"""ArviZ's diagnostic plots as Matplotlib figures. Its versions 0.23 and 1 call them differently."""

import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from stzoo.results.container import IS_OLD_ARVIZ, Result, from_groups
from stzoo.results.draws import SAMPLE_DIMS

#: Each scalar's draws on (chain, draw), by its label.
Scalars = Mapping[str, np.ndarray]
Arguments = ParamSpec("Arguments")

_WIDTH, _ROW = 10.0, 1.9  # inches
_MOST_LAG = 60
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label is the user's text, whatever dollars it holds
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
}


def _drawn(plot: Callable[Arguments, Any]) -> Callable[Arguments, Figure]:
    @wraps(plot)
    def draw(*arguments: Arguments.args, **named: Arguments.kwargs) -> Figure:
        with plt.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
            for about_the_draws in (RuntimeWarning, UserWarning):
                warnings.simplefilter("ignore", about_the_draws)
            warnings.filterwarnings("ignore", "Dataset.to_array")  # xarray's, of ArviZ's own code
            made = plot(*arguments, **named)
        return np.ravel(made)[0].figure if IS_OLD_ARVIZ else made.viz["figure"].item()

    return draw


def _result(scalars: Scalars, stats: xr.Dataset | None = None) -> Result:
    # A tree takes no slash in a name.
    named = {x.replace("/", "\N{DIVISION SLASH}"): (SAMPLE_DIMS, v) for x, v in scalars.items()}
    posterior = xr.Dataset(named)
    coords = {dim: range(size) for dim, size in posterior.sizes.items()}
    groups = {"posterior": posterior.assign_coords(coords)}
    if stats is not None and "diverging" in stats:
        groups["sample_stats"] = stats[["diverging"]].assign_coords(coords)
    return from_groups(groups, {})


def _size(height: float, width: float = _WIDTH) -> dict[str, Any]:
    size = {"figsize": (width, height)}
    if IS_OLD_ARVIZ:
        return size | {"backend": "matplotlib", "show": False}
    return {"figure_kwargs": size | {"layout": "constrained"}, "backend": "matplotlib"}


def _grid(count: int) -> dict[str, Any]:
    columns = min(count, 4)
    rows = -(-count // columns)
    size = _size(0.5 + _ROW * rows, _WIDTH if count > 1 else _WIDTH / 2)
    return size | ({"grid": (rows, columns)} if IS_OLD_ARVIZ else {"col_wrap": columns})


@_drawn
def trace(scalars: Scalars, stats: xr.Dataset | None) -> Any:
    result, size = _result(scalars, stats), _size(0.4 + _ROW * len(scalars))
    if IS_OLD_ARVIZ:
        return az.plot_trace(result, compact=False, trace_kwargs={"linewidth": 0.5}, **size)
    return az.plot_trace_dist(result, compact=False, visuals={"trace": {"width": 0.5}}, **size)


@_drawn
def rank(scalars: Scalars) -> Any:
    return az.plot_rank(_result(scalars), **_grid(len(scalars)))


@_drawn
def autocorrelation(scalars: Scalars) -> Any:
    lags = min(_MOST_LAG, next(iter(scalars.values())).shape[1] - 1)
    pooled = {"combined": True, "textsize": 9} if IS_OLD_ARVIZ else {}
    return az.plot_autocorr(_result(scalars), max_lag=lags, **pooled, **_grid(len(scalars)))


@_drawn
def pairs(scalars: Scalars, stats: xr.Dataset | None) -> Any:
    side = 2.4 + 1.7 * (len(scalars) - 1)
    result, size = _result(scalars, stats), _size(side, 1.2 * side)
    diverged = stats is not None and "diverging" in stats and bool(stats["diverging"].any())
    if IS_OLD_ARVIZ:
        dots = {"alpha": 0.3}
        return az.plot_pair(result, divergences=diverged, scatter_kwargs=dots, textsize=9, **size)
    visuals = {"divergence": diverged, "scatter": {"alpha": 0.3, "size": 6}}
    return az.plot_pair(result, marginal_kind="hist", visuals=visuals, **size)


@_drawn
def energy(stats: xr.Dataset) -> Any:
    result = from_groups({"sample_stats": stats[["energy"]]}, {})
    return az.plot_energy(result, **_size(3.4, 8))


@_drawn
def predictive(observed: xr.Dataset, replicated: xr.Dataset) -> Any:
    result = from_groups({"observed_data": observed, "posterior_predictive": replicated}, {})
    shown = min(50, replicated.sizes["chain"] * replicated.sizes["draw"])
    size = _size(3.4, min(_WIDTH, 1.5 + 5 * len(observed)))
    if IS_OLD_ARVIZ:
        options = {"num_pp_samples": shown, "random_seed": 0, "mean": False, "textsize": 9}
        return az.plot_ppc(result, kind="cumulative", **options, **size)
    return az.plot_ppc_dist(result, kind="ecdf", num_samples=shown, **size)


@_drawn
def prior_and_posterior(prior: Scalars, posterior: Scalars) -> Any:
    sides = [_result(scalars)["posterior"] for scalars in (prior, posterior)]
    if IS_OLD_ARVIZ:
        return az.plot_density(
            sides, data_labels=["prior", "posterior"], hdi_prob=0.99, **_grid(len(prior))
        )
    groups = {
        name: side.to_dataset() for name, side in zip(("prior", "posterior"), sides, strict=True)
    }
    return az.plot_prior_posterior(from_groups(groups, {}), **_grid(len(prior)))
