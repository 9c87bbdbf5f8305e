"""Imputation's covariances as dense matrices, written apart from the kernels."""

import numpy as np
import pandas as pd


def table(series, first=2000, **covariates):
    """A long table from each region's list of values. None is a gap."""
    rows = [
        (region, first + t, value, *(x[region][t] for x in covariates.values()))
        for region, values in series.items()
        for t, value in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=["geo", "year", "value", *covariates]).astype(
        {"value": float}
    )


def lags(times):
    return abs(np.subtract.outer(np.arange(times), np.arange(times)))


def autoregressive(sigma2, rho, times):
    return np.asarray(sigma2)[..., None, None] * np.asarray(rho)[..., None, None] ** lags(times)


def damped(volatility, damping, jump, noise, shock):
    """The arguments broadcast, and `shock` has time as a last axis."""
    times = shock.shape[-1]
    steps = autoregressive(1 / (1 - damping**2), damping, times - 1)
    steps = steps + np.eye(times - 1) * (jump[..., None] * shock[..., 1:])[..., None] ** 2
    adding = np.tri(times, times - 1, -1)
    own = adding @ steps @ adding.T + noise[..., None, None] ** 2 * np.eye(times)
    return 1 + volatility[..., None, None] ** 2 * own


def given(mean, covariance, rows, values):
    """A normal, given ``rows @ x = values``: its mean, its covariance, and their log density."""
    across, misfit = covariance @ rows.T, values - mean @ rows.T
    inner = rows @ across
    gain = np.linalg.solve(inner, across.mT).mT
    squares = (misfit * np.linalg.solve(inner, misfit[..., None])[..., 0]).sum(axis=-1)
    return (
        mean + (gain @ misfit[..., None])[..., 0],
        covariance - gain @ across.mT,
        -(np.linalg.slogdet(2 * np.pi * inner)[1] + squares) / 2,
    )


def given_known(mean, covariance, y):
    return given(mean, covariance, np.eye(len(y))[~np.isnan(y)], y[~np.isnan(y)])
