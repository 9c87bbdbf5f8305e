"""The paper's sampler for SFC (its section 4.2.3 and appendix B) in plain NumPy, as a baseline.

It is for the intercept alone and no gaps. An iteration is one jump, on the marginal likelihood
given the indicators (equation 19), and then a Gibbs update of everything else.
"""

from typing import Any, NamedTuple

import numpy as np

_GRID = np.linspace(0.005, 0.995, 100)  # of the penalty, for the griddy Gibbs step


class Clusters(NamedTuple):
    """A row a cluster, in the order of the centres."""

    centres: np.ndarray
    snr: np.ndarray
    inclusion: np.ndarray
    included: np.ndarray


class PaperSampler:
    def __init__(self, model: Any, rng: np.random.Generator) -> None:
        layout, priors = model._layout, model.priors
        self.rng, self.level, self.distance = rng, layout.wavelets.level, layout.space.distance
        self.data = layout.response @ layout.wavelets.basis.T
        self.by_level = np.eye(self.level.max() + 1)[self.level]
        self.noise, self.snr, self.inclusion = (
            [np.array(priors[name].parameters[key]) for key in ("alpha", "beta")]
            for name in ("sigma2", "snr", "inclusion")
        )
        self.state = self.born(rng.permutation(len(self.data))[: rng.integers(1, 13)])
        self.penalty = 0.5

    def born(self, centres: np.ndarray) -> Clusters:
        rng, count = self.rng, len(centres)
        snr = self.snr[1] / rng.gamma(self.snr[0], size=(count, len(self.snr[0])))
        inclusion = np.ones(snr.shape)
        inclusion[:, 1:] = rng.beta(*self.inclusion, size=inclusion[:, 1:].shape)
        included = rng.random((count, len(self.level))) < inclusion[:, self.level]
        return Clusters(centres, snr, inclusion, included)

    def sums(self, state: Clusters) -> tuple[np.ndarray, np.ndarray]:
        members = self.distance[state.centres].argmin(0) == np.arange(len(state.centres))[:, None]
        return members.sum(1, keepdims=True), members @ self.data

    def marginal(self, state: Clusters) -> tuple[float, float]:
        """The log marginal likelihood, and the scale of sigma2's posterior."""
        (size, total), variance = self.sums(state), state.snr[:, self.level] * state.included
        explained = (total**2 * variance / (1 + size * variance)).sum()
        scale = self.noise[1] + ((self.data**2).sum() - explained) / 2
        shape = self.noise[0] + self.data.size / 2
        return -shape * np.log(scale) - np.log1p(size * variance).sum() / 2, scale

    def free_neighbours(self, centres: np.ndarray) -> np.ndarray:
        free = self.distance[centres] == 1
        free[:, centres] = False
        return free

    def propose(self) -> tuple[Clusters, float] | None:
        """A state, and the log ratio of all but the marginal likelihoods."""
        rng, state, chance = self.rng, self.state, self.rng.random()
        count, centres = len(state.centres), state.centres.copy()
        if chance < 0.4 and count < len(self.data):
            others = np.delete(np.arange(len(self.data)), centres)
            new, at = self.born(others[rng.integers(len(others), size=1)]), rng.integers(count + 1)
            parts = [np.insert(old, at, one[0], 0) for old, one in zip(state, new, strict=True)]
            return Clusters(*parts), np.log1p(-self.penalty)
        if 0.4 <= chance < 0.8 and count > 1:
            kept = np.arange(count) != rng.integers(count)
            return Clusters(*(part[kept] for part in state)), -np.log1p(-self.penalty)
        if 0.8 <= chance < 0.9 and (free := self.free_neighbours(centres)).any():
            at = rng.choice(np.flatnonzero(free.any(1)))
            centres[at] = rng.choice(np.flatnonzero(free[at]))
            back = self.free_neighbours(centres)
            ways = free.any(1).sum() * free[at].sum() / (back.any(1).sum() * back[at].sum())
            return state._replace(centres=centres), np.log(ways)
        if chance >= 0.9 and count > 1:
            order, pair = np.arange(count), rng.choice(count, 2, replace=False)
            order[pair] = pair[::-1]
            return Clusters(*(part[order] for part in state)), 0.0
        return None

    def iterate(self) -> int:
        """Returns the number of clusters."""
        rng, (current, scale) = self.rng, self.marginal(self.state)
        if (proposal := self.propose()) is not None:
            new, new_scale = self.marginal(proposal[0])
            if np.log(rng.random()) < new - current + proposal[1]:
                self.state, scale = proposal[0], new_scale
        sigma2 = scale / rng.gamma(self.noise[0] + self.data.size / 2)
        centres, snr, inclusion, _ = self.state
        (size, total), variance = self.sums(self.state), snr[:, self.level]
        precision, chance = size + 1 / variance, inclusion[:, self.level]
        log_factor = (total**2 / (sigma2 * precision) - np.log1p(size * variance)) / 2
        included = rng.random(total.shape) * (chance + (1 - chance) * np.exp(-log_factor)) < chance
        coefficient = included * rng.normal(total / precision, np.sqrt(sigma2 / precision))
        kept, squares = included @ self.by_level, coefficient**2 @ self.by_level
        snr = (self.snr[1] + squares / (2 * sigma2)) / rng.gamma(self.snr[0] + kept / 2)
        dropped = self.by_level.sum(0) - kept
        inclusion[:, 1:] = rng.beta(
            self.inclusion[0] + kept[:, 1:], self.inclusion[1] + dropped[:, 1:]
        )
        self.state = Clusters(centres, snr, inclusion, included)
        weights = np.cumsum(
            _GRID * (1 - _GRID) ** (len(centres) - 1) / (1 - (1 - _GRID) ** len(self.data))
        )
        self.penalty = _GRID[np.searchsorted(weights, rng.random() * weights[-1])]
        return len(centres)
