"""The convergence checks that the papers use, on draws of shape (chain, draw, scalar)."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats


def scale_reduction(draws: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """Each scalar's corrected PSRF and its upper limit (Brooks and Gelman 1998, section 1).

    With m chains of n draws, W the mean variance within chains and B/n the variance of their
    means: V = (n - 1)/n W + (m + 1)/m B/n, and PSRF² = (df + 3)/(df + 1) V/W, where
    df = 2 V²/var(V) by the method of moments (Gelman and Rubin 1992).
    """
    m, n, _ = draws.shape
    means, variances = draws.mean(axis=1), draws.var(axis=1, ddof=1)
    within, between = variances.mean(axis=0), means.var(axis=0, ddof=1)
    shrink, grow = (n - 1) / n, (m + 1) / m
    pooled = shrink * within + grow * between
    within_error = variances.var(axis=0, ddof=1) / m
    covariance = ((variances - within) * (means - means.mean(axis=0)) ** 2).sum(axis=0) / (m - 1)
    pooled_error = (
        shrink**2 * within_error
        + grow**2 * 2 * between**2 / (m - 1)
        + 2 * shrink * grow * covariance / m
    )
    with np.errstate(all="ignore"):
        correction = 1 + 2 / (2 * pooled**2 / pooled_error + 1)
        within_df = np.minimum(2 * within**2 / within_error, 1e9)
        limit = stats.f.ppf((1 + confidence) / 2, m - 1, within_df)
        estimate = np.sqrt(correction * pooled / within)
        upper = np.sqrt(correction * (shrink + grow * limit * between / within))
    constant = (draws == draws[:1, :1]).all(axis=(0, 1))
    return np.where(constant, np.nan, estimate), np.where(constant, np.nan, upper)


def multivariate_scale_reduction(draws: np.ndarray) -> float:
    """The root of (n - 1)/n + (m + 1)/m λ (Brooks and Gelman 1998, lemma 2).

    λ is the largest eigenvalue of W⁻¹B/n. Directions in which nothing varies, such as the sum of
    shares, are left out.
    """
    m, n, _ = draws.shape
    draws = draws[..., (draws != draws[:1, :1]).any(axis=(0, 1))]
    if not draws.size:
        return math.nan
    standard = (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))
    spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(standard.reshape(m * n, -1), rowvar=False)))
    kept = spread > 1e-10
    white = standard @ (axes[:, kept] / np.sqrt(spread[kept]))
    # The total scatter is now (mn - 1) I, so W and B share their eigenvectors.
    between = np.linalg.norm(white.mean(axis=1), ord=2) ** 2 / (m - 1)
    within = (m * n - 1 - n * (m - 1) * between) / (m * (n - 1))
    return math.sqrt((n - 1) / n + (m + 1) / m * between / within) if within > 1e-12 else math.inf


class RunLength(NamedTuple):
    """In draws. NaN where the draws never cross the quantile both ways."""

    thin: float
    burn_in: float
    required: float


def independent_run_length(quantile: float, accuracy: float, probability: float) -> float:
    return quantile * (1 - quantile) * (stats.norm.ppf((1 + probability) / 2) / accuracy) ** 2


def run_length(below: np.ndarray, independent: float, quantile: float) -> RunLength:
    """Raftery and Lewis (1992), from whether each draw on (chain, draw) is below the quantile.

    The indicator is thinned until BIC prefers a first-order Markov chain to a second-order one.
    With that chain's chances `up` and `down` of changing state, the run must be
    (2 - up - down) up down / (up + down)³ times as long as for a variance of one.
    """
    for thin in range(1, below.shape[1] // 3 + 1):
        kept = below[:, ::thin].astype(int)
        triples = 4 * kept[:, :-2] + 2 * kept[:, 1:-1] + kept[:, 2:]
        if _is_first_order(np.bincount(triples.ravel(), minlength=8).reshape(2, 2, 2)):
            break
    else:
        return RunLength(math.nan, math.nan, math.nan)
    pairs = np.bincount((2 * kept[:, :-1] + kept[:, 1:]).ravel(), minlength=4).reshape(2, 2)
    if not (pairs[0, 1] and pairs[1, 0]):
        return RunLength(math.nan, math.nan, math.nan)
    up, down = pairs[0, 1] / pairs[0].sum(), pairs[1, 0] / pairs[1].sum()
    memory = float(np.clip(abs(1 - up - down), 1e-12, 1 - 1e-12))
    burn_in = thin * math.ceil(math.log(0.001 * (up + down) / max(up, down)) / math.log(memory))
    variance = (2 - up - down) * up * down / (up + down) ** 3
    kept_draws = math.ceil(independent * variance / (quantile * (1 - quantile)))
    return RunLength(thin, burn_in, burn_in + thin * kept_draws)


def _is_first_order(counts: np.ndarray) -> bool:
    seen = counts > 0
    fitted = counts.sum(axis=2, keepdims=True) * counts.sum(axis=0, keepdims=True)
    fitted = fitted / np.maximum(counts.sum(axis=(0, 2), keepdims=True), 1)
    deviance = 2 * np.sum(counts[seen] * np.log(counts[seen] / fitted[seen]))
    return bool(deviance < 2 * math.log(counts.sum()))
