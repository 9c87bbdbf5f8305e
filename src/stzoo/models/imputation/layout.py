"""The table as arithmetic leaves it, and the series that the model follows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from stzoo.inputs.hierarchy import ROUNDING, Forest
from stzoo.inputs.times import TimeAxis
from stzoo.models.imputation.deduction import DeducedTable, agreeing, deduce
from stzoo.models.imputation.editions import interpolated

#: Each trend's coefficients.
TRENDS = {
    "auto": (),
    "quadratic": ("intercept", "slope", "curvature"),
    "linear": ("intercept", "slope"),
    "exponential": ("intercept",),
}
_SPARE_VALUES = 3  # beyond its coefficients, that a series needs for a trend of its own
_LEAST_SHARE, _LEAST_SIZE = 1e-9, 1e-3


class Layout:
    """A *series* is a region that the model follows. A *gap* is a cell of one that is imputed.

    Under "auto" a series is a region's log share of its `reference`, or at the top its log, less an
    `offset`. Under the paper's trends it is the region's value in its own `unit`.
    """

    def __init__(self, inputs: xr.Dataset, options: Mapping[str, Any]) -> None:
        self.inputs, self.options = inputs, options
        self.trend: str = options["trend"]
        self.is_auto = self.trend == "auto"
        self.regions: list[Any] = inputs.indexes["region"].tolist()
        self.axis = TimeAxis.of(inputs, options)
        self.times = self.axis.texts
        self.given = inputs["given"].to_numpy()
        self.nation = inputs["nation"].to_numpy().astype(int)
        self.forest = Forest(inputs["parent"].to_numpy().astype(int))

    @cached_property
    def second_agrees(self) -> np.ndarray:
        return agreeing(self.given, self.inputs["second"].to_numpy(), self.options["agreement"])

    @cached_property
    def deduced(self) -> DeducedTable:
        """A second source fills only what the first would leave to the model."""
        deduced = deduce(self.forest, self.given)
        if "second" not in self.inputs:
            return deduced
        taken = deduced.imputed & self.second_agrees[:, None]
        return deduce(self.forest, np.where(taken, self.inputs["second"].to_numpy(), self.given))

    @cached_property
    def informative(self) -> np.ndarray:
        """The known values, less remainders that say nothing of a series.

        Those are zeros in one that is otherwise positive, and rounding in one that is otherwise 0.
        """
        deduced, value = self.deduced, self.deduced.value
        is_nil = (np.fmax.reduce(deduced.observed, axis=1) == 0)[:, None]
        is_rounding = is_nil & (value <= ROUNDING * value[self.forest.root])
        is_left_over = (value == 0) & (value > 0).any(axis=1)[:, None]
        return np.where(deduced.derived & (is_rounding | is_left_over), np.nan, value)

    @cached_property
    def reference(self) -> np.ndarray:
        """The nearest ancestor that is known together with a region, if that ever is; or -1."""
        seen, positive = ~np.isnan(self.informative), self.informative > 0
        reference = np.full(len(seen), -1)
        for region, own in enumerate(positive):
            wanted = own if own.any() else True
            usable = (up for up in self.forest.ancestors(region) if (positive[up] & wanted).any())
            reference[region] = next(usable, -1)
        return reference

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the reference, or at the top the value. Zeros count as half the least value."""
        deduced, informative = self.deduced, self.informative
        least = np.fmin.reduce(np.where(informative > 0, informative, np.nan), axis=1)[:, None]
        whole = np.where(self.reference[:, None] >= 0, informative[self.reference], 1.0)
        for parent, children in self.forest.families:
            # Shares of their own sum keep a parent that disagrees out of its children's series.
            total = deduced.sum_of_children(parent)
            is_part = deduced.counted[children] & (self.reference[children] == parent)[:, None]
            whole[children] = np.where(
                is_part & (total > 0) & ~deduced.is_released(parent), total, whole[children]
            )
        return np.maximum(informative, least / 2) / np.where(whole > 0, whole, np.nan)

    @cached_property
    def usual_share(self) -> np.ndarray:
        """The geometric mean of `shares`. One never seen gets an equal part of what is left."""
        deduced, seen = self.deduced, ~np.isnan(self.shares)
        usual = np.exp(np.nansum(np.log(self.shares), axis=1) / np.maximum(seen.sum(axis=1), 1))
        leaves = deduced.imputed.astype(float)
        below = np.zeros(leaves.shape)
        for parent, children in reversed(self.forest.families):
            below[parent] = (leaves[children] * deduced.counted[children]).sum(axis=0)
            leaves[parent] *= np.maximum(below[parent], 1)
        whole = np.where(deduced.value > 0, deduced.value, np.nan)
        left = np.fmin.reduce((1 - deduced.floor / whole) / np.where(below, below, np.nan), axis=1)
        equal = np.maximum(np.nan_to_num(left[self.reference], nan=1.0), _LEAST_SHARE)
        return np.where(seen.any(axis=1), usual, equal) * ~self._is_zero

    @cached_property
    def _is_zero(self) -> np.ndarray:
        """Zero whenever it is known, or else below nothing but zeros."""
        is_known, is_positive = self.deduced.known.any(axis=1), (self.informative > 0).any(axis=1)
        return ~is_positive & (is_known | (self.reference < 0))

    @cached_property
    def is_sum(self) -> np.ndarray:
        """Whether a region is imputed only as the sum of its children."""
        deduced, is_sum = self.deduced, np.zeros(len(self.regions), bool)
        for parent, children in self.forest.families:
            is_twin = len(children) == 1 and deduced.counted[children].all()
            is_sum[parent] = not deduced.known[parent].any() or (is_twin and not self.is_auto)
        return is_sum

    @cached_property
    def series(self) -> np.ndarray:
        """Regions, by pool. A pool with nothing to impute is left out, unless all are."""
        deduced = self.deduced
        followed = deduced.informed & ~self.is_sum & ~self._is_zero
        if self.is_auto:
            seen = ~np.isnan(self.shares)
            is_whole = seen.any(axis=1) & ((self.shares == 1) | ~seen).all(axis=1)
            followed &= ~(is_whole & (self.reference >= 0))
        needed = self._pool_key[followed & deduced.imputed.any(axis=1)]
        series = np.flatnonzero(followed & (np.isin(self._pool_key, needed) | (not len(needed))))
        return series[np.argsort(self._pool_key[series], kind="stable")]

    @cached_property
    def _pool_key(self) -> np.ndarray:
        return self.nation * len(self.forest.levels) + self.forest.depth

    @cached_property
    def pool(self) -> np.ndarray:
        """Of each series, its position among `pools`."""
        return np.unique(self._pool_key[self.series], return_inverse=True)[1]

    @cached_property
    def pools(self) -> list[str]:
        """One level of one country, named after the root of its first series."""
        first = self.series[np.unique(self.pool, return_index=True)[1]]
        return [f"{self.regions[self.forest.root[x]]} level {self.forest.depth[x]}" for x in first]

    @cached_property
    def gaps(self) -> np.ndarray:
        """On (series, time)."""
        return self.deduced.imputed[self.series]

    def cell_labels(self, cells: np.ndarray) -> list[str]:
        rows, times = np.nonzero(cells)
        pairs = zip(self.series[rows].tolist(), times.tolist(), strict=True)
        return [f"{self.regions[region]} {self.times[time]}" for region, time in pairs]

    @cached_property
    def offset(self) -> np.ndarray:
        """Under "auto": the usual log share, and for a series at the top also its mean growth."""
        offset = np.log(self.usual_share[self.series])[:, None] + np.zeros(len(self.times))
        for row in np.flatnonzero(self.reference[self.series] < 0):
            logs = np.log(self.shares[self.series[row]])
            if len(seen := np.flatnonzero(~np.isnan(logs))) > _SPARE_VALUES:
                growth = (logs[seen[-1]] - logs[seen[0]]) / (seen[-1] - seen[0])
                offset[row] += growth * (np.arange(len(logs)) - seen.mean())
        return offset

    @cached_property
    def _guide(self) -> np.ndarray:
        """On (series, time), each one's usual share of its reference."""
        above = [
            interpolated(self.informative[up]) if up >= 0 else np.ones(len(self.times))
            for up in self.reference[self.series]
        ]
        return self.usual_share[self.series][:, None] * np.array(above)

    @cached_property
    def unit(self) -> np.ndarray:
        """Under the paper's trends: the mean of each series' known values."""
        own = self.informative[self.series]
        return np.nanmean(np.where(np.isnan(own).all(axis=1)[:, None], self._guide, own), axis=1)

    @cached_property
    def response(self) -> np.ndarray:
        """On (series, time), NaN where it is not known."""
        if self.is_auto:
            return np.log(self.shares[self.series]) - self.offset
        return self.informative[self.series] / self.unit[:, None]

    @cached_property
    def sibling_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """By region, how much a log share moves, and how much normalising its draws narrows them.

        If siblings with shares s grow independently, with equal variances, a log share has the
        variance v = 1 - 2 s + sum(s^2). Drawn independently with those variances and normalised
        again, it has u = (1 - 2 s) v + sum(s^2 v). These are sqrt(v) and sqrt(sum(s v) / sum(s u)).
        """
        size, narrowing = np.ones((2, len(self.regions)))
        for parent, children in self.forest.families:
            children = children[self.reference[children] == parent]
            counted = self.deduced.counted[children]
            s = self.usual_share[children][:, None] * counted
            if (s > 0).any(axis=1).sum() > 1:
                s = s / np.maximum(s.sum(axis=0), _LEAST_SHARE)
                v = np.maximum(1 - 2 * s + (s**2).sum(axis=0), _LEAST_SIZE**2)
                u = np.maximum((1 - 2 * s) * v + (s**2 * v).sum(axis=0), v / 2)
                size[children] = np.sqrt(np.ma.array(v, mask=~counted).mean(axis=1).filled(1))
                narrowing[children] = np.sqrt((s * v).sum() / (s * u).sum())
        return size, narrowing

    @cached_property
    def clock(self) -> np.ndarray:
        """On (series, time), from -1 to 1. It stands at 0 for a series too sparse for a trend."""
        needed = len(TRENDS[self.trend]) + (self.trend == "exponential") + _SPARE_VALUES
        has_trend = (~np.isnan(self.response)).sum(axis=1) >= min(needed, len(self.times))
        return has_trend[:, None] * np.linspace(-1, 1, len(self.times))

    @cached_property
    def covariates(self) -> np.ndarray:
        """On (series, covariate, time), standardised within each series; 0 where blank."""
        if "covariates" not in self.inputs:
            return np.zeros((len(self.series), 0, len(self.times)))
        x = np.ma.masked_invalid(self.inputs["covariates"].to_numpy()[:, self.series])
        centred = np.ma.filled(x - x.mean(axis=2, keepdims=True), 0).transpose(1, 0, 2)
        return np.nan_to_num(centred / self.covariate_sds[..., None])

    @cached_property
    def covariate_sds(self) -> np.ndarray:
        """On (series, covariate). NaN for a constant, of whose sd rounding leaves a trace."""
        x = np.ma.masked_invalid(self.inputs["covariates"].to_numpy()[:, self.series])
        return np.ma.filled(np.ma.masked_where(x.ptp(axis=2) == 0, x.std(axis=2)), np.nan).T

    @cached_property
    def design(self) -> np.ndarray:
        """On (series, term, time): the trend's terms, then the covariates.

        A sparse series has its reference's course for its one term.
        """
        columns = [self.clock**power for power in range(len(TRENDS[self.trend]))]
        if columns:
            is_sparse = ~self.clock.any(axis=1)[:, None]
            columns[0] = np.where(is_sparse, self._guide / self.unit[:, None], 1.0)
        terms = [*(column[:, None] for column in columns), self.covariates]
        return np.ascontiguousarray(np.concatenate(terms, axis=1))
