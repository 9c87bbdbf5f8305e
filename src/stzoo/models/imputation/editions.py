"""Which children make up a parent at each time.

Codes come and go, and nothing in a table marks a blank that means "not in use". An *edition* is a
set of children whose known values add up to their parent while the others, which are too large to
be lost in rounding, have not yet begun or have ended.
"""

import numpy as np

from stzoo.inputs.hierarchy import ROUNDING

_OVER_THE_GAP, _OVER_ONE = 20, 5  # a code this many times larger cannot have been rounded away
_CLOSE, _CLOSE_OF_BLANKS = 0.01, 0.1  # of the parent, or of its blank children: a misfit to expect
_COST_OF_DROPPING = 0.25  # of a child's share, against the misfit that it would remove
_MOST_CHOSEN = 10  # children or cohorts, of which every subset is tried
#: Children are not a parent's parts if they always miss it by this share, at so many times or more.
_APART = ((0.05, 3), (0.2, 2))


def within_span(series: np.ndarray) -> np.ndarray:
    """From each row's first known value to its last."""
    known = ~np.isnan(series)
    begun = np.logical_or.accumulate(known, axis=1)
    return np.asarray(begun & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1])


def _are_counts(children: np.ndarray) -> bool:
    return not (np.nan_to_num(children) % 1).any()


def _rounding(children: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return np.maximum(ROUNDING * parent, _are_counts(children) * (len(children) + 1) / 2)


def members(children: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """On (child, time), whether each is a term of its parent's sum. Unknown values are NaN."""
    known, inside = ~np.isnan(children), within_span(children)
    gap = abs(np.nansum(children, axis=0) - parent)
    adds_up = known.any(axis=0) & (gap <= _rounding(children, parent)) & (parent > 0)
    least = np.nan_to_num(np.fmin.reduce(children, axis=1))[:, None]
    is_large = least > np.maximum(_OVER_THE_GAP * gap, _OVER_ONE * _are_counts(children))
    missed = ~known & adds_up & is_large
    counted = ~(missed & (missed & ~inside).any(axis=1)[:, None])
    dates = np.flatnonzero(adds_up & ~(missed & counted).any(axis=0))
    if counted.all() or not len(dates):
        return counted
    expected = _expected_shares(children, parent)
    shares = np.where(known & (parent > 0), children / np.where(parent > 0, parent, 1), expected)
    is_new = ~counted[:, dates].any(axis=1)
    for time in np.flatnonzero(~adds_up).tolist():
        editions = counted[:, dates[np.argsort(abs(dates - time), kind="stable")]]
        if np.isnan(parent[time]) and inside[~is_new, -1].all():
            # Nothing has ended and no sum shows a double count, so a newcomer is an addition.
            editions = editions | known[:, [time]]
        others = _with_and_without(inside, time)
        counted[:, time] = _likeliest(editions, others, shares[:, time], known[:, time])
    return counted


def _with_and_without(inside: np.ndarray, time: int) -> np.ndarray:
    """On (child, set): those within their span, with each subset of the rest."""
    rest = np.flatnonzero(~inside[:, time])
    group = np.arange(len(rest))
    if len(rest) > _MOST_CHOSEN:
        group = np.unique(inside[rest], axis=0, return_inverse=True)[1].ravel() % _MOST_CHOSEN
    sets = np.ones((len(inside), 2 ** (group.max(initial=-1) + 1)), bool)
    sets[rest] = np.arange(sets.shape[1]) >> group[:, None] & 1 == 0
    return sets


def _likeliest(
    editions: np.ndarray, others: np.ndarray, shares: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The first edition that has every known child and fits; else the set that fits best."""
    sets = np.hstack([editions, others])
    misfit, count = abs(shares @ sets - 1), editions.shape[1]
    leeway = np.maximum(max(_CLOSE, 2 * misfit.min()), _CLOSE_OF_BLANKS * (shares * ~known) @ sets)
    fits = (misfit <= leeway)[:count]
    if (is_whole := fits & (editions >= known[:, None]).all(axis=0)).any():
        return editions[:, is_whole.argmax()]
    cost = misfit + _COST_OF_DROPPING * (shares @ ~sets)
    cost += _COST_OF_DROPPING * ((shares * known) @ ~sets)
    return sets[:, np.argmax(cost <= cost.min() + ROUNDING)]


def _expected_shares(children: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each child's nearest known share."""
    whole = np.where(parent > 0, parent, np.nan)
    is_seen = (~np.isnan(children / whole)).any(axis=1)[:, None]
    return np.array(
        list(map(interpolated, children / np.where(is_seen, whole, interpolated(whole))))
    )


def interpolated(series: np.ndarray) -> np.ndarray:
    """Straight across gaps, and level beyond the ends. It is 0 if nothing is known."""
    times, seen = np.arange(len(series)), ~np.isnan(series)
    return np.interp(times, times[seen], series[seen]) if seen.any() else np.zeros(len(series))


def never_add_up(children: np.ndarray, parent: np.ndarray, counted: np.ndarray) -> bool:
    """As with rates, or where the table has only some of a parent's children."""
    gap = abs(np.where(counted, children, 0).sum(axis=0) - parent)
    seen, beyond = ~np.isnan(gap), gap - _rounding(children, parent)
    return any(seen.sum() >= n and (beyond > share * parent)[seen].all() for share, n in _APART)
