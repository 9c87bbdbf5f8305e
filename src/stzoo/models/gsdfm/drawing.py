"""Draws of the model's parts, for its prior, its predictions and its simulations."""

from typing import Any

import numpy as np

from stzoo.samplers.kernels.gsdfm import correlations
from stzoo.samplers.kernels.gsdfm.correlations import KERNELS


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
    kernel: str, distance: np.ndarray, phi: float, smoothness: float, nugget: float = 0.0
) -> np.ndarray:
    """Among one set of places. `nugget` is the share of the variance that is each one's own."""
    matrix = correlations.within(KERNELS.index(kernel), distance, float(phi), float(smoothness))
    return matrix * (1 - nugget * (1 - np.eye(len(matrix)))) if nugget else matrix


def correlation_across(
    kernel: str, distance: np.ndarray, phi: float, smoothness: float
) -> np.ndarray:
    """Between two sets of places."""
    return correlations.across(KERNELS.index(kernel), distance, float(phi), float(smoothness))


def draw_field(
    kernel: str,
    distance: np.ndarray,
    tau2: float,
    phi: float,
    smoothness: float,
    rng: np.random.Generator,
    *copies: int,
    nugget: float = 0.0,
) -> np.ndarray:
    """On (site, *copies)."""
    factor = np.linalg.cholesky(
        tau2 * correlation_matrix(kernel, distance, phi, smoothness, nugget)
    )
    return np.asarray(factor @ rng.standard_normal((len(distance), *copies)))
