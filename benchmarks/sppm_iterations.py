"""The cost of the tree and the sweep: beside SKATER on Brazil, and as the map grows."""

import networkx as nx
import numpy as np

import stzoo
from benchmarks.measure import cpu_seconds
from benchmarks.skater import skater
from benchmarks.sppm_maps import brazil
from stzoo.samplers import SpanningTreeGibbs

_CLUSTERS = 12  # the paper's mode


def _seconds(model: stzoo.SPPM, iterations: int, everything: bool = False) -> float:
    """After a warm-up of a tenth as many. `everything` adds the moves that the paper lacks."""
    pm_model, rng = model.build(), np.random.default_rng(0)
    step = SpanningTreeGibbs(
        model=pm_model,
        sweeps=iterations // 10,
        regraft=everything,
        slide=everything,
        temperatures=1,
    )
    step.rng = rng
    step.stop_tuning()
    point, _ = step.step(pm_model.initial_point())
    start = cpu_seconds()
    for _ in range(10):
        point, _ = step.step(point)
    return cpu_seconds() - start


def main() -> None:
    model = brazil(2010, priors="paper")
    mainland = nx.Graph(model._layout.ends.tolist())  # SKATER takes no islands
    values = model._layout.by_node("response")[sorted(mainland), 0]
    graph = nx.convert_node_labels_to_integers(mainland, ordering="sorted")
    ours, (labels, theirs) = _seconds(model, 10_000), skater(graph, values, _CLUSTERS)
    print(
        f"10,000 iterations: {ours:.1f} CPU s. SKATER, {labels.max() + 1} clusters: {theirs:.1f}."
    )
    print(f"ratio {ours / theirs:.2f}")
    for nodes in (500, 5_000, 50_000):
        lattice = stzoo.SPPM(*stzoo.SPPM.simulate(nodes, 8, random_seed=0)[:2])
        costs = [
            1e6 * _seconds(lattice, work // nodes, everything) / work
            for work, everything in ((10_000_000, False), (1_000_000, True))
        ]
        print(
            f"{nodes:>6,} nodes, microseconds a node: {costs[0]:.2f}; with all moves {costs[1]:.2f}"
        )


if __name__ == "__main__":
    main()
