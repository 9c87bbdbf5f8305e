"""The spatial residual in predictions: at the fitted cells, at new sites, and at later times."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr
from scipy import linalg

from stzoo.inputs.sites import Sites
from stzoo.models.gsdfm.drawing import correlation_across, correlation_matrix
from stzoo.models.gsdfm.layout import Layout
from stzoo.results.draws import SAMPLE_DIMS
from stzoo.samplers.kernels.gsdfm.gaps import complete

OF_THE_RESIDUAL = ("residual", "residual_tau2", "residual_phi", "residual_smoothness", "sigma2")


def by_reference(posterior: xr.Dataset) -> xr.Dataset:
    """With each draw of a stored residual as one object, so that thinning copies none of them."""
    if "residual" not in posterior:
        return posterior
    stored = posterior["residual"].transpose(*SAMPLE_DIMS, "time", "site").to_numpy()
    views = np.empty(stored.shape[:2], object)
    for at in np.ndindex(views.shape):
        views[at] = stored[at]
    return posterior.assign(residual=(SAMPLE_DIMS, views))


def _fields(values: Mapping[str, np.ndarray]) -> Iterator[tuple[float, float, float]]:
    """Each draw's tau2, phi and smoothness."""
    tau2, phi = values["residual_tau2"], values["residual_phi"]
    return zip(tau2, phi, values.get("residual_smoothness", np.ones(len(phi))), strict=True)


def later(
    layout: Layout,
    values: Mapping[str, np.ndarray],
    sites: Sites,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Each draw's new fields, on (time, site)."""
    kernel, distance = layout.options["kernel"], sites.distances()
    for tau2, *shape in _fields(values):
        root = np.linalg.cholesky(tau2 * correlation_matrix(kernel, distance, *shape))
        yield rng.standard_normal((steps, len(root))) @ root.T


def left_by(
    layout: Layout, thetas: Iterable[np.ndarray], times: slice | list[int]
) -> Iterator[np.ndarray]:
    """What each theta leaves of the normal family's data at those times, with NaN for a gap."""
    data = np.where(layout.observed, layout.modelled, np.nan)[times]
    return (data - theta for theta in thetas)


def kriged(
    layout: Layout,
    values: Mapping[str, np.ndarray],
    known: Iterable[np.ndarray],
    sites: Sites | None,
    rng: np.random.Generator,
    jointly: bool = True,
) -> Iterator[np.ndarray]:
    """Each draw's residual at `sites`, or at the fitted ones, on (time, site).

    `known` has each draw's at the fitted sites: for the normal family with its noise, and gaps.
    If not `jointly`, one shock serves all sites. Each then has its own distribution, at less cost.
    """
    kernel, is_normal = layout.options["kernel"], layout.family == "normal"
    if sites is not None:
        between, among = (
            layout.sites.distances(sites),
            sites.distances() if jointly else np.zeros(0),
        )
    noises = values["sigma2"] if is_normal else np.zeros(len(values["residual_phi"]))
    for (tau2, *shape), noise, own in zip(_fields(values), noises, known, strict=True):
        across = within = tau2 * correlation_matrix(kernel, layout.distance, *shape)
        factor = linalg.cho_factor(within + noise * np.eye(len(within)), check_finite=False)
        if (is_gap := np.isnan(own.T).copy()).any():
            precision = np.ascontiguousarray(linalg.cho_solve(factor, np.eye(len(within))))
            own = np.nan_to_num(own).T.copy()
            complete(own, is_gap, precision, rng)
            own = own.T
        if sites is not None:
            across = tau2 * correlation_across(kernel, between, *shape)
        weights = linalg.cho_solve(factor, across, check_finite=False)
        if not jointly:
            spread = np.sqrt(np.maximum(tau2 - (across * weights).sum(axis=0), 0))
            yield own @ weights + rng.standard_normal((len(own), 1)) * spread
            continue
        if sites is None:
            left = noise * weights  # which, unlike a difference, rounding keeps positive
        else:
            left = tau2 * correlation_matrix(kernel, among, *shape) - across.T @ weights
        yield (
            own @ weights + rng.standard_normal((len(own), len(left))) @ np.linalg.cholesky(left).T
        )
