"""Which children make up a parent at each time.

Codes come and go, and nothing in a table marks a blank that means "not in use". An *edition* is a
set of children whose known values add up to their parent while the others, which are too large to
be lost in rounding, have not yet begun or have ended.
"""

import numpy as np

from stzoo.inputs.hierarchy import ROUNDING

_APART = 0.01  # children that always miss their parent by more than this share are not its parts
_LEAST_TIMES_APART = 3
_OVER_THE_GAP, _OVER_ONE = 20, 5  # a code this many times larger cannot have been rounded away


def members(children: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """On (child, time), whether each is a term of its parent's sum. Unknown values are NaN."""
    known, times = ~np.isnan(children), np.arange(len(parent))
    total = np.nansum(children, axis=0)
    gap = abs(total - parent)
    adds_up = known.any(axis=0) & (gap <= ROUNDING * parent) & (parent > 0)
    begun = np.logical_or.accumulate(known, axis=1)
    outside = ~(begun & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1])
    least = np.nan_to_num(np.fmin.reduce(children, axis=1))[:, None]
    are_counts = not (children[known] % 1).any()
    missed = ~known & adds_up & (least > np.maximum(_OVER_THE_GAP * gap, _OVER_ONE * are_counts))
    counted = ~(missed & (missed & outside).any(axis=1)[:, None])
    is_edition = adds_up & ~(missed & counted).any(axis=0)
    if counted.all() or not is_edition.any():
        return counted
    editions, dates = counted[:, is_edition], times[is_edition]
    is_new, expected = ~editions.any(axis=1), _expected(children, parent)
    for time in times[~adds_up]:
        # A code that is in no edition may have replaced those that have ended. Or all may count.
        nearest = editions[:, abs(dates - time).argmin()]
        renewed = is_new | (nearest & ~(outside[:, time] & known[is_new, time].any()))
        choices = np.column_stack([editions, renewed, np.ones_like(renewed)])
        left = parent[time] - np.nan_to_num(children[:, time]) @ choices
        blank = (expected[:, time] * ~known[:, time]) @ choices
        misfit = abs(left - blank) > np.maximum(_APART * parent[time], np.maximum(left, blank) / 2)
        strangers = known[:, time] @ (1 - choices)
        strangers[-2:] += len(children) * np.array([(renewed >= nearest).all(), True])
        distance = np.append(abs(dates - time), [len(times)] * 2)
        counted[:, time] = choices[:, np.lexsort((distance, strangers, misfit))[0]]
    return counted


def _expected(children: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each child at its nearest known share."""
    whole = interpolated(np.where(parent > 0, parent, np.nan))
    return whole * np.array([interpolated(x / whole) for x in children])


def interpolated(series: np.ndarray) -> np.ndarray:
    """Straight across gaps, and level beyond the ends. It is 0 if nothing is known."""
    times, seen = np.arange(len(series)), ~np.isnan(series)
    return np.interp(times, times[seen], series[seen]) if seen.any() else np.zeros(len(series))


def never_add_up(children: np.ndarray, parent: np.ndarray, counted: np.ndarray) -> bool:
    """As with rates, or where the table has only some of a parent's children."""
    gap = abs(np.where(counted, children, 0).sum(axis=0) - parent)
    seen = ~np.isnan(gap)
    return bool(seen.sum() >= _LEAST_TIMES_APART and (gap > _APART * parent)[seen].all())
