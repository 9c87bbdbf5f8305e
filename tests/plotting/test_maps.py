"""Where regions are drawn when there is only a graph."""

import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist

from stzoo.plotting.maps import RegionMap


def test_large_parts_lie_side_by_side_and_islands_below():
    graph = nx.disjoint_union_all([nx.cycle_graph(12), nx.cycle_graph(9), nx.empty_graph(3)])
    places = RegionMap(range(24), np.array(graph.edges), None, None).places
    first, second, islands = np.split(places, [12, 21])
    assert first[:, 0].max() < second[:, 0].min()
    assert islands[:, 1].max() < places[:21, 1].min()
    assert np.ptp(second[:, 1]) > 1
    assert pdist(places).min() > 0.2
