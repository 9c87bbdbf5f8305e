"""The normal approximation at a mode, to start the tuning of a sharp posterior."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

_STEP = 0.01  # of the finite differences
_STRIDE = 1.5  # the longest step along an axis; far from the mode, Newton's would overshoot
_FLATTEST = 0.1  # curvature, which bounds the variance along an axis
_CLOSE = 0.3  # of the log density, to the peak that Newton's method foresees
_MOST_STEPS = 30

LogDensity = Callable[[np.ndarray], float]


def fit_at_mode(log_density: LogDensity, start: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """A point near the mode that `start` leads up to, and the covariance there.

    It is Newton's method, with every curvature taken as that of a peak. It gives None if the
    density is not finite around the start.
    """
    position, height, fitted = start, log_density(start), None
    for _ in range(_MOST_STEPS):
        gradient, hessian = _derivatives(log_density, position, height)
        if not np.isfinite(hessian).all():
            break
        curvatures, axes = np.linalg.eigh(hessian)
        variances = 1 / np.maximum(abs(curvatures), _FLATTEST)
        fitted = position, (axes * variances) @ axes.T
        slopes = gradient @ axes
        if slopes**2 @ variances / 2 < _CLOSE:
            break
        step = axes @ np.clip(slopes * variances, -_STRIDE, _STRIDE)
        for share in 0.5 ** np.arange(8):
            if (higher := log_density(position + share * step)) > height:
                position, height = position + share * step, higher
                break
        else:
            break
    return fitted


def _derivatives(
    log_density: LogDensity, position: np.ndarray, height: float
) -> tuple[np.ndarray, np.ndarray]:
    def both_ways(step: np.ndarray) -> np.ndarray:
        return np.array([log_density(position + step), log_density(position - step)]) - height

    steps = _STEP * np.eye(len(position))
    with np.errstate(invalid="ignore"):
        ups, downs = np.transpose([both_ways(step) for step in steps])
        bends = np.diag(ups + downs)
        for i, j in combinations(range(len(position)), 2):
            together = both_ways(steps[i] + steps[j]).sum()
            bends[i, j] = bends[j, i] = (together - bends[i, i] - bends[j, j]) / 2
        return (ups - downs) / (2 * _STEP), bends / _STEP**2
