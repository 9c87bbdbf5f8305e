"""The ratio of a region's rate to its nation's: its parameters' posterior, and its paths.

    level[t] = 1 + rho (level[t-1] - 1) + N(0, s)
    ratio[t] = level[t] + N(0, noise)

bayesTFR's model is this with constants for rho and s, and no noise. A country's regions share the
three parameters. Each region's first level has a flat prior. `ratios` is on (region, period).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

#: bayesTFR's rho and sigma, by the years in a period.
CONSTANTS = {5: (0.92464, 0.04522), 1: (0.98445, 0.02086)}
#: The priors' sds, of logit(rho), log(s) and log(noise). The noise's median is a share of sigma.
PRIOR_SDS, NOISE_SHARE = np.array([1.0, 0.5, 1.2]), 0.25
_POINTS, _REACH = 25, 7.0  # of the grid: on each axis, and in prior sds at first
_NEGLIGIBLE = 14.0  # a log density so far below the highest
_MOST_ZOOMS = 12


class Dynamics(NamedTuple):
    """Each has an entry a draw."""

    rho: np.ndarray
    s: np.ndarray
    noise: np.ndarray

    @classmethod
    def at(cls, positions: np.ndarray) -> "Dynamics":
        return cls(expit(positions[0]), np.exp(positions[1]), np.exp(positions[2]))


def of_bayestfr(ratios: np.ndarray, years: int, draws: int) -> Dynamics:
    """s is cut so that the ratios spread no more than they last did. A lone region has sigma."""
    rho, s = CONSTANTS[years]
    if len(latest := [series[~np.isnan(series)][-1] for series in ratios]) > 1:
        s = min(s, float(np.sqrt((1 - rho**2) * np.var(latest, ddof=1))))
    return Dynamics(np.full(draws, rho), np.full(draws, s), np.zeros(draws))


def estimated(ratios: np.ndarray, years: int, draws: int, rng: np.random.Generator) -> Dynamics:
    """Independent draws of the posterior, from a grid that closes in on where it lies."""
    rho, sigma = CONSTANTS[years]
    centre = np.array([logit(rho), np.log(sigma), np.log(NOISE_SHARE * sigma)])
    low, high = centre - _REACH * PRIOR_SDS, centre + _REACH * PRIOR_SDS
    for _ in range(_MOST_ZOOMS):
        grid = np.reshape(np.meshgrid(*np.linspace(low, high, _POINTS).T), (3, -1))
        log_density = log_likelihood(ratios, Dynamics.at(grid))
        log_density -= 0.5 * (((grid.T - centre) / PRIOR_SDS) ** 2).sum(axis=1)
        held, cell = (
            grid[:, log_density > log_density.max() - _NEGLIGIBLE],
            (high - low) / (_POINTS - 1),
        )
        # Where the mass reaches an edge of the grid, it goes on past it.
        below, above = held.min(axis=1) - low < cell / 2, high - held.max(axis=1) < cell / 2
        if not (below | above).any() and (np.ptp(held, axis=1) > (high - low) / 2).all():
            break
        low = held.min(axis=1) - cell * np.where(below, _POINTS / 4, 1.5)
        high = held.max(axis=1) + cell * np.where(above, _POINTS / 4, 1.5)
    return Dynamics.at(grid[:, rng.choice(grid.shape[1], draws, p=softmax(log_density))])


def log_likelihood(ratios: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """Of each draw, given each region's first ratio."""
    total = np.zeros(len(dynamics.rho))
    for rows, times in _alike(ratios):
        # Only the series' cross-products count, so a thousand cost no more than a few.
        deviations = np.linalg.qr(ratios[np.ix_(rows, times)] - 1, mode="r")
        filtered = _kalman_filter(deviations, times, dynamics)
        total -= 0.5 * (filtered.squares + len(rows) * filtered.log_determinant)
    return total


def paths(
    ratios: np.ndarray, dynamics: Dynamics, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """On (draw, region, step), for the periods after the last of `ratios`. None is negative."""
    rho, s, noise = dynamics
    drawn = np.empty((len(rho), len(ratios), steps))
    for rows, times in _alike(ratios):
        filtered = _kalman_filter(ratios[np.ix_(rows, times)] - 1, times, dynamics)
        level = rng.normal(filtered.mean, np.sqrt(filtered.variance))
        for step in range(times[-1] + 1 - ratios.shape[1], steps):
            level = rng.normal(rho * level, s)
            if step >= 0:
                drawn[:, rows, step] = 1 + rng.normal(level, noise).T
    return np.maximum(drawn, 0, out=drawn)


def _alike(ratios: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The regions that have the same gaps, and the periods in which they have a ratio."""
    patterns, which = np.unique(~np.isnan(ratios), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        yield np.flatnonzero(which.ravel() == number), np.flatnonzero(pattern)


class _Filtered(NamedTuple):
    mean: np.ndarray  # of the last level less 1, on (series, draw)
    variance: np.ndarray
    squares: np.ndarray  # of all series' standardised errors
    log_determinant: np.ndarray  # of one series' covariance


def _kalman_filter(deviations: np.ndarray, times: np.ndarray, dynamics: Dynamics) -> _Filtered:
    """`deviations` are ratios less 1 at the `times`, on (series, time)."""
    rho, s, noise = dynamics
    mean, variance = deviations[:, :1] * np.ones_like(rho), noise**2
    squares, log_determinant = np.zeros((2, len(rho)))
    for seen, gap in zip(deviations.T[1:], np.diff(times), strict=True):
        for _ in range(gap):
            mean, variance = rho * mean, rho**2 * variance + s**2
        # It is zero only under bayesTFR's constants, for regions whose last ratios are all equal.
        error, spread = seen[:, None] - mean, np.maximum(variance + noise**2, 1e-100)
        squares += (error**2).sum(axis=0) / spread
        log_determinant += np.log(spread)
        trust = noise**2 / spread  # in the forecast, against the new value
        mean, variance = seen[:, None] - trust * error, trust * variance
    return _Filtered(mean, variance, squares, log_determinant)
