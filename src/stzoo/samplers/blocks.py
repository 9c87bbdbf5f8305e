"""Metropolis-Hastings on blocks of scalars, for a likelihood that is costly to evaluate.

Tuning takes each block to its mode, standardises the scalars, and learns a stand-in for each
block's posterior. Most proposals then come from that, so one evaluation can cross the whole
posterior. Random walks help in the tails. A block carries the later ones along by their regression
on it, so the costliest block goes first, and trades between blocks do not slow the chain.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import linalg

from stzoo.samplers.declared import Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.numerics import Floats, Ints, accept, kernel
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.mode import fit_at_mode
from stzoo.samplers.step import KernelStep
from stzoo.samplers.surrogate import Surrogate

WALK, FRESH = range(2)
_FIT_EVERY = 10  # tuning draws
_FIRST_COUNTS_AS = 15  # sweeps: the weight of the fit at the mode, or else of unit variances
_CLEAR = 4.0  # standard errors of a correlation, if the sweeps were independent
_TUNING_WALKS = 0.4  # a sweep, at least; they show the stand-in what lies beyond its reach


class Evaluated(Protocol):
    @property
    def log_likelihood(self) -> float: ...


State = TypeVar("State", bound=Evaluated)
#: Of the scalars' values, and of the current state in case some of its work can be kept.
Evaluate = Callable[[Floats, State], State]


class Block(NamedTuple):
    """Scalars that move together, and how many moves of each kind a sweep has on average."""

    indices: Sequence[int]
    walks: float
    fresh: int


class _Learnt:
    """What one chain knows of its posterior. Positions are of the blocks' scalars, in order."""

    def __init__(self, spans: Sequence[slice], centre: Floats, covariance: Floats) -> None:
        self.spans, self.first = spans, (centre, covariance)
        self.visited: list[Floats] = []
        #: For each block, each proposal's old and new position and the posterior's log ratio.
        self.tried: list[list[tuple[Floats, Floats, float]]] = [[] for _ in spans]
        self.surrogates = [Surrogate() for _ in spans]
        self._standardise(centre, covariance)

    def _standardise(self, centre: Floats, covariance: Floats) -> None:
        self.centre, self.root = centre, np.linalg.cholesky(covariance)
        self._whitening = np.linalg.inv(self.root).T

    def standard(self, positions: Floats) -> Floats:
        return (positions - self.centre) @ self._whitening

    def refit(self, carries: bool) -> None:
        """To the later part of the tuning so far."""
        recent = np.array(self.visited[len(self.visited) // 5 :])
        share, (centre, first) = len(recent) / (len(recent) + _FIRST_COUNTS_AS), self.first
        centre = centre + share * (recent.mean(axis=0) - centre)
        covariance = first + share * (np.cov(recent, rowvar=False) - first)
        own = linalg.block_diag(*(covariance[span, span] for span in self.spans))
        # A correlation between blocks that is only noise would spoil every proposal.
        least = _CLEAR**2 / len(recent) * np.outer(own.diagonal(), own.diagonal())
        clear = np.where(covariance**2 > least, covariance, own)
        self._standardise(centre, clear if carries and np.linalg.eigvalsh(clear)[0] > 0 else own)
        for number, (span, tried) in enumerate(zip(self.spans, self.tried, strict=True)):
            if tried:
                *pairs, log_ratios = map(np.array, zip(*tried[len(tried) // 10 :], strict=True))
                olds, news = (self.standard(positions)[:, span] for positions in pairs)
                self.surrogates[number] = Surrogate.fitted(olds, news, log_ratios)


@kernel
def _log_prior(priors: Floats, indices: Ints, position: Floats, value: Floats) -> float:
    """Of these scalars at a position. Their entries of `value` are set to match."""
    total = 0.0
    for at, index in enumerate(indices):
        total += codes.log_prior(priors[index], position[at])
        value[index] = codes.value_at(priors[index], position[at])
    return total


class BlockStep(KernelStep):
    """A subclass calls `set_blocks` once, and `move_blocks` from `advance`."""

    moves = ("walk", "fresh")
    #: Whether a block's move carries the later blocks along.
    carries = True

    def set_blocks(self, blocks: Sequence[Block]) -> None:
        """They are kept without the scalars that this step does not move."""
        is_moved = self.scalars.is_moved
        blocks = [x._replace(indices=[at for at in x.indices if is_moved[at]]) for x in blocks]
        self._blocks = [block for block in blocks if block.indices]
        self._indices = np.array([at for block in blocks for at in block.indices], "int64")
        ends = np.cumsum([0, *(len(block.indices) for block in self._blocks)])
        self._spans = [slice(*pair) for pair in pairwise(ends)]

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._learnt: _Learnt | None = None

    def compile(self, point: Point) -> None:
        scalars = self.scalars.read(point)
        _log_prior(scalars.priors, self._indices[:0], scalars.position, scalars.value)
        super().compile(point)

    def move_blocks(self, scalars: Scalars, evaluate: Evaluate[State], current: State) -> State:
        """One sweep. `evaluate` may raise `LinAlgError`, which rejects the proposal."""
        if not self._blocks:
            return current
        if self._learnt is None:
            position = scalars.position[self._indices]
            self._learnt = _Learnt(self._spans, position, np.eye(len(position)))
        learnt = self._learnt
        for number, (_, walks, fresh) in enumerate(self._blocks):
            walks = max(walks, _TUNING_WALKS * self.tune)
            for move in [WALK] * int(walks + self.rng.random()) + [FRESH] * fresh:
                current = self._move(learnt, number, move, scalars, evaluate, current)
        if self.tune:
            learnt.visited.append(scalars.position[self._indices])
            if len(learnt.visited) % _FIT_EVERY == 0:
                learnt.refit(self.carries)
        return current

    def _move(
        self,
        learnt: _Learnt,
        number: int,
        move: int,
        scalars: Scalars,
        evaluate: Evaluate[State],
        current: State,
    ) -> State:
        span, old, value = (
            self._spans[number],
            scalars.position[self._indices],
            scalars.value.copy(),
        )
        standard, log_hastings = learnt.standard(old)[span], 0.0
        if move == FRESH:
            target, log_hastings = learnt.surrogates[number].propose(standard, self.rng)
            step = target - standard
        else:
            step = self.tuning.scale[WALK, number] * self.rng.standard_normal(len(standard))
        new = old + learnt.root[:, span] @ step
        log_ratio = -_log_prior(scalars.priors, self._indices, old, value)
        log_ratio += _log_prior(scalars.priors, self._indices, new, value)
        proposed = _attempt(evaluate, value, current) if log_ratio > -math.inf else None
        log_ratio += proposed.log_likelihood - current.log_likelihood if proposed else -math.inf
        if self.tune and math.isfinite(log_ratio):
            learnt.tried[number].append((old, new, log_ratio))
        accepted = accept(log_ratio + log_hastings, self.rng)
        codes.adapt(self.tuning, move, number, accepted)
        if not (accepted and proposed):
            return current
        scalars.position[self._indices], scalars.value[:] = new, value
        return proposed

    def climb(
        self, scalars: Scalars, evaluate: Evaluate[State], current: State, guess: Scalars
    ) -> State:
        """In tuning, take each block in turn to its nearest mode, and begin the learning there.

        The climb starts from the `guess` instead, if that has the higher likelihood.
        """
        other = _attempt(evaluate, guess.value, current)
        if other and other.log_likelihood > current.log_likelihood:
            scalars.position[:], scalars.value[:], current = guess.position, guess.value, other
        covariance = np.eye(len(self._indices))
        for span in self._spans:
            if (own := _climb(self._indices[span], scalars, evaluate, current)) is not None:
                covariance[span, span], current = own, evaluate(scalars.value, current)
        self._learnt = _Learnt(self._spans, scalars.position[self._indices], covariance)
        return current


def _climb(
    indices: Ints, scalars: Scalars, evaluate: Evaluate[State], current: State
) -> Floats | None:
    """Put these scalars at their mode, and give the covariance there."""
    value = scalars.value.copy()

    def log_posterior(position: Floats) -> float:
        log_prior = _log_prior(scalars.priors, indices, position, value)
        state = _attempt(evaluate, value, current)
        return log_prior + state.log_likelihood if state else -math.inf

    if (fitted := fit_at_mode(log_posterior, scalars.position[indices])) is None:
        return None
    scalars.position[indices] = fitted[0]
    codes.fill_values(scalars)
    return fitted[1]


def _attempt(evaluate: Evaluate[State], value: Floats, current: State) -> State | None:
    try:
        with np.errstate(all="ignore"):
            return evaluate(value, current)
    except np.linalg.LinAlgError:
        return None
