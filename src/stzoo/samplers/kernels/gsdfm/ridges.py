"""Moves that leave theta as it is, along the directions that only the priors decide."""

import math
from dataclasses import replace

import numpy as np

from ..numerics import Rng, accept
from .fields import solve
from .paths import Term
from .scalar import step_of


def _log_prior(term: Term) -> float:
    assert term.field is not None
    of_path = term.summary().log_density(term.decay, term.variance.value)
    return of_path + term.variance.log_prior() + term.field.log_density(term.weights)


def rescaled(term: Term, rng: Rng) -> tuple[Term, bool]:
    """Loadings times a number and the path over it, with both of their variances."""
    assert term.field is not None
    size = 0.5 if term.variance.is_free else 2 / math.sqrt(term.path.size)
    step = step_of(size, rng)
    new = replace(
        term,
        path=term.path * math.exp(-step),
        weights=term.weights * math.exp(step),
        variance=term.variance.moved(-2 * step),
        field=replace(term.field, tau2=term.field.tau2.moved(2 * step)),
    )
    log_jacobian = (term.weights.size - term.path.size) * step
    accepted = accept(_log_prior(new) - _log_prior(term) + log_jacobian, rng)
    return new if accepted else term, accepted


def sheared(taker: Term, giver: Term, rng: Rng) -> tuple[Term, Term]:
    """`taker` gains c times `giver`'s path, whose loadings lose c times its. c is normal.

    `taker`'s weights must be by site alone, and both must have one state.
    """
    assert giver.field is not None
    own, direction = (
        taker.whiten(taker.path[:, 0] - taker.start_mean),
        taker.whiten(giver.path[:, 0]),
    )
    loadings, against = giver.field.whiten(giver.weights), solve(giver.field.factor, taker.weights)
    precision = direction @ direction + against @ against
    c = (loadings @ against - own @ direction) / precision + rng.standard_normal() / np.sqrt(
        precision
    )
    if not np.isfinite(c):
        return taker, giver
    return replace(taker, path=taker.path + c * giver.path), replace(
        giver, weights=giver.weights - c * taker.weights
    )
