"""SFC's inputs and options as the arrays that its density, step and summaries share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from stzoo.inputs.cells import ONE_STRATUM, edges_of, sites_of
from stzoo.models.common.rates import freeman_tukey
from stzoo.models.common.spread import mean_square, noise_variance
from stzoo.models.sfc.haar import Haar, haar
from stzoo.samplers.cluster_jump import Curves
from stzoo.samplers.kernels.sfc.centres import Space

_NEAREST = 6  # places that count as a place's neighbours, for the shift move


@dataclass(frozen=True)
class Layout:
    inputs: xr.Dataset
    min_size: int
    max_clusters: int

    def array(self, name: str) -> np.ndarray:
        return self.inputs[name].to_numpy()

    @cached_property
    def response(self) -> np.ndarray:
        if "response" in self.inputs:
            return self.array("response")
        return np.asarray(freeman_tukey(self.array("birth_count"), self.array("women")))

    @cached_property
    def predictors(self) -> np.ndarray:
        """On (region, time, predictor), the intercept first. NaN where a covariate is unknown."""
        covariates = list(self.array("covariates")) if "covariates" in self.inputs else []
        return np.stack([np.ones(self.response.shape), *covariates], axis=-1)

    @property
    def predictor_names(self) -> list[str]:
        return [
            "intercept",
            *(self.array("covariate").tolist() if "covariate" in self.inputs else ()),
        ]

    @cached_property
    def wavelets(self) -> Haar:
        return haar(self.inputs.sizes["time"])

    def coords(self) -> dict[str, Any]:
        return {
            "slot": range(self.max_clusters),
            "wavelet": range(len(self.wavelets.level)),
            "predictor": self.predictor_names,
            "level": self.level_labels(0),
            "detail_level": self.level_labels(1),
        }

    def cell_labels(self) -> list[str]:
        """STM's labels, so that `compare` takes the two models of one series side by side."""
        regions, times = np.nonzero(~np.isnan(self.response))
        texts = self.inputs.indexes["time"].astype(str)
        pairs = zip(self.array("region")[regions], texts[times], strict=True)
        return [f"{region}, {time}, {ONE_STRATUM}" for region, time in pairs]

    def level_labels(self, first: int) -> list[str]:
        """Of snr from level 0, or of inclusion from level 1: by predictor, then by level."""
        levels = range(first, self.wavelets.level[-1] + 1)
        return [f"{name} {level}" for name in self.predictor_names for level in levels]

    def level_numbers(self, first: int) -> np.ndarray:
        """On (wavelet, predictor): the entry among those labels, or -1 below level `first`."""
        level = self.wavelets.level[:, None] - first
        entries = level + (level.max() + 1) * np.arange(len(self.predictor_names))
        return np.where(level < 0, -1, entries)

    @cached_property
    def space(self) -> Space:
        regions, sites = self.inputs.sizes["region"], sites_of(self.inputs)
        if sites is None:
            ends = edges_of(self.inputs)
        else:
            distance = sites.distances()
            nearest = np.argsort(distance, axis=1, kind="stable")[:, : _NEAREST + 1]
            ends = np.array([(i, j) for i, row in enumerate(nearest) for j in row if i != j])
        one, other = ends.reshape(-1, 2).astype("int32").T
        links = sparse.csr_array((np.ones(len(one)), (one, other)), shape=(regions, regions))
        links = (links + links.T).tocsr()
        if sites is None:
            distance = csgraph.shortest_path(links, method="D", unweighted=True)
        first, neighbours = links.indptr.astype("int64"), links.indices.astype("int64")
        return Space(np.ascontiguousarray(distance), first, neighbours, self.min_size)

    @cached_property
    def rough_noise(self) -> float:
        """Its variance, as successive times or typical neighbours show it: whichever is less."""
        y, space = self.response, self.space
        one = np.repeat(np.arange(len(y)), np.diff(space.first))
        gaps = (y[i] - y[j] for i, j in zip(one, space.neighbours, strict=True) if i < j)
        across = [mean_square(gap) / 2 for gap in gaps if np.nan_to_num(gap).any()]
        return min(noise_variance(y, axis=1), float(np.median(across or np.inf)))

    @cached_property
    def part_of(self) -> np.ndarray:
        """By region: the first region of its connected part of the map."""
        return np.asarray(np.isfinite(self.space.distance).argmax(axis=1))

    def slots_of(self, centres: np.ndarray) -> np.ndarray | None:
        """Each region's place in the list of centres, or None if the list has no prior mass."""
        distance = self.space.distance[centres]
        slots = distance.argmin(axis=0)
        is_large = np.bincount(slots, minlength=len(centres)).min() >= self.min_size
        return slots if is_large and np.isfinite(distance.min(axis=0)).all() else None

    def draw_centres(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A valid list to start from: one for each part of the map, then more up to `count`."""
        shuffled = rng.permutation(len(self.part_of))
        centres = shuffled[np.unique(self.part_of[shuffled], return_index=True)[1]]
        for region in shuffled[~np.isin(shuffled, centres)]:
            if len(centres) >= count:
                break
            if self.slots_of(longer := np.append(centres, region)) is not None:
                centres = longer
        return centres

    def curves(self, likelihood: bool = True, offset: Any = None) -> Curves:
        missing = np.isnan(self.response)
        has_gaps = (missing.any(axis=1) & ~missing.all(axis=1)).any()
        return Curves(
            self.space,
            self.response if likelihood else np.full(missing.shape, np.nan),
            self.predictors,
            bool(len(self.predictor_names) == 1 and not has_gaps),
            self.wavelets.basis,
            self.wavelets.support,
            self.level_numbers(0).ravel(),
            self.level_numbers(1).ravel(),
            offset,
        )
