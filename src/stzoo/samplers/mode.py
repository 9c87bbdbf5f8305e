"""The normal approximation at a mode, to start the tuning of a very sharp posterior."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize

_REACH = 12.0  # from the start; positions further off round onto their bounds
_STEP = 0.01


def fit_at_mode(
    log_density: Callable[[np.ndarray], float], start: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The mode nearest `start` and the covariance there, or None if the density has no peak.

    `scale` is about the number of observations, which keeps the first step of the search short.
    """

    def loss(position: np.ndarray) -> float:
        return float(np.nan_to_num(-log_density(position) / scale, nan=1e30, posinf=1e30))

    bounds = optimize.Bounds(start - _REACH, start + _REACH)
    options = {"eps": 1e-6, "ftol": 0.01 / scale, "maxfun": 400}
    mode = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options).x
    steps, curvature = _STEP * np.eye(len(mode)), np.zeros((len(mode), len(mode)))
    for i, j in combinations_with_replacement(range(len(mode)), 2):
        corners = [
            a * b * loss(mode + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        ]
        curvature[i, j] = curvature[j, i] = scale * sum(corners) / (4 * _STEP**2)
    if np.linalg.eigvalsh(curvature)[0] <= 0:
        return None
    return mode, np.linalg.inv(curvature)
