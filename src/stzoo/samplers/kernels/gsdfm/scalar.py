"""One parameter under its declared prior, as an immutable value for samplers written in Python."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import conditionals
from .. import scalars as codes
from ..numerics import Rng, accept
from ..scalars import Scalars

_FARTHEST = 600.0  # position, beyond which its exponential would overflow


class Scalar(NamedTuple):
    prior: Any  # its row of the table in `kernels.scalars`
    position: float
    value: float

    @property
    def is_free(self) -> bool:
        return bool(self.prior[codes.FAMILY] != codes.HELD)

    def log_prior(self) -> float:
        return codes.log_prior(self.prior, self.position) if self.is_free else 0.0

    def moved(self, distance: float) -> "Scalar":
        """Along its position. A held one stays."""
        if not self.is_free:
            return self
        position = min(self.position + distance, _FARTHEST)
        return Scalar(self.prior, position, codes.value_at(self.prior, max(position, -_FARTHEST)))

    def drawn(self, rng: Rng) -> "Scalar":
        """From its prior: a truncated normal, or one of `samplers.declared.DRAWABLE`."""
        if not self.is_free:
            return self
        one = Scalars(np.array([self.prior]), *np.zeros((3, 1)))
        if self.prior[codes.FAMILY] == codes.NORMAL:
            lower, upper, mean, sd = self.prior[codes.LOWER : codes.THIRD]
            sd = -sd if lower > mean else sd  # the left tail is the accurate one
            ends = special.ndtr([(lower - mean) / sd, (upper - mean) / sd])
            x = mean + sd * special.ndtri(ends[0] + rng.random() * (ends[1] - ends[0]))
            if not conditionals.put(one, 0, x):
                return self
        else:
            with np.errstate(over="ignore", divide="ignore"):
                conditionals.draw_from_prior(one, 0, rng)
        return Scalar(self.prior, float(one.position[0]), float(one.value[0]))

    def walked(
        self, log_likelihood: Callable[[float], float], size: float, rng: Rng, steps: int = 2
    ) -> "Scalar":
        """After some Metropolis steps."""
        if not self.is_free:
            return self
        own, current = self, log_likelihood(self.value) + self.log_prior()
        for _ in range(steps):
            new = own.moved(step_of(size, rng))
            if (prior := new.log_prior()) > -np.inf:
                proposed = prior + log_likelihood(new.value)
                if accept(proposed - current, rng):
                    own, current = new, proposed
        return own


def step_of(size: float, rng: Rng) -> float:
    """Sizes vary, so that none needs tuning."""
    return size * 2 * rng.random() ** 1.5 * rng.standard_normal()


def scalars_of(read: Scalars) -> list[Scalar]:
    parts = map(tuple, read.priors.tolist()), read.position.tolist(), read.value.tolist()
    return [Scalar(*row) for row in zip(*parts, strict=True)]
