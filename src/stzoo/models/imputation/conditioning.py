"""The paper's gaps, conditioned on the hierarchy's sums.

Given sigma2, rho and any growth, each series' gaps are normal, with its coefficients integrated
out. A draw x with covariance C, moved by C A' (A C A')^-1 (b - A x), is an exact draw given
A x = b. On a tree that takes one pass up and one down, with no matrix wider than the times.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stzoo.models.imputation.layout import Layout
from stzoo.samplers.kernels.imputation.state_space import NUGGET

_RIGID = 1e-30  # the variance of a series of zeros, which gives way only if all siblings are such


class _Blanks(NamedTuple):
    """One region at its imputed `times`. Arrays are on (draw, time) and (draw, time, time)."""

    times: np.ndarray
    value: np.ndarray
    covariance: np.ndarray


def conditioned(layout: Layout, draws: Mapping[str, np.ndarray], sds: np.ndarray) -> np.ndarray:
    """`draws` has the posterior's variables on (draw, ...). Returns its gaps, moved."""
    gap, ends = draws["gap"].copy(), np.cumsum(layout.gaps.sum(axis=1))
    rows = dict(zip(layout.series.tolist(), range(len(ends)), strict=True))
    deduced, forest = layout.deduced, layout.forest

    def columns(row: int) -> slice:
        return slice(ends[row] - layout.gaps[row].sum(), ends[row])

    def own(region: int) -> _Blanks:
        times = np.flatnonzero(deduced.imputed[region])
        if region not in rows or not len(times):
            rigid = np.tile(_RIGID * np.eye(len(times)), (len(gap), 1, 1))
            return _Blanks(times, np.zeros((len(gap), len(times))), rigid)
        row, unit = rows[region], layout.unit[rows[region]]
        return _Blanks(
            times, unit * gap[:, columns(row)], unit**2 * _covariance(layout, row, draws, sds)
        )

    for root in np.unique(forest.root[deduced.imputed.any(axis=1)]):
        blanks = {region: own(region) for region in np.flatnonzero(forest.root == root).tolist()}
        families = [_Family(layout, *family) for family in forest.families if family[0] in blanks]
        families = [family for family in families if len(family.times)]
        for family in reversed(families):
            blanks[family.parent] = family.inform_parent(blanks)
        for family in families:
            family.adjust_children(blanks)
        for region in blanks.keys() & rows.keys():
            gap[:, columns(rows[region])] = blanks[region].value / layout.unit[rows[region]]
    return gap


def _covariance(
    layout: Layout, row: int, draws: Mapping[str, np.ndarray], sds: np.ndarray
) -> np.ndarray:
    """Of a series' gaps, given its known values."""
    sigma2, rho = (draws[name][:, row, None, None] for name in ("sigma2", "rho"))
    times, gaps = np.arange(len(layout.times)), np.flatnonzero(layout.gaps[row])
    known = np.flatnonzero(~np.isnan(layout.response[row]))
    errors = sigma2 * (rho[:, 0] ** times)[:, abs(times[:, None] - times)] + NUGGET * np.eye(
        len(times)
    )
    design = np.tile(layout.design[row].T * sds, (len(rho), 1, 1))
    if "growth" in draws:
        design[..., 0] *= np.exp(draws["growth"][:, row, None] * layout.clock[row])
    across, seen = errors[:, known[:, None], gaps], design[:, known]
    solved = np.linalg.solve(errors[:, known[:, None], known], np.dstack([across, seen]))
    weights, whitened = solved[..., : len(gaps)].mT, solved[..., len(gaps) :]
    unexplained = design[:, gaps] - weights @ seen
    precision = seen.mT @ whitened + np.eye(design.shape[2])
    of_trend = unexplained @ np.linalg.solve(precision, unexplained.mT)
    return errors[:, gaps[:, None], gaps] - weights @ across + of_trend


class _Family:
    """A parent and its children, at the `times` when their sum binds a blank child."""

    def __init__(self, layout: Layout, parent: int, children: np.ndarray) -> None:
        deduced, self.parent, self.is_sum = layout.deduced, parent, layout.is_sum[parent]
        binds = deduced.counted[children] & (deduced.known | deduced.imputed)[parent]
        blank = binds & deduced.imputed[children]
        self.times = np.flatnonzero(blank.any(axis=0))
        self.known_parts = np.nansum(deduced.value[children] * binds, axis=0)[self.times]
        self.known_whole = np.nan_to_num(deduced.value[parent, self.times])
        self.terms = {
            int(c): np.flatnonzero(x) for c, x in zip(children, blank, strict=True) if x.any()
        }

    def _places(self, blanks: _Blanks, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of these times, their positions in `blanks` and in this family."""
        return np.searchsorted(blanks.times, times), np.searchsorted(self.times, times)

    def _shortfall(self, parent: _Blanks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, here = self._places(parent, np.intersect1d(parent.times, self.times))
        shortfall = self.known_whole - self.total
        shortfall[:, here] += parent.value[:, own]
        return shortfall, own, here

    def inform_parent(self, blanks: Mapping[int, _Blanks]) -> _Blanks:
        parent, size = blanks[self.parent], len(self.times)
        self.total = np.tile(self.known_parts, (len(parent.value), 1))
        self.covariance = np.zeros((len(parent.value), size, size))
        for child, times in self.terms.items():
            own, here = self._places(blanks[child], times)
            self.total[:, here] += blanks[child].value[:, own]
            self.covariance[:, here[:, None], here] += blanks[child].covariance[
                :, own[:, None], own
            ]
        shortfall, own, here = self._shortfall(parent)
        if self.is_sum:
            parent.value[:, own] = self.total[:, here]
            parent.covariance[:, own[:, None], own] = self.covariance[:, here[:, None], here]
        if self.is_sum or not len(own):
            return parent
        across, both = np.zeros((*parent.value.shape, size)), self.covariance.copy()
        across[..., here] = parent.covariance[..., own]
        both[:, here] += across[:, own]
        gain = np.linalg.solve(both, across.mT).mT
        value = parent.value - (gain @ shortfall[..., None])[..., 0]
        # Under children that are all rigid, the difference rounds to nothing.
        left = parent.covariance - gain @ across.mT + _RIGID * np.eye(len(parent.times))
        return _Blanks(parent.times, value, left)

    def adjust_children(self, blanks: Mapping[int, _Blanks]) -> None:
        pull = np.linalg.solve(self.covariance, self._shortfall(blanks[self.parent])[0][..., None])
        for child, times in self.terms.items():
            own, here = self._places(blanks[child], times)
            blanks[child].value[:] += (blanks[child].covariance[..., own] @ pull[:, here])[..., 0]
