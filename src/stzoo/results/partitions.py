"""Summaries of draws of a partition. They ask only who is with whom, so labels never matter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.results.disputes import Edges
from stzoo.results.draws import SAMPLE_DIMS

MOST_GAP = 0.1
_CHUNK = 2e7  # comparisons at a time


def by_first_appearance(labels: np.ndarray) -> np.ndarray:
    """The same partition, with its clusters numbered from 0 in the order they first occur."""
    return np.asarray(pd.factorize(np.ravel(labels))[0]).reshape(np.shape(labels))


def labels_of(cluster: xr.DataArray) -> np.ndarray:
    """Draws of a partition on (chain, draw, node)."""
    labels = cluster.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return labels.reshape(*labels.shape[:2], -1)


def share_apart(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """On (chain, pair): the share of draws in which two nodes are in different clusters."""
    shares = np.empty((len(labels), len(pairs)))
    size = max(1, int(_CHUNK / labels.shape[1]))
    for chain, draws in enumerate(labels):
        by_node = np.ascontiguousarray(draws.T, dtype="int32")
        for start in range(0, len(pairs), size):
            one, other = pairs[start : start + size].T
            differ = np.count_nonzero(by_node[one] != by_node[other], axis=1)
            shares[chain, start : start + size] = differ / len(draws)
    return shares


def count_probabilities(counts: xr.DataArray) -> pd.Series:
    """The share of draws with each number, from the least that was seen to the greatest."""
    shares = pd.Series(counts.to_numpy().ravel()).value_counts(normalize=True)
    seen = range(shares.index.min(), shares.index.max() + 1)
    return shares.reindex(seen, fill_value=0.0).rename("probability").rename_axis(counts.name)


@dataclass(frozen=True)
class Borders:
    """Each chain's probability that pairs of nodes are apart.

    Two chains agree if no probability differs by more than 0.1, or if their overlap (the sum of
    the smaller probabilities over the sum of the larger) is at least `enough_overlap`.
    """

    apart: np.ndarray
    pairs: Callable[[], Iterable[tuple[object, object]]]  # their labels
    enough_overlap: float = 1.0
    edges: Edges | None = None  # the pairs that are neighbours

    def compare_chains(self) -> pd.DataFrame:
        rows = []
        for one, other in combinations(range(len(self.apart)), 2):
            low, high = np.sort(self.apart[[one, other]], axis=0)
            overlap = low.sum() / high.sum() if high.any() else 1.0
            gap = (high - low).max(initial=0.0)
            agree = bool(gap <= MOST_GAP or overlap >= self.enough_overlap)
            rows.append((one, other, overlap, gap, agree))
        columns = ["chain", "other", "overlap", "largest_gap", "agree"]
        return pd.DataFrame(rows, columns=columns).set_index(["chain", "other"])
