"""Where on a map the chains disagree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

#: Four chains with 100 effective draws each differ by more on at most 1 border in 400.
DISPUTED_GAP = 0.25


def is_disputed(apart: np.ndarray, gap: float = DISPUTED_GAP) -> np.ndarray:
    """From probabilities whose first axis is the chain."""
    return np.asarray(np.ptp(apart, axis=0) > gap)


@dataclass(frozen=True)
class Edges:
    """Each chain's probability that an edge of the graph is a border."""

    nodes: pd.Index  # regions, or times and regions
    ends: np.ndarray  # (edge, 2): positions in `nodes`
    apart: np.ndarray  # (chain, edge)

    def table(self) -> pd.DataFrame:
        """Each edge's ends, and its probability over all chains."""
        table = {}
        for dim, suffix in zip(self.nodes.names[::-1], ("", "_time"), strict=False):
            labels = self.nodes.get_level_values(dim)
            table[f"source{suffix}"], table[f"target{suffix}"] = (labels[x] for x in self.ends.T)
        return pd.DataFrame(table | {"probability": self.apart.mean(axis=0)})

    def disputed(self, chains: pd.Index, gap: float) -> pd.DataFrame:
        """The rows of `table` that are disputed, the worst first, with each chain's probability."""
        by_chain = {f"chain_{x}": shares for x, shares in zip(chains, self.apart, strict=True)}
        table = self.table().assign(gap=np.ptp(self.apart, axis=0), **by_chain)
        table = table[is_disputed(self.apart, gap)]
        return table.sort_values("gap", ascending=False, kind="stable", ignore_index=True)

    def share_touched(self, gap: float = DISPUTED_GAP) -> float:
        """Of the nodes, those at an end of a disputed edge."""
        return len(np.unique(self.ends[is_disputed(self.apart, gap)])) / len(self.nodes)
