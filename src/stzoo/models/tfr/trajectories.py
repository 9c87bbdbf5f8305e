"""One trajectory a posterior draw, by bayesTFR's rules. Symbols are those of `stzoo.TFR`."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.outsiders import Draws
from stzoo.samplers.kernels.tfr.decline_density import Rules

LEAST_RATE = 0.5


def project(
    country: Histories,
    draws: Draws,
    steps: int,
    rules: Rules,
    minimum: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The one country's next `steps` rates after its last observed one, on (draw, step).

    `draws` holds the world's parameters and the country's own.
    """
    series, last = country.rates[0], int(country.last[0])
    before = series[last - 1] if last else np.nan
    start, end = draws["U"], draws["Delta"][:, 3]

    def fall(f: np.ndarray | float) -> np.ndarray:
        return formulas.decrement(f, draws["d"], start, draws["Delta"], rules)

    recovering = (np.nanmin(series) <= end) & (series[last] > before)
    recovering |= bool(len(country.recovering))
    ceiling = np.maximum(start, series[last])  # U, unless the user's choices put it below the data
    at_the_peak = country.tau[0] == last
    residual = np.zeros(len(start))
    if not at_the_peak and not np.isnan(before):
        residual = series[last] - before + fall(before)

    f = lowest = np.full(len(start), series[last])
    paths = np.empty((len(start), steps))
    for step in range(steps):
        expected = f - fall(f)
        mean = expected + draws.get("phi", 0.0) * residual
        sd = formulas.noise_sd(f, draws, formulas.LEAST_SD)
        if at_the_peak and step == 0:
            mean, sd = expected + draws["m_tau"], draws["s_tau"]
        following = truncated_normal(
            np.where(recovering, draws["mu_c"] + draws["rho_c"] * (f - draws["mu_c"]), mean),
            np.where(recovering, draws["sigma_eps"], sd),
            minimum,
            np.where(recovering, np.inf, ceiling),
            rng,
        )
        residual, lowest = following - expected, np.minimum(lowest, following)
        recovering = recovering | ((lowest <= end) & (following > f))
        paths[:, step] = f = following
    return paths


def truncated_normal(
    mean: np.ndarray, sd: np.ndarray, lower: float, upper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """By the inverse CDF, in the lower tail where it is exact. SciPy's is ten times slower."""
    low, high = (lower - mean) / sd, (upper - mean) / sd
    sign = np.where(low > 0, -1.0, 1.0)
    log_near = log_ndtr(np.maximum(sign * low, sign * high))
    log_far = log_ndtr(np.minimum(sign * low, sign * high))
    log_cdf = log_near + np.log1p(rng.random(len(mean)) * np.expm1(log_far - log_near))
    return np.clip(mean + sign * sd * ndtri_exp(log_cdf), lower, upper)
