"""ArviZ's rank R-hat and bulk and tail ESS, for many quantities at once.

ArviZ takes one quantity at a time and ranks it three times, which can take longer than the fit.
The definitions are those of Vehtari et al. (2021). Inside, draws are on (quantity, chain, draw).
"""

import numpy as np
from scipy import fft, special

from stzoo.results.container import IS_OLD_ARVIZ

LEAST_DRAWS = 4  # ArviZ computes nothing from fewer
_TAILS = (0.05, 0.95)
_BLOCK = 2**16  # numbers at a time, which stay in the processor's cache


def r_hat_and_ess(draws: np.ndarray) -> np.ndarray:
    """Rows of R-hat, bulk ESS and tail ESS, from finite draws on (chain, draw, quantity).

    One chain has no R-hat.
    """
    chains, length, count = draws.shape
    size = 2 * chains * (length // 2)
    scores = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    result, step = np.full((3, count), np.nan), max(1, _BLOCK // size)
    with np.errstate(all="ignore"):  # of stuck chains
        for start in range(0, count, step):
            block = np.ascontiguousarray(np.moveaxis(draws[..., start : start + step], -1, 0))
            result[:, start : start + step] = _of_block(block, scores)
    return result


def _of_block(draws: np.ndarray, scores: np.ndarray) -> list[np.ndarray]:
    halves = _split(draws)
    bulk, ordered = _normal_scores(halves, scores)
    r_hat = np.full(len(draws), np.nan)
    if draws.shape[1] > 1:
        median = ordered[:, ordered.shape[1] // 2 - 1 :][:, :2].mean(axis=1)
        r_hat = _r_hat(bulk)
        folded = _r_hat(_normal_scores(abs(halves - median[:, None, None]), scores)[0])
        r_hat = np.where(folded > r_hat, folded, r_hat)
    if halves.size < draws.size:  # the quantiles count the middle draws too
        ordered = np.sort(draws.reshape(len(draws), -1))
    tails = [_ess(1.0 * (halves <= _quantile(ordered, p)[:, None, None])) for p in _TAILS]
    return [r_hat, _ess(bulk), np.minimum(*tails)]


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also each quantity's sorted draws. `scores` are for the ranks 1, 1.5, 2 and so on."""
    size = draws[0].size
    order = (np.argsort(draws.reshape(-1, size)) + size * np.arange(len(draws))[:, None]).ravel()
    ordered = draws.ravel()[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    is_first[::size] = True
    first = np.flatnonzero(is_first)
    ties = np.diff(first, append=draws.size)
    normal = np.empty(draws.size)
    normal[order] = np.repeat(scores[2 * (first % size) + ties - 1], ties)
    return normal.reshape(draws.shape), ordered.reshape(-1, size)


def _quantile(ordered: np.ndarray, p: float) -> np.ndarray:
    """Rounded as the installed ArviZ does, since that decides on which side tied draws fall."""
    if not IS_OLD_ARVIZ:
        return np.quantile(ordered, p, axis=1)
    above, share = divmod(ordered.shape[1] * p + (1 - p), 1)
    return (1 - share) * ordered[:, int(above) - 1] + share * ordered[:, int(above)]


def _r_hat(draws: np.ndarray) -> np.ndarray:
    between, within = draws.mean(axis=2).var(axis=1, ddof=1), draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the sums of pairs of autocorrelations."""
    count, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(draws - means[..., None], padded)
    power = (waves.real**2 + waves.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : 2 * max(1, (length - 1) // 2)] / length
    within, pooled = covariance[:, :1], covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlation = 1 - (within * length / (length - 1) - covariance) / pooled
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    is_end = ~(pairs > 0)
    is_end[:, -1] = True
    end, rows = is_end.argmax(axis=1), np.arange(count)
    is_summed = np.arange(pairs.shape[1]) < end[:, None]
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=is_summed) - 1
    last = correlation[rows, 2 * end]
    time += np.where((last > 0) | (pairs[rows, end] >= 0), last, 0)
    size = chains * length
    is_constant = np.ptp(draws, axis=(1, 2)) < np.finfo(float).resolution
    return np.where(is_constant, size, size / np.maximum(time, 1 / np.log10(size)))
