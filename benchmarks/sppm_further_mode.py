"""The mass of the mode of Brazil's HDI in 1991 that has a corridor along the north-east coast.

No chain crosses between it and the usual mode at the power 1. At a lower power, the odds of the two
are the rate of entering the corridor's mode over the rate of leaving it. The first is too small to
see, and comes from forward flux sampling (Allen, Warren and ten Wolde 2005). The log odds then
change with the power at the rate of the difference between the modes' mean log marginal
likelihoods. Name a power and a seed to make one estimate alone.
"""

import sys
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.sppm_maps import brazil
from stzoo.samplers import SpanningTreeGibbs
from stzoo.samplers.kernels.sppm import marginal_likelihood, regionalise
from stzoo.samplers.tempering import ladder_of

# Vitória, Ilhéus, Salvador, Aracaju, Maceió, Recife, João Pessoa, Natal and Fortaleza.
_COAST = (3205309, 2913606, 2927408, 2800308, 2704302, 2611606, 2507507, 2408102, 2304400)
_USUAL, _INTERFACES = 0.15, np.linspace(0.25, 0.8, 12)  # of `Modes.progress`
_TRIALS, _DEPARTURES = 120, 20


class Modes:
    """Draws of both modes, as labels on (draw, region), and the untempered sampler."""

    def __init__(self, rng: np.random.Generator) -> None:
        model, self.rng = brazil(1991, priors="paper"), rng
        self.layout, self.step = model._layout, SpanningTreeGibbs(model=model.build())
        self.likelihood = self.step._likelihood({})[0]
        labels = np.unique(self._pieces(np.zeros(self.layout.nodes)), return_inverse=True)[1]
        for power in np.linspace(0.3, 1, 15):
            labels = self.run(labels, power, 100)[-1]
        self.usual = self.further = self.run(labels, 1, 1000)
        while self.overlap() > 0.55:  # most corridors dissolve
            self.further = self.run(self._with_corridor(rng.choice(self.usual)), 1, 400)[200:]
            if self.overlap() < 0.55:
                self.further = self.run(self.further[-1], 1, 2000)[1000:]
        self._origin = self.borders(self.usual).mean(axis=0)
        way = self.borders(self.further).mean(axis=0) - self._origin
        self._way = way / (way @ way)

    def run(self, labels: np.ndarray, power: float, sweeps: int) -> np.ndarray:
        alone = regionalise.Replicas(*np.zeros((3, 1, len(labels)), "uint32"))
        alone.label[0], draws = labels, np.empty((sweeps, len(labels)), "int16")
        rho = self.step.scalars.read({"rho_logodds__": np.zeros(())})
        given = (
            self.layout.network,
            (self.likelihood,) * 2,
            alone,
            rho,
            ladder_of(np.r_[1.0 * power]),
        )
        for draw in draws:
            regionalise.iterate(*given, self.step._plan, 1, np.zeros((3, 2)), self.rng)
            draw[:] = alone.label[0]
        return draws

    def borders(self, labels: np.ndarray) -> np.ndarray:
        one, other = self.layout.ends.T
        return np.asarray(labels[..., one] != labels[..., other])

    def overlap(self) -> float:
        shares = [self.borders(draws).mean(axis=0) for draws in (self.usual, self.further)]
        return float(np.min(shares, axis=0).sum() / np.max(shares, axis=0).sum())

    def progress(self, labels: np.ndarray) -> np.ndarray:
        """How far the borders are along the way from the usual mode's, at 0, to the other's."""
        return np.asarray((self.borders(labels) - self._origin) @ self._way)

    def log_marginal(self, labels: np.ndarray) -> float:
        sums = np.column_stack([np.bincount(labels, x) for x in self.likelihood.sums.T])
        each = marginal_likelihood.log_marginal
        return float(sum(each(self.likelihood, sums, cluster) for cluster in range(len(sums))))

    def _pieces(self, labels: np.ndarray) -> np.ndarray:
        within = self.layout.ends[~self.borders(labels)].T
        links = sparse.coo_array((np.ones(within.shape[1]), within), (len(labels),) * 2)
        return np.asarray(csgraph.connected_components(links, directed=False)[1])

    def _with_corridor(self, labels: np.ndarray) -> np.ndarray:
        """A new cluster: a path up the coast through regions of high HDI, and its neighbours."""
        hdi, graph = self.layout.by_node("response")[:, 0], nx.Graph()
        graph.add_weighted_edges_from((*x, np.exp(-8 * hdi[x].sum())) for x in self.layout.ends)
        cities = self.layout.index.get_level_values(0).astype(int).get_indexer(_COAST)
        path = {x for leg in pairwise(cities) for x in nx.shortest_path(graph, *leg, "weight")}
        labels[[*path, *nx.node_boundary(graph, path)]] = labels.max() + 1
        return self._pieces(labels)


