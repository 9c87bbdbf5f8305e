"""Moves for some tens of scalars whose posterior has several modes. It knows no model.

Hamiltonian Monte Carlo moves within a mode, and proposals from a mixture jump between modes.
One scalar may also have a far branch of its own. Those combine in too many ways for a mixture, so
each scalar is also proposed afresh alone.
To learn the mixture, a chain anneals a population of its own while it tunes. No two chains share
anything, so R-hat still shows a mode that only some of them found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stzoo.samplers.kernels.scalars import FAMILY, HELD, Scalars, fill_values
from stzoo.samplers.kernels.slopes import at_positions
from stzoo.samplers.mixture import Mixture, far_apart, fit_mixture

#: From rows of the scalars' values, and whether gradients are wanted, to each row's log likelihood
#: and its gradient. NaN rejects. A rough gradient costs acceptance, but not exactness.
LogLikelihood = Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]

_SEARCHERS, _KEPT = 48, 12  # the population until the first mixture, and after it
_FIRST_POWER = 0.01  # of the likelihood. It rises fast at first, since modes mostly part later
_ANNEALED_AT, _FITS_AT = 100, (130, 170, 230, 300)  # tuning draws
_FIRST_COMPONENTS, _MORE_COMPONENTS = 12, 2
_LEAPS, _PROPOSALS = 6, 16  # of a draw
_TUNING_LEAPS, _TUNING_PROPOSALS = 5, 4  # of each member of the population
_TARGET_ACCEPTANCE = 0.7
_LARGEST_FORCE = 8.0  # in the metric's units; or a start deep in a tail would overshoot for ever
_LARGEST_UNIT = 2.0
_REACH = 3.0  # of the wide half of one scalar's proposals; positions are logs or logits


class Target(NamedTuple):
    """The posterior of the `free` scalars' positions."""

    scalars: Scalars
    free: np.ndarray
    log_likelihood: LogLikelihood

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        values, log_prior, *_ = at_positions(self.scalars, self.free, positions)
        return log_prior + self.log_likelihood(values, False)[0]

    def with_gradient(
        self, positions: np.ndarray, powers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With each row's likelihood raised to its power."""
        values, log_prior, slopes, gradient = at_positions(self.scalars, self.free, positions)
        log_likelihood, by_value = self.log_likelihood(values, True)
        gradient += powers[:, None] * slopes * by_value[:, self.free]
        return log_prior + powers * log_likelihood, gradient


class Moved(NamedTuple):
    """A row for each member that was moved."""

    positions: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray
    acceptance: np.ndarray  # the probability that it had


def hamiltonian(
    target: Target,
    start: np.ndarray,
    powers: np.ndarray,
    factor: np.ndarray,
    sizes: np.ndarray,
    leaps: int,
    rng: np.random.Generator,
) -> Moved:
    """One trajectory from each row. `factor` is a square root of the inverse mass matrix."""
    # Modes differ in width, and a fixed length could be a period.
    size = (sizes * rng.uniform(0.4, 1.6, len(start)))[:, None]
    momentum = rng.standard_normal(start.shape)
    before, first_gradient = target.with_gradient(start, powers)
    energy = 0.5 * (momentum**2).sum(axis=1) - before
    end, force = start, (first_gradient @ factor).clip(-_LARGEST_FORCE, _LARGEST_FORCE)
    for _ in range(leaps):
        momentum += 0.5 * size * force
        end = end + size * momentum @ factor.T
        after, gradient = target.with_gradient(end, powers)
        force = (gradient @ factor).clip(-_LARGEST_FORCE, _LARGEST_FORCE)
        momentum += 0.5 * size * force
    log_ratio = energy + after - 0.5 * (momentum**2).sum(axis=1)
    is_sound = np.isfinite(after + gradient.sum(axis=1))
    acceptance = np.where(is_sound, np.exp(np.minimum(log_ratio, 0)), 0)
    taken = rng.random(len(start)) < acceptance
    return Moved(
        np.where(taken[:, None], end, start),
        np.where(taken, after, before),
        np.where(taken[:, None], gradient, first_gradient),
        acceptance,
    )


def jump(
    target: Target, moved: Moved, mixture: Mixture, proposals: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each row chooses, by importance weight, among itself and its own draws from the mixture.

    This is iterated sampling importance resampling. Returns the positions, and which are new.
    """
    count = len(moved.positions)
    drawn = mixture.draw(count * proposals, rng)
    choices = np.vstack([moved.positions, drawn])
    log_density = np.append(moved.log_density, target.log_density(drawn))
    log_weights = log_density - mixture.log_density(choices)
    keys = np.where(np.isfinite(log_weights), log_weights, -np.inf) + rng.gumbel(size=len(choices))
    chosen = keys.reshape(-1, count).argmax(axis=0)
    return choices[chosen * count + np.arange(count)], chosen > 0


def jump_singly(
    target: Target, position: np.ndarray, mixture: Mixture, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Propose each scalar in turn from its marginal. Returns the row, and the share accepted."""
    size = position.shape[1]
    drawn = mixture.draw(size, rng).diagonal()  # a draw for each, so that they are independent
    log_hastings = mixture.log_marginals(position[0]) - mixture.log_marginals(drawn)
    thresholds = -rng.standard_exponential(size) - log_hastings
    current, taken = target.log_density(position)[0], 0
    for index in range(size):
        proposal = position.copy()
        proposal[0, index] = drawn[index]
        if thresholds[index] + current < (proposed := target.log_density(proposal)[0]) < np.inf:
            position, current, taken = proposal, proposed, taken + 1
    return position, taken / size


class ModeJumping:
    """What one chain has learnt, and its draws. The chain is the population's first member."""

    MOVES = ("hamiltonian", "jump", "single_jump")

    def __init__(self) -> None:
        self.tuned = 0
        self.mixture: Mixture | None = None
        self.population = self.factor = np.zeros((0, 0))
        self.sizes = np.full(_SEARCHERS, 0.2)
        self.seen: list[Moved] = []

    def advance(
        self,
        scalars: Scalars,
        log_likelihood: LogLikelihood,
        tune: bool,
        counts: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Move the free scalars in place. `counts` gains each move's tries and acceptances."""
        target = Target(scalars, np.flatnonzero(scalars.priors[:, FAMILY] != HELD), log_likelihood)
        if not len(target.free):
            return
        position = scalars.position[None, target.free]
        with np.errstate(all="ignore"):
            if not self.factor.size:
                self.population = position.repeat(_SEARCHERS, axis=0)
                self._scale_by(target.with_gradient(position, np.ones(1))[1])
            if tune and self.tuned < _FITS_AT[-1]:
                self.population[0] = position[0]
                accepted = self._learn(target, rng)
                position = self.population
            else:
                moved = hamiltonian(
                    target, position, np.ones(1), self.factor, self.sizes[:1], _LEAPS, rng
                )
                position, accepted = self._jump(target, moved, _PROPOSALS, rng)
                if self.mixture is not None:
                    position, share = jump_singly(
                        target, position, self.mixture.widened(_REACH), rng
                    )
                    accepted.append(share)
        scalars.position[target.free] = position[0]
        fill_values(scalars)
        counts[: len(accepted)] += [(1, share) for share in accepted]

    def _jump(
        self, target: Target, moved: Moved, proposals: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, list[float]]:
        if self.mixture is None:
            return moved.positions.copy(), [moved.acceptance[0]]
        positions, is_new = jump(target, moved, self.mixture, proposals, rng)
        return positions, [moved.acceptance[0], float(is_new[0])]

    def _scale_by(self, gradient: np.ndarray) -> None:
        """Gradients give the scales within modes, however far apart the members are."""
        typical = np.median(np.abs(np.nan_to_num(gradient)), axis=0).clip(1e-3, 1e6)
        least = 0.5 * 0.9**self.tuned  # at first they show only how far off the start is
        self.factor = np.diag(np.clip(0.67 / typical, least, _LARGEST_UNIT))

    def _learn(self, target: Target, rng: np.random.Generator) -> list[float]:
        self.tuned += 1
        left = max(0, 1 - self.tuned / _ANNEALED_AT)
        powers = np.full(len(self.sizes), _FIRST_POWER ** (left**1.5))
        powers[0] = 1.0
        moved = hamiltonian(
            target, self.population, powers, self.factor, self.sizes, _TUNING_LEAPS, rng
        )
        self.population, accepted = self._jump(target, moved, _TUNING_PROPOSALS, rng)
        miss = moved.acceptance - _TARGET_ACCEPTANCE
        if self.mixture is None:
            self.sizes *= np.exp(0.4 * miss)
            self._scale_by(moved.gradient)
        else:  # one size must serve every mode
            self.sizes *= np.exp(0.2 * miss.mean())
        if self.tuned > _ANNEALED_AT:
            self.seen.append(moved)
        if self.tuned in _FITS_AT:
            self._fit(rng)
        return accepted

    def _fit(self, rng: np.random.Generator) -> None:
        """All draws shape the components. Only the latest, after jumps, show the modes' masses."""
        positions = np.vstack([moved.positions for moved in self.seen])
        scores = np.vstack([moved.gradient for moved in self.seen])
        unit = self.factor.diagonal()
        latest = np.vstack([moved.positions for moved in self.seen[-len(self.seen) // 3 :]])
        if self.mixture is None:
            means = np.mean([moved.positions for moved in self.seen], axis=0)
            centres = means[far_apart(means / unit, _FIRST_COMPONENTS)]
            self.sizes[:] = np.median(self.sizes)
        else:
            centres = np.vstack([self.mixture.centres, rng.choice(latest, _MORE_COMPONENTS)])
        self.mixture = fit_mixture(positions, scores, centres, unit).weighted_for(latest)
        self.factor = self.mixture.within_factor()
        self.population, self.sizes = self.population[:_KEPT], self.sizes[:_KEPT]
        if self.tuned == _FITS_AT[-1]:
            self.seen = []
