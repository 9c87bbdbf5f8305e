"""Draws of the model's parts, for its prior, its predictions and its simulations."""

from typing import Any

import numpy as np

from stzoo.models.gsdfm.layout import INVERSE_LINKS
from stzoo.samplers.kernels.gsdfm.fields import NUGGET, correlations


def continue_path(
    last: np.ndarray, decay: Any, variance: Any, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """The next steps of autoregressions, on (time, ...). A complex one has noise in both parts."""
    shocks = rng.standard_normal((steps, *last.shape))
    if np.iscomplexobj(last):
        shocks = shocks + 1j * rng.standard_normal(shocks.shape)
    path = np.sqrt(variance) * shocks
    for row in path:
        row += decay * last
        last = row
    return np.asarray(path)


def correlation_matrix(
    kernel: str, distance: np.ndarray, phi: float, smoothness: float
) -> np.ndarray:
    return correlations(kernel, distance, phi, smoothness) + NUGGET * np.eye(len(distance))


def draw_field(
    kernel: str,
    distance: np.ndarray,
    tau2: float,
    phi: float,
    smoothness: float,
    rng: np.random.Generator,
) -> np.ndarray:
    factor = np.linalg.cholesky(tau2 * correlation_matrix(kernel, distance, phi, smoothness))
    return np.asarray(factor @ rng.standard_normal(len(distance)))


def observe(
    family: str, theta: np.ndarray, size: Any, dispersion: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and a draw. Both are NaN where theta or the size is."""
    unit = INVERSE_LINKS[family](theta)
    mean = unit * size
    is_known = np.isfinite(mean)
    known = np.where(is_known, mean, 0.0)
    y: np.ndarray
    if family == "normal":
        y = rng.normal(known, np.sqrt(dispersion))
    elif family == "gamma":
        y = rng.gamma(dispersion, known / dispersion)
    elif family == "poisson":
        y = rng.poisson(np.minimum(known, 1e18))
    else:
        y = rng.binomial(np.where(is_known, size, 0).astype("int64"), np.nan_to_num(unit))
    return mean, np.where(is_known, y, np.nan)
