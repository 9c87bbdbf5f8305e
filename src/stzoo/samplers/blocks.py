"""Metropolis-Hastings on blocks of scalars, for a likelihood that is costly to evaluate.

Tuning takes each block to its mode and learns a stand-in for its posterior. Most proposals then come
from that, so one evaluation can cross the whole posterior. Random walks help in the tails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from stzoo.samplers.declared import Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.numerics import Floats, Ints, accept, kernel
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.mode import fit_at_mode
from stzoo.samplers.step import KernelStep
from stzoo.samplers.surrogate import Surrogate

WALK, FRESH = range(2)
_FIT_EVERY = 10  # tuning draws
_MODE_COUNTS_AS = 5  # positions for each scalar


class Evaluated(Protocol):
    @property
    def log_likelihood(self) -> float: ...


State = TypeVar("State", bound=Evaluated)
#: Of the scalars' values, and of the current state in case some of its work can be kept.
Evaluate = Callable[[Floats, State], State]


class Block(NamedTuple):
    """Scalars that move together, and how many moves of each kind a sweep has on average."""

    indices: Ints
    walks: float
    fresh: int


@dataclass
class _Learnt:
    """What one chain knows of one block."""

    surrogate: Surrogate | None = None
    at_mode: tuple[Floats, Floats] | None = None
    visited: list[Floats] = field(default_factory=list)
    #: Each proposal's old and new position, and the log ratio of the posterior.
    tried: list[tuple[Floats, Floats, float]] = field(default_factory=list)

    def refit(self) -> None:
        """To the later part of the tuning so far, beside any fit at the mode."""
        recent = np.array(self.visited[len(self.visited) // 5 :])
        count, size = len(np.unique(recent, axis=0)), recent.shape[1]
        if count < (2 if self.at_mode else 4 * size):
            return
        centre, covariance = recent.mean(axis=0), np.atleast_2d(np.cov(recent, rowvar=False))
        if self.at_mode is not None:
            share = 1 / (1 + count / (_MODE_COUNTS_AS * size))
            centre += share * (self.at_mode[0] - centre)
            covariance += share * (self.at_mode[1] - covariance)
        self.surrogate = Surrogate.around(centre, covariance)
        if pairs := self.tried[len(self.tried) // 10 :]:
            self.surrogate = self.surrogate.corrected(*map(np.array, zip(*pairs, strict=True)))


@kernel
def _log_prior(priors: Floats, indices: Ints, position: Floats, value: Floats) -> float:
    """Of these scalars at a position. Their entries of `value` are set to match."""
    total = 0.0
    for at, index in enumerate(indices):
        total += codes.log_prior(priors[index], position[at])
        value[index] = codes.value_at(priors[index], position[at])
    return total


class BlockStep(KernelStep):
    """A subclass sets `blocks`, and calls `move_blocks` from `advance`."""

    moves = ("walk", "fresh")
    blocks: Sequence[Block] = ()

    def block(self, indices: Sequence[int], walks: float, fresh: int) -> list[Block]:
        """A block of those among `indices` that this step moves, or none."""
        free = np.array([at for at in indices if self.scalars.is_moved[at]], "int64")
        return [Block(free, walks, fresh)] if len(free) else []

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._learnt: dict[int, _Learnt] = {}

    def compile(self, point: Point) -> None:
        scalars = self.scalars.read(point)
        _log_prior(scalars.priors, np.zeros(0, "int64"), scalars.position, scalars.value)
        super().compile(point)

    def move_blocks(self, scalars: Scalars, evaluate: Evaluate[State], current: State) -> State:
        """One sweep. `evaluate` may raise `LinAlgError`, which rejects the proposal."""
        for number, (indices, walks, fresh) in enumerate(self.blocks):
            learnt = self._learnt.setdefault(number, _Learnt())
            count = math.ceil(walks) if self.tune else int(walks + self.rng.random())
            for move in [WALK] * count + [FRESH if learnt.surrogate else WALK] * fresh:
                current = self._move(number, move, scalars, evaluate, current)
                if self.tune:
                    learnt.visited.append(scalars.position[indices])
            if self.tune and (self.tuned + 1) % _FIT_EVERY == 0:
                learnt.refit()
        return current

    def _move(
        self, number: int, move: int, scalars: Scalars, evaluate: Evaluate[State], current: State
    ) -> State:
        indices, learnt = self.blocks[number].indices, self._learnt[number]
        old, log_hastings, value = scalars.position[indices], 0.0, scalars.value.copy()
        if move == FRESH and learnt.surrogate:
            new, log_hastings = learnt.surrogate.propose(old, self.rng)
        else:
            step = self.tuning.scale[WALK, number] * self.rng.standard_normal(len(old))
            new = old + (learnt.surrogate.root @ step if learnt.surrogate else step)
        log_ratio = -_log_prior(scalars.priors, indices, old, value)
        log_ratio += _log_prior(scalars.priors, indices, new, value)
        proposed = _attempt(evaluate, value, current) if log_ratio > -math.inf else None
        log_ratio += proposed.log_likelihood - current.log_likelihood if proposed else -math.inf
        if self.tune and math.isfinite(log_ratio):
            learnt.tried.append((old, new, log_ratio))
        accepted = accept(log_ratio + log_hastings, self.rng)
        codes.adapt(self.tuning, move, number, accepted)
        if not (accepted and proposed):
            return current
        scalars.position[indices], scalars.value[:] = new, value
        return proposed

    def climb(
        self, scalars: Scalars, evaluate: Evaluate[State], current: State, guess: Scalars
    ) -> State:
        """In tuning, take each block in turn to its nearest mode, and begin its learning there.

        The climb starts from the `guess` instead, if that has the higher likelihood.
        """
        other = _attempt(evaluate, guess.value, current)
        if other and other.log_likelihood > current.log_likelihood:
            scalars.position[:], scalars.value[:], current = guess.position, guess.value, other
        for number in range(len(self.blocks)):
            current = self._climb(number, scalars, evaluate, current)
        return current

    def _climb(
        self, number: int, scalars: Scalars, evaluate: Evaluate[State], current: State
    ) -> State:
        indices, value = self.blocks[number].indices, scalars.value.copy()

        def log_posterior(position: Floats) -> float:
            log_prior = _log_prior(scalars.priors, indices, position, value)
            state = _attempt(evaluate, value, current)
            return log_prior + state.log_likelihood if state else -math.inf

        if (fitted := fit_at_mode(log_posterior, scalars.position[indices])) is None:
            return current
        self._learnt[number] = _Learnt(Surrogate.around(*fitted), fitted)
        scalars.position[indices] = fitted[0]
        _log_prior(scalars.priors, indices, fitted[0], scalars.value)
        return evaluate(scalars.value, current)


def _attempt(evaluate: Evaluate[State], value: Floats, current: State) -> State | None:
    try:
        with np.errstate(all="ignore"):
            return evaluate(value, current)
    except np.linalg.LinAlgError:
        return None
