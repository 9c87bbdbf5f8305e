"""One trajectory a posterior draw, by bayesTFR's rules. Symbols are those of `stzoo.TFR`."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from stzoo.models.tfr import formulas
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.outsiders import Draws
from stzoo.samplers.kernels.tfr.decline_density import Rules

LEAST_RATE = 0.5
_ROUNDING = 2.0**-53


class Trajectories:
    """One country's rate in each draw, moved on a period at a time.

    `draws` holds the world's parameters and the country's own. `past` has its rates up to the last
    observed one, on (draw, period), or in one row if they are known.
    """

    def __init__(
        self, country: Histories, past: np.ndarray, draws: Draws, rules: Rules, minimum: float
    ) -> None:
        self._draws, self._rules, self._minimum = draws, rules, minimum
        start, last = draws["U"], past[:, -1]
        before = past[:, -2] if past.shape[1] > 1 else np.full(len(past), np.nan)
        self.rate = self._lowest = np.broadcast_to(last, start.shape)
        self._recovering = (np.nanmin(past, axis=1) <= draws["Delta"][:, 3]) & (last > before)
        self._recovering |= bool(len(country.recovering))
        self._ceiling = np.maximum(
            start, last
        )  # U, unless the user's choices put it below the data
        self._at_the_peak = country.tau[0] == country.last[0]
        self._residual = np.zeros(len(start))
        if not self._at_the_peak and not np.isnan(before).any():
            self._residual = last - before + self._fall(before)

    def _fall(self, f: np.ndarray) -> np.ndarray:
        draws = self._draws
        return formulas.decrement(f, draws["d"], draws["U"], draws["Delta"], self._rules)

    def advance(self, uniform: np.ndarray) -> np.ndarray:
        """The next rates, each at the quantile of its distribution that `uniform` sets."""
        draws, f, recovering = self._draws, self.rate, self._recovering
        expected = f - self._fall(f)
        mean = expected + draws.get("phi", 0.0) * self._residual
        sd = formulas.noise_sd(f, draws, formulas.LEAST_SD)
        if self._at_the_peak:
            mean, sd, self._at_the_peak = expected + draws["m_tau"], draws["s_tau"], False
        self.rate = truncated_normal(
            np.where(recovering, draws["mu_c"] + draws["rho_c"] * (f - draws["mu_c"]), mean),
            np.where(recovering, draws["sigma_eps"], sd),
            self._minimum,
            np.where(recovering, np.inf, self._ceiling),
            uniform,
        )
        self._residual, self._lowest = self.rate - expected, np.minimum(self._lowest, self.rate)
        self._recovering = recovering | ((self._lowest <= draws["Delta"][:, 3]) & (self.rate > f))
        return self.rate


def truncated_normal(
    mean: np.ndarray, sd: np.ndarray, lower: float, upper: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """The value with the mass `uniform` above it. SciPy's inverse is ten times slower."""
    low, high = (lower - mean) / sd, (upper - mean) / sd
    sign = np.where(low > 0, -1.0, 1.0)  # so as to work in the lower tail, where it is exact
    log_near = log_ndtr(np.maximum(sign * low, sign * high))
    log_far = log_ndtr(np.minimum(sign * low, sign * high))
    share = np.clip(np.where(low > 0, 1 - uniform, uniform), _ROUNDING, 1 - _ROUNDING)
    log_cdf = log_near + np.log1p(share * np.expm1(log_far - log_near))
    return np.clip(mean + sign * sd * ndtri_exp(log_cdf), lower, upper)
