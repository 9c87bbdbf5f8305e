"""One chain's state for `stzoo.GSDFM`, and its sweep.

Every move that changes theta is reversible given the pseudo-observations, and is then put to a test
on the remainder, where there is one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from ..numerics import Rng, accept
from . import ridges
from .fields import Field
from .observations import Observations, PseudoObservations
from .paths import Joint, Term, stack, with_paths
from .scalar import Scalar, step_of

MOVES = ("birth", "death", "dynamics", "paths", "loadings", "scale")
_WIDEST_STEP = 3.0
_SLOW, _BENDS, _BEND, _LONGEST_BEND = 0.8, 2, 1.5, 150
_SHEARS = 6  # in a sweep, at most


@dataclass
class Chain:
    observations: Observations
    log_prior: Mapping[int, float]  # of each number of factors
    unit_root: float
    new_factor: Callable[[np.random.Generator], Term]  # from the prior, but for its path
    offset: np.ndarray  # the part of theta that is known
    design: np.ndarray  # (time, site, coefficient), scaled so that those are standard normal
    coefficients: np.ndarray
    others: list[Term]  # the drifting coefficients and the harmonics, which are always there
    factors: list[Term]
    static: tuple[Field, np.ndarray] | None  # a field that is the same at all times
    dispersion: Scalar
    counts: np.ndarray  # by move: tried and accepted
    rng: Rng
    theta: np.ndarray = field(init=False)
    pseudo: PseudoObservations = field(init=False)
    is_exact: bool = True

    def __post_init__(self) -> None:
        self.theta = self._theta(self.terms, self.coefficients)

    @property
    def terms(self) -> list[Term]:
        return self.others + self.factors

    @property
    def _rest(self) -> np.ndarray:
        return self.offset if self.static is None else self.offset + self.static[1]

    def _theta(self, terms: list[Term], coefficients: np.ndarray) -> np.ndarray:
        return sum((term.theta() for term in terms), self._rest + self.design @ coefficients)

    def _set_terms(self, terms: list[Term]) -> None:
        self.others, self.factors = terms[: len(self.others)], terms[len(self.others) :]

    def _gain(self, theta: np.ndarray) -> np.ndarray:
        """By time, how much more of the likelihood the pseudo-observations miss at this theta."""
        arguments = self.pseudo, self.dispersion.value
        remainder = self.observations.remainder
        return remainder(theta, *arguments) - remainder(self.theta, *arguments)

    def _decide(self, move: str, log_ratio: float, theta: np.ndarray | None = None) -> bool:
        if theta is not None and not self.is_exact:
            log_ratio += self._gain(theta).sum()
        accepted = accept(log_ratio, self.rng) and (theta is None or np.isfinite(theta).all())
        self.counts[MOVES.index(move)] += 1, accepted
        if accepted and theta is not None:
            self.theta = theta
        return bool(accepted)

    def sweep(self, reference: np.ndarray, block: int, trusting: bool = False) -> None:
        """`block` times are proposed at once. `trusting` skips the tests, to find a start."""
        self.is_exact = self.observations.is_exact or trusting
        self.pseudo = self.observations.pseudo(
            self.theta, reference, self.dispersion.value, self.rng
        )
        if len(self.log_prior) > 1:
            self.factors = [self.factors[at] for at in self.rng.permutation(len(self.factors))]
        joint = Joint(self.terms, self.design, self._rest, self.pseudo)
        joint = self._jump(joint)
        for first, count in ((0, len(self.others)), (len(self.others), len(self.factors))):
            if count:
                joint = self._move_dynamics(joint, first + int(self.rng.integers(count)))
        if self.is_exact:
            self._take("paths", self.terms, *joint.draw(self.rng))
        else:
            self._draw_blocks(block)
            self._draw_coefficients()
        self._draw_loadings()
        self._follow_ridges()
        if self.observations.family != "normal" and self.observations.is_exact:
            self._bend_stretches()
        self._update_parameters()

    def sweep_given_latent(self, reference: np.ndarray) -> None:
        self.is_exact = self.observations.is_exact
        if len(self.coefficients):
            self.pseudo = self.observations.pseudo(
                self.theta, reference, self.dispersion.value, self.rng
            )
            self._draw_coefficients()
        self._update_parameters(may_root=False)

    def _take(
        self,
        move: str,
        terms: list[Term],
        paths: np.ndarray,
        coefficients: np.ndarray,
        log_ratio: float = 0.0,
    ) -> bool:
        terms = with_paths(terms, paths)
        if accepted := self._decide(move, log_ratio, self._theta(terms, coefficients)):
            self._set_terms(terms)
            self.coefficients = coefficients
        return accepted

    def _try(self, move: str, joint: Joint, terms: list[Term], log_ratio: float) -> Joint:
        """Other terms, with the paths integrated out. The paths' own noise is carried over."""
        new = Joint(terms, self.design, self._rest, self.pseudo)
        log_ratio += new.log_marginal - joint.log_marginal
        if self.is_exact:  # the paths are drawn afresh next
            if accepted := self._decide(move, log_ratio):
                self._set_terms(terms)
            return new if accepted else joint
        times, states = len(self.theta), sum(term.path.shape[1] for term in terms)
        noise, inner = joint.noise_of(stack(self.terms, times), self.coefficients)
        noise = np.hstack([noise, self.rng.standard_normal((times, 1))])[:, :states]
        return new if self._take(move, terms, *new.values_of(noise, inner), log_ratio) else joint

    def _jump(self, joint: Joint) -> Joint:
        """The factors are in random order, and a new one comes from its prior."""
        count, is_birth = len(self.factors), self.rng.random() < 0.5
        if (new := count + (1 if is_birth else -1)) not in self.log_prior:
            return joint
        log_ratio = self.log_prior[new] - self.log_prior[count]
        if is_birth:
            return self._try("birth", joint, [*self.terms, self.new_factor(self.rng)], log_ratio)
        return self._try("death", joint, self.terms[:-1], log_ratio)

    def _move_dynamics(self, joint: Joint, at: int) -> Joint:
        """Given a path that the data say little of, gamma and the variance could hardly move."""
        terms, size = self.terms, 6 / np.sqrt(len(self.theta))
        old = terms[at]
        if old.gamma is None:  # a slow drift's variance is vague however long the series is
            size = max(size, _WIDEST_STEP * self.rng.random())
        new = replace(old, variance=old.variance.moved(step_of(size, self.rng)))
        log_ratio = new.variance.log_prior() - old.variance.log_prior()
        if old.gamma is not None:
            new = replace(new, gamma=(gamma := old.gamma.moved(step_of(size, self.rng))))
            log_ratio += gamma.log_prior() - old.gamma.log_prior()
        terms[at] = new
        return self._try("dynamics", joint, terms, log_ratio) if log_ratio > -np.inf else joint

    def _draw_blocks(self, block: int) -> None:
        """Between held times the blocks are independent, so each has a test of its own."""
        times, terms = len(self.theta), self.terms
        held = np.arange(self.rng.integers(block + 1), times, block + 1)
        rest, old = self._rest + self.design @ self.coefficients, stack(terms, times)
        paths, _ = Joint(terms, self.design[..., :0], rest, self.pseudo, held).draw(self.rng)
        paths[held] = old[held]
        which = np.searchsorted(held, np.arange(times))
        gains = np.bincount(
            which, self._gain(self._theta(with_paths(terms, paths), self.coefficients))
        )
        accepted = gains > -self.rng.standard_exponential(len(gains))
        self.counts[MOVES.index("paths")] += len(gains), accepted.sum()
        self._set_terms(with_paths(terms, np.where(accepted[which, None], paths, old)))
        self.theta = self._theta(self.terms, self.coefficients)

    def _draw_coefficients(self) -> None:
        if len(self.coefficients):
            rest = self.theta - self.design @ self.coefficients
            _, drawn = Joint([], self.design, rest, self.pseudo).draw(self.rng)
            if self._decide("loadings", 0.0, rest + self.design @ drawn):
                self.coefficients = drawn

    def _new_loadings(self, prior: Field, loadings: np.ndarray, path: np.ndarray) -> np.ndarray:
        (slope, curvature), rest = self.pseudo, self.theta - path[:, None] * loadings
        drawn = prior.draw_given(path @ (slope - curvature * rest), path**2 @ curvature, self.rng)
        return drawn if self._decide("loadings", 0.0, rest + path[:, None] * drawn) else loadings

    def _draw_loadings(self) -> None:
        terms = self.terms
        for at, term in enumerate(terms):
            if term.field is not None:
                terms[at] = replace(
                    term, weights=self._new_loadings(term.field, term.weights, term.path[:, 0])
                )
        self._set_terms(terms)
        if self.static is not None:
            self.static = self.static[0], self._new_loadings(*self.static, np.ones(len(self.theta)))

    def _follow_ridges(self) -> None:
        terms = self.terms
        for at, term in enumerate(terms):
            if term.field is not None:
                terms[at], accepted = ridges.rescaled(term, self.rng)
                self.counts[MOVES.index("scale")] += 1, accepted
        by_site = [
            at for at, term in enumerate(terms) if term.weights.ndim == 1 and term.angle is None
        ]
        pairs = [
            (taker, giver) for taker, giver in permutations(by_site, 2) if giver >= len(self.others)
        ]
        for pair in self.rng.permutation(len(pairs))[:_SHEARS]:
            taker, giver = pairs[pair]
            terms[taker], terms[giver] = ridges.sheared(terms[taker], terms[giver], self.rng)
        self._set_terms(terms)

    def _bend_stretches(self) -> None:
        """Raise or lower each stretch of a slow path, on the true likelihood.

        Where it never rains the likelihood is flat in theta, but the pseudo-observations are not,
        so given them a dry season's level only creeps. The stretches' ends stay, so each has a test
        of its own. This leaves the pseudo-observations stale, so no move that uses them may follow.
        """
        terms, times, rng = self.terms, len(self.theta), self.rng
        slow = [at for at, term in enumerate(terms) if term.angle is None and term.decay > _SLOW]
        current = self.observations.log_likelihood(self.theta, 1.0) if slow else np.zeros(0)
        for at in slow * _BENDS:
            term, width = terms[at], 2 + int(min(times, _LONGEST_BEND) ** rng.uniform(0.5, 1))
            clock = np.arange(times) + 1 + rng.integers(width)
            of_value, of_step = clock // width, (clock - 1) // width
            arch = np.sin(np.pi * (clock % width) / width)
            stiffness = np.bincount(of_step, term.whiten(arch) ** 2, of_value[-1] + 1) + 1e-9
            bend = (
                arch * (_BEND * rng.standard_normal(len(stiffness)) / np.sqrt(stiffness))[of_value]
            )
            shocks, more = term.whiten(term.path[:, 0] - term.start_mean), term.whiten(bend)
            proposed = self.observations.log_likelihood(
                self.theta + bend[:, None] * term.weights, 1.0
            )
            gains = np.bincount(of_value, proposed - current)
            gains -= np.bincount(of_step, more * (shocks + more / 2), len(gains))
            is_taken = (gains > -rng.standard_exponential(len(gains)))[of_value]
            bend, current = (bend * is_taken)[:, None], np.where(is_taken, proposed, current)
            terms[at], self.theta = (
                replace(term, path=term.path + bend),
                self.theta + bend * term.weights,
            )
        self._set_terms(terms)

    def _update_parameters(self, may_root: bool = True) -> None:
        terms = [term.updated(self.unit_root * may_root, self.rng) for term in self.terms]
        for at, term in enumerate(terms):
            if term.field is not None:
                terms[at] = replace(term, field=term.field.updated(term.weights, self.rng))
        self._set_terms(terms)
        if self.static is not None:
            self.static = self.static[0].updated(self.static[1], self.rng), self.static[1]
        self.dispersion = self.observations.update_dispersion(self.dispersion, self.theta, self.rng)