def _until(modes: Modes, labels: np.ndarray, power: float, goal: float) -> tuple[np.ndarray, int]:
    """Sample until the progress reaches `goal` or is the usual. Also returns the sweeps."""
    sweeps = 0
    while _USUAL < modes.progress(labels) < goal:
        labels, sweeps = modes.run(labels, power, 1)[0], sweeps + 1
    return labels, sweeps


def _log_rate_of_entry(modes: Modes, power: float) -> float:
    draws = modes.run(modes.usual[-1], power, 4200)[200:]
    reached, is_back = [], False
    for labels, progress in zip(draws, map(modes.progress, draws), strict=True):
        if is_back and progress >= _INTERFACES[0]:
            reached.append(labels)
        is_back = progress <= _USUAL or (is_back and progress < _INTERFACES[0])
    print(f"  {len(reached)} departures in {len(draws)} sweeps", flush=True)
    log_rate = np.log(len(reached) / len(draws))
    for goal in _INTERFACES[1:]:
        starts, reached, trials = reached, [], 0
        while trials < _TRIALS or (len(reached) < 15 and trials < 20 * _TRIALS):
            end, _ = _until(modes, starts[modes.rng.integers(len(starts))], power, goal)
            reached, trials = reached + [end] * int(modes.progress(end) >= goal), trials + 1
        print(f"  {len(reached)} of {trials} reach {goal:.2f}", flush=True)
        if not reached:
            return -np.inf
        log_rate += np.log(len(reached) / trials)
    return float(log_rate)


def _gain(modes: Modes, power: float) -> float:
    """Of the further mode's mean log marginal likelihood over the usual one's."""
    means = []
    for draws, is_further in ((modes.usual, False), (modes.further, True)):
        runs = np.concatenate([modes.run(x, power, 120)[20:] for x in draws[::200]])
        within = runs[(modes.progress(runs) > 0.6) == is_further]
        means.append(np.mean([modes.log_marginal(labels) for labels in within]))
    return float(means[1] - means[0])


def estimate(power: float, seed: int) -> None:
    modes = Modes(np.random.default_rng(seed))
    powers = np.linspace(power, 1, 4)
    gains = [_gain(modes, each) for each in powers]
    print(f"The modes overlap by {modes.overlap():.2f}. The gains are {np.round(gains)}.")
    starts = modes.further[:: len(modes.further) // _DEPARTURES]
    stay = np.mean([_until(modes, labels, power, np.inf)[1] for labels in starts])
    print(f"At the power {power} a chain stays for {stay:.0f} sweeps.", flush=True)
    log_odds = _log_rate_of_entry(modes, power) + np.log(stay)
    rise = sum(np.diff(powers) * np.add(gains[1:], gains[:-1]) / 2)
    print(f"The log odds are {log_odds:.1f} there, and {log_odds + rise:.1f} at the power 1.")


if __name__ == "__main__":
    for power, seed in [sys.argv[1:]] if sys.argv[1:] else [("0.65", "1"), ("0.6", "2")]:
        estimate(float(power), int(seed))
