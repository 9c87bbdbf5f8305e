"""The map that simulated data lie on."""

import networkx as nx
import numpy as np

FIRST_YEAR = 2001


def lattice(regions: int) -> tuple[list[str], np.ndarray, nx.Graph]:
    """A square lattice, filled row by row: its labels, its edges by position, and its graph."""
    side = int(np.ceil(np.sqrt(regions)))
    ends = [(i, i + side) for i in range(regions - side)]
    ends += [(i, i + 1) for i in range(regions - 1) if (i + 1) % side]
    labels = [f"R{s + 1:0{len(str(regions))}}" for s in range(regions)]
    return labels, np.array(ends), nx.relabel_nodes(nx.Graph(ends), dict(enumerate(labels)))
