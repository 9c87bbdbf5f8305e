"""Metropolis-Hastings on blocks of scalars, for a likelihood that is costly to evaluate.

Tuning takes each block to its mode, standardises it, and learns a stand-in for its posterior. Most
proposals then come from that, so one evaluation can cross the whole posterior. Far out, where
the stand-in is poor, a chain would stick. There it also moves along the line to the centre.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from stzoo.samplers.declared import Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.numerics import Floats, Ints, accept, kernel
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.mode import fit_at_mode
from stzoo.samplers.step import KernelStep
from stzoo.samplers.surrogate import Surrogate

WALK, FRESH, RADIAL, LEAP = range(4)
_LEAPS, _LEAP_SD = 0.4, 3.0  # a sweep, and their size in a position
_RADIALS, _RADIAL_SD = 2, 0.4  # chances a sweep, and the sd of the log of the stretch
_GOOD, _MOST_EFFORT = 0.7, 1.7  # a share of fresh moves accepted; a factor on their number
_FIT_EVERY = 10  # tuning draws
_FIRST_COUNTS_AS = 15  # sweeps: the weight of the fit at the mode, or else of unit variances
_TUNING_WALKS = 0.4  # a sweep, at least; they show the stand-in what lies beyond its reach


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
    fresh: float


class _Learnt:
    """What one chain knows of one block's posterior."""

    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self.first, self.surrogate = (centre, covariance), Surrogate()
        self.visited: list[Floats] = []
        #: Each proposal's old and new position, and the posterior's log ratio.
        self.tried: list[tuple[Floats, Floats, float]] = []
        #: Whether each fresh proposal was accepted. Where few are, a sweep makes more of them.
        self.accepted: list[bool] = []
        self.effort = 1.0
        self._standardise(centre, covariance)

    def _standardise(self, centre: Floats, covariance: Floats) -> None:
        self.centre, self.root = centre, np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(self.root).T

    def standard(self, positions: Floats) -> Floats:
        return (positions - self.centre) @ self._whitening

    def visit(self, position: Floats) -> None:
        """Now and then, fit again to the later part of the tuning so far."""
        self.visited.append(position)
        if len(self.visited) % _FIT_EVERY:
            return
        recent, (centre, covariance) = np.array(self.visited[len(self.visited) // 5 :]), self.first
        share = len(recent) / (len(recent) + _FIRST_COUNTS_AS)
        self._standardise(
            centre + share * (recent.mean(axis=0) - centre),
            covariance + share * (np.cov(recent, rowvar=False) - covariance),
        )
        if later := self.accepted[len(self.accepted) // 2 :]:
            self.effort = float(np.clip((_GOOD / max(np.mean(later), 0.1)) ** 2, 1, _MOST_EFFORT))
        if pairs := self.tried[len(self.tried) // 10 :]:
            olds, news, log_ratios = map(np.array, zip(*pairs, strict=True))
            self.surrogate = Surrogate.fitted(self.standard(olds), self.standard(news), log_ratios)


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

    moves = ("walk", "fresh", "radial", "leap")
    blocks: Sequence[Block] = ()
    #: A scalar whose posterior may have a second lobe far away, which tuning alone could miss.
    leaper: int | None = None

    def block(self, indices: Sequence[int], walks: float, fresh: float) -> list[Block]:
        """A block of those among `indices` that this step moves, if there are any."""
        moved = np.array([at for at in indices if self.scalars.is_moved[at]], "int64")
        return [Block(moved, walks, fresh)] if len(moved) else []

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
            if number not in self._learnt:
                self._learnt[number] = _Learnt(scalars.position[indices], np.eye(len(indices)))
            walks, leaps = max(walks, _TUNING_WALKS * self.tune), _LEAPS * (self.leaper in indices)
            counts = walks, fresh * self._learnt[number].effort, _RADIALS * (fresh > 0), leaps
            for move, count in enumerate(counts):
                for _ in range(int(count + self.rng.random())):
                    current = self._move(number, move, scalars, evaluate, current)
            if self.tune:
                self._learnt[number].visit(scalars.position[indices])
        return current

    def _propose(self, number: int, move: int, old: Floats) -> tuple[Floats, float] | None:
        """From a standardised position: the new one and the log Hastings ratio, or no proposal."""
        if move == FRESH:
            return self._learnt[number].surrogate.propose(old, self.rng)
        if move == WALK:
            return old + self.tuning.scale[WALK, number] * self.rng.standard_normal(len(old)), 0.0
        if move == LEAP:
            learnt, step = self._learnt[number], self.blocks[number].indices == self.leaper
            step = learnt.standard(learnt.centre + _LEAP_SD * step)
            return old + step * self.rng.standard_normal(), 0.0
        if self.rng.random() >= _chance_of_radial(old):
            return None
        log_stretch = _RADIAL_SD * self.rng.standard_normal()
        new = old * math.exp(log_stretch)
        log_chances = math.log(_chance_of_radial(new) / _chance_of_radial(old))
        return new, len(old) * log_stretch + log_chances

    def _move(
        self, number: int, move: int, scalars: Scalars, evaluate: Evaluate[State], current: State
    ) -> State:
        indices, learnt = self.blocks[number].indices, self._learnt[number]
        old, value = scalars.position[indices], scalars.value.copy()
        if (proposal := self._propose(number, move, learnt.standard(old))) is None:
            return current
        new, log_hastings = learnt.centre + learnt.root @ proposal[0], proposal[1]
        log_ratio = -_log_prior(scalars.priors, indices, old, value)
        log_ratio += _log_prior(scalars.priors, indices, new, value)
        proposed = _attempt(evaluate, value, current) if log_ratio > -math.inf else None
        log_ratio += proposed.log_likelihood - current.log_likelihood if proposed else -math.inf
        if self.tune and math.isfinite(log_ratio):
            learnt.tried.append((old, new, log_ratio))
        accepted = accept(log_ratio + log_hastings, self.rng)
        if self.tune and move == FRESH:
            learnt.accepted.append(accepted)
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
        for number, block in enumerate(self.blocks):
            if fitted := _mode_of(block.indices, scalars, evaluate, current):
                self._learnt[number], scalars.position[block.indices] = _Learnt(*fitted), fitted[0]
                codes.fill_values(scalars)
                current = evaluate(scalars.value, current)
        return current


def _chance_of_radial(standard: Floats) -> float:
    """It costs an evaluation, so it is tried only far out."""
    far = len(standard) + 4 * math.sqrt(2 * len(standard))  # four sds of a chi-square
    return min(1.0, float(standard @ standard) / far) ** 3


def _mode_of(
    indices: Ints, scalars: Scalars, evaluate: Evaluate[State], current: State
) -> tuple[Floats, Floats] | None:
    value, latest = scalars.value.copy(), current

    def log_posterior(position: Floats) -> float:
        nonlocal latest
        log_prior = _log_prior(scalars.priors, indices, position, value)
        if (state := _attempt(evaluate, value, latest)) is None:
            return -math.inf
        latest = state
        return log_prior + state.log_likelihood

    return fit_at_mode(log_posterior, scalars.position[indices])


def _attempt(evaluate: Evaluate[State], value: Floats, current: State) -> State | None:
    try:
        with np.errstate(all="ignore"):
            return evaluate(value, current)
    except np.linalg.LinAlgError:
        return None
