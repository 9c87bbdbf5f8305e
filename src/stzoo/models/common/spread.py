"""How much a response varies, so that default priors can follow its unit."""

import numpy as np

#: In a covariate's sds: from here on, an intercept at its zero is a far extrapolation.
FAR_FROM_ZERO = 10


def rounded(value: float) -> float:
    """Short enough to print, and the same on every machine."""
    return float(f"{value:.6g}")


def mean_square(*candidates: np.ndarray) -> float:
    """Of the first of these that has known values other than zero, or else 1."""
    for values in candidates:
        if (known := values[~np.isnan(values)]).any():
            return float(np.mean(known**2))
    return 1.0


def noise_variance(series: np.ndarray, axis: int) -> float:
    """As the steps from one time to the next show it. It includes any true change."""
    known = series[~np.isnan(series)]
    about_the_mean = known - known.mean() if len(known) else known
    return mean_square(np.diff(series, axis=axis) / np.sqrt(2), about_the_mean, known)
