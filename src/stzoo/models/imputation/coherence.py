"""The paper's third stage: from the model's gaps to values that add up, in every draw."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import sparse

from stzoo.models.imputation.conditioning import conditioned
from stzoo.models.imputation.editions import interpolated
from stzoo.models.imputation.layout import Layout
from stzoo.results.draws import SAMPLE_DIMS

_AT_ONCE = 1_000_000  # cells times draws
_AT_ONCE_CONDITIONAL = 100  # draws, each with a covariance for every series
_ALMOST_NOTHING = 1e-9  # of a series' mean: stands for a negative draw
_WIDEST = 20.0  # of a log about its offset, or a draw from the prior could overflow


class Reconciler:
    """Works on the imputed cells, in the order of ``np.nonzero(deduced.imputed)``.

    A cell's value is the sum of its known descendants, and its part of what those and its known
    siblings leave of its parent. Arrays are on (cell, draw).
    """

    def __init__(self, layout: Layout) -> None:
        deduced, forest = layout.deduced, layout.forest
        self.layout, (region, time) = layout, np.nonzero(deduced.imputed)
        self.size, self.region = len(region), region
        self.number = np.full(deduced.imputed.shape, -1)
        self.number[deduced.imputed] = np.arange(self.size)
        self.of_gaps = self.number[layout.series][layout.gaps]
        self.series_of_gaps = np.nonzero(layout.gaps)[0]
        self.levels = [np.flatnonzero(np.isin(region, level)) for level in forest.levels]
        self.floor = deduced.floor[region, time]

        reference = layout.reference[region]
        self.base = np.where(reference >= 0, self.number[reference, time], -1)
        courses = {up: interpolated(layout.informative[up]) for up in set(reference) - {-1}}
        self.known_base = np.array(
            [courses[up][t] if up >= 0 else 1.0 for up, t in zip(reference, time, strict=True)]
        )

        parent = forest.parent[region]
        in_sum = deduced.counted[region, time] & (deduced.known | deduced.imputed)[parent, time]
        self.in_sum, self.parent = in_sum, np.where(in_sum, self.number[parent, time], -1)
        self.remainder = np.nan_to_num(deduced.value - deduced.floor)[parent, time]
        self.family = np.unique(
            np.where(in_sum, parent * len(layout.times) + time, -1), return_inverse=True
        )[1]
        self.add_siblings = _adder(self.family, int(self.family.max(initial=0)) + 1)
        self.add_children = _adder(self.parent, self.size)
        has_children = np.isin(np.arange(self.size), self.parent)
        self.from_below = has_children & ((self.floor > 0) | layout.is_sum[region])
        self.from_parts = self._totals_from_parts(region, time)

    def _totals_from_parts(self, region: np.ndarray, time: np.ndarray) -> dict[int, float]:
        """A blank total at the top grows like its known parts, if they are most of it."""
        deduced, found = self.layout.deduced, {}
        for cell in np.flatnonzero((self.layout.reference[region] < 0) & (self.floor > 0)):
            top, now = region[cell], time[cell]
            parts, stack = np.zeros(len(self.layout.times)), [top]
            while stack:
                children = deduced.forest.children.get(stack.pop(), np.zeros(0, int))
                children = children[deduced.counted[children, now]]
                parts += deduced.value[children[deduced.known[children, now]]].sum(axis=0)
                stack.extend(children[~deduced.known[children, now]])
            if len(usable := np.flatnonzero((2 * parts > deduced.value[top]) & (parts > 0))):
                then = usable[abs(usable - now).argmin()]
                found[int(cell)] = deduced.value[top, then] * parts[now] / parts[then]
        return found

    def unadjusted(self, gap: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """The model's own values, from gaps on (gap, draw) whose posterior mean is `centre`."""
        layout = self.layout
        own = np.repeat(layout.usual_share[self.region][:, None], gap.shape[1], axis=1)
        is_relative = np.ones(self.size, bool)
        if layout.is_auto:
            widening = layout.sibling_terms[1][self.region[self.of_gaps]][:, None]
            logs = np.clip(centre + widening * (gap - centre), -_WIDEST, _WIDEST)
            own[self.of_gaps] = np.exp(logs + layout.offset[layout.gaps][:, None])
            for cell, total in self.from_parts.items():
                own[cell] = total
        else:
            unit = layout.unit[self.series_of_gaps][:, None]
            own[self.of_gaps], is_relative[self.of_gaps] = (
                unit * np.maximum(gap, _ALMOST_NOTHING),
                False,
            )
        for cells in self.levels:
            cells = cells[is_relative[cells]]
            base = self.base[cells]
            own[cells] *= np.where(base[:, None] >= 0, own[base], self.known_base[cells, None])
        return own

    def pro_rata(self, own: np.ndarray) -> np.ndarray:
        free = own.copy()
        for cells in reversed(self.levels):
            cells = cells[self.from_below[cells]]
            free[cells] = self.add_children[cells] @ free
        total = (self.add_siblings @ free)[self.family]
        equal = 1 / np.bincount(self.family)[self.family]
        share = np.divide(free, total, out=equal[:, None] + 0 * free, where=total > 0)
        for cells in self.levels:
            cells = cells[self.in_sum[cells]]
            parent = self.parent[cells]
            left = np.where(parent[:, None] >= 0, free[parent], self.remainder[cells, None])
            free[cells] = left * share[cells]
        return self.floor[:, None] + free

    def chunks(
        self, posterior: xr.Dataset, centre: np.ndarray, sds: np.ndarray, adjusted: bool
    ) -> Iterator[np.ndarray]:
        """The cells' values, for some of the draws at a time, chain by chain.

        `sds` are those of the coefficients' priors.
        """
        is_conditional = adjusted and self.layout.options["coherence"] == "conditional"
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        flat = {
            str(name): x.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(count, *x.shape[2:])
            for name, x in posterior.items()
        }
        flat.setdefault("gap", np.zeros((count, 0)))
        step = max(1, _AT_ONCE // (self.size or 1))
        step = max(step, _AT_ONCE_CONDITIONAL) if is_conditional else step
        for start in range(0, count, step):
            part = {name: x[start : start + step] for name, x in flat.items()}
            gap = conditioned(self.layout, part, sds) if is_conditional else part["gap"]
            own = self.unadjusted(gap.T, centre[:, None])
            yield self.pro_rata(own) if adjusted else own


def _adder(target: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that adds each row into its `target`, where that is not -1."""
    rows = np.flatnonzero(target >= 0)
    return sparse.csr_array((np.ones(len(rows)), (target[rows], rows)), (size, len(target)))
