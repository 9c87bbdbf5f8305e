"""The paper's first stage: all that arithmetic settles, before any model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stzoo.inputs.hierarchy import ROUNDING, Forest
from stzoo.models.imputation import editions

_NOTHING_LEFT = 1e-12  # of a parent, a remainder that is the computer's rounding
_MOST_ROUNDS = 6


@dataclass(frozen=True)
class DeducedTable:
    """What is observed, and all that the sums imply. Arrays are on (region, time)."""

    forest: Forest
    observed: np.ndarray
    value: np.ndarray  # observed or derived, else NaN
    floor: np.ndarray  # the sum of the highest known descendants that count
    counted: np.ndarray  # whether it is a term of its parent's sum
    retired: np.ndarray  # whether other codes take its place in that sum
    detached: np.ndarray  # by region: whether its children never add up to it

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.value)

    @cached_property
    def derived(self) -> np.ndarray:
        return self.known & np.isnan(self.observed)

    @cached_property
    def unused(self) -> np.ndarray:
        """Blank because the code was not in use, or one above it with no known descendants."""
        unused = self.retired & ~self.known
        for parent, children in self.forest.families:
            unused[children] |= unused[parent] & (self.floor[parent] == 0) & ~self.known[children]
        return unused

    @cached_property
    def informed(self) -> np.ndarray:
        """By region: whether there is a value of its own, above it, or for each child."""
        informed, parts = self.known.any(axis=1), self.counted.any(axis=1)
        for parent, children in self.forest.families:
            informed[children] |= informed[parent] & parts[children]
        for parent, children in reversed(self.forest.families):
            informed[parent] |= informed[children].all()
        return informed

    @cached_property
    def imputed(self) -> np.ndarray:
        return ~self.known & ~self.unused & self.informed[:, None]

    def sum_of_children(self, parent: int) -> np.ndarray:
        """NaN where one that counts is unknown."""
        children = self.forest.children[parent]
        total = np.where(self.counted[children], self.value[children], 0).sum(axis=0)
        return np.where(self.detached[parent], np.nan, total)

    def is_released(self, parent: int) -> np.ndarray:
        """By time: whether a blank child is imputed outside a sum that has no room for it."""
        children = self.forest.children[parent]
        return np.asarray((~self.counted[children] & ~self.retired[children]).any(axis=0))


def deduce(forest: Forest, observed: np.ndarray) -> DeducedTable:
    """What is derived can reveal an edition, which changes what is derived; so this repeats."""
    summed, value, floor = observed, observed, np.zeros(observed.shape)
    for _ in range(_MOST_ROUNDS):
        counted, retired = np.zeros((2, *observed.shape), bool)
        detached = np.zeros(len(observed), bool)
        for parent, children in forest.families:
            members = editions.members(summed[children], value[parent])
            detached[parent] = editions.never_add_up(summed[children], value[parent], members)
            counted[children], retired[children] = members & ~detached[parent], ~members
            # Where the known exceed their parent, a blank amid its own values is no zero.
            below = np.where(np.isnan(summed[children]), floor[children], summed[children])
            is_over = (below * members).sum(axis=0) > (1 + ROUNDING) * value[parent]
            amid = editions.within_span(summed[children]) & np.isnan(summed[children])
            counted[children] &= ~(is_over & amid)
        before = value
        summed, floor = _sum_upwards(forest, observed, counted)
        value = _subtract_downwards(forest, summed, floor, counted)
        if np.array_equal(before, value, equal_nan=True):
            break
    return DeducedTable(forest, observed, value, floor, counted, retired, detached)


def _sum_upwards(
    forest: Forest, observed: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    value, floor = observed.copy(), np.zeros(observed.shape)
    for parent, children in reversed(forest.families):
        terms, blank = counted[children], np.isnan(value[children])
        floor[parent] = (np.where(blank, floor[children], value[children]) * terms).sum(axis=0)
        whole = terms.any(axis=0) & ~(blank & terms).any(axis=0) & np.isnan(value[parent])
        value[parent, whole] = floor[parent, whole]
    return value, floor


def _subtract_downwards(
    forest: Forest, summed: np.ndarray, floor: np.ndarray, counted: np.ndarray
) -> np.ndarray:
    """One blank child takes the remainder. If there is none, each blank child takes nothing."""
    value = summed.copy()
    for parent, children in forest.families:
        blank, rest = counted[children] & np.isnan(value[children]), value[parent] - floor[parent]
        rest[rest <= _NOTHING_LEFT * value[parent]] = 0
        settled = blank & ((blank.sum(axis=0) == 1) | (rest == 0))
        value[children] = np.where(settled, floor[children] + rest, value[children])
    return value


def agreeing(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """By region: whether two sources overlap above zero, and differ by at most this share."""
    gap = abs(first - second)
    return (np.minimum(first, second) > 0).any(axis=1) & ~(gap > tolerance * first).any(axis=1)
