"""A move of all of theta by one factor, with every variance that goes with it.

Events that are nearly certain say little of theta's size, though each part of theta fixes the
others'. So without this move the size of a binomial's log odds only creeps.
"""

import math

from .. import scalars as codes
from ..numerics import accept, kernel, routine
from . import terms
from .algebra import flat, rescale, square
from .chain import GROWTH, TAU2, VARIANCE, Chain
from .stand_in import refit, store_residual

_TRIES = 2


@routine
def _log_prior(chain: Chain) -> float:
    """But for the residual's exponent, which the fit holds."""
    total = -square(chain.coefficients) / 2
    for term in chain.order[: chain.used[0]]:
        has_field = chain.has_field[term]
        total += (
            terms.log_field_density(chain, term)
            if has_field
            else terms.log_path_density(chain, term)
        )
    if chain.has_residual:
        total -= chain.residual.size * math.log(chain.shared.value[TAU2]) / 2
    return total


@routine
def _grow(chain: Chain, step: float) -> float:
    """Returns the log ratio of the variances' priors, with the log Jacobian."""
    factor, entries, log_ratio = math.exp(step), chain.coefficients.size, 0.0
    rescale(chain.coefficients, factor)
    for term in chain.order[: chain.used[0]]:
        grown = chain.loadings[term] if chain.has_field[term] else chain.paths[term, 0]
        rescale(grown, factor)
        entries += grown.size
        log_ratio += terms.nudge(chain, term, TAU2 if chain.has_field[term] else VARIANCE, 2 * step)
        if chain.has_field[term]:
            terms.fill_root(chain, term)
    if chain.has_residual:
        rescale(flat(chain.residual), factor)
        entries += chain.residual.size
        if codes.is_free(chain.shared, TAU2):
            log_ratio += codes.shift(chain.shared, TAU2, 2 * step)
    return log_ratio + entries * step


@kernel
def move(chain: Chain) -> None:
    if chain.has_residual:
        store_residual(chain)
    for _ in range(_TRIES):
        stand_in, fit, before = chain.stand_in, chain.fit, _log_prior(chain)
        step = min(chain.tuning.scale[GROWTH, 0], 1.0) * chain.rng.standard_normal()
        log_ratio = _grow(chain, step)
        refit(chain)
        log_ratio += chain.fit.total - fit.total + _log_prior(chain) - before
        accepted = accept(log_ratio, chain.rng)
        codes.adapt(chain.tuning, GROWTH, 0, accepted)
        if not accepted:
            _grow(chain, -step)
            chain.stand_in, chain.fit = stand_in, fit
