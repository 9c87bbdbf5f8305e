"""Make a chain from its fields at the start of a draw, and bring a new one near the posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import censoring, families, gaps, parameters, shared, stand_in, sweep
from .chain import DISPERSION, NONE, Chain, chain_of
from .pseudo_observations import Expansion

Fields = Mapping[str, Any]


def assembled(fields: Fields, expansion: Expansion, trusting: bool = False) -> Chain:
    """With the residual as it is given. A `trusting` chain takes its stand-in to be exact."""
    # Noise is the same at every site, so a basis that also serves the noise cannot weigh them.
    weighs_sites = fields["family"] not in (families.NORMAL, families.CENSORED)
    pseudo = expansion.pseudo_observations(fields["shift"], weighs_sites)
    is_exact = trusting or fields["family"] == families.NORMAL
    chain = chain_of({**fields, **pseudo, "is_exact": is_exact})
    parameters.fill_fields(chain)
    stand_in.derive(chain)
    return chain


def chain_at(fields: Fields, expansion: Expansion) -> Chain:
    """Ready for a sweep, with a draw of all that the model's own variables leave out."""
    chain = assembled(fields, expansion)
    if sweep.holds_noise(chain) and chain.family == families.NORMAL:
        chain.residual[:] = -(chain.shift + stand_in.mean_by_site(chain)) * chain.size
        stand_in.refit(chain)
        gaps.move(chain, NONE, False)
    elif sweep.holds_noise(chain):
        censoring.add_noise(chain)
    return chain


def settle(chain: Chain) -> None:
    """Leave the residual in the state as the model has it."""
    if chain.has_residual and chain.family == families.CENSORED:
        censoring.remove_noise(chain)
    elif chain.has_residual:
        stand_in.store_residual(chain)


def _expansion_of(fields: Fields, x: np.ndarray) -> Expansion:
    dispersion = fields["shared"].value[DISPERSION]
    return Expansion.at(fields["family"], fields["y"], fields["size"], x, dispersion)


def followed(expansion: Expansion, chain: Chain, share: float) -> Expansion:
    """Moved by this share towards the one at a settled chain's theta."""
    if chain.family == families.NORMAL:
        return expansion
    x = chain.shift + stand_in.mean_by_site(chain) + chain.residual * chain.has_residual
    return expansion.towards(_expansion_of(vars(chain), x), share)


def expansion_at(fields: Fields) -> Expansion:
    """At the theta of these fields."""
    anywhere = _expansion_of(fields, np.zeros(fields["y"].shape))
    return followed(anywhere, assembled(fields, anywhere), 1.0)


def begin(fields: Fields, rough: np.ndarray, sweeps: int) -> Expansion:
    """A chain's first expansion. A state that is no earlier draw gets `sweeps` of warming up.

    Far from the posterior no proposal would pass its test. So the first sweeps take the
    pseudo-observations at each cell's `rough` estimate of x for the data.
    """
    if np.ptp(fields["paths"], axis=2).any() or fields["residual"].any():
        return expansion_at(fields)
    expansion = _expansion_of(fields, rough)
    chain = assembled({**fields, "has_residual": False}, expansion, trusting=True)
    for _ in range(sweeps):
        sweep.sweep_terms(chain)
        if chain.family == families.NORMAL:
            shared.move_noise(chain)
    if fields["has_residual"] and chain.family != families.NORMAL:
        shared.draw_from_stand_in(chain := assembled(fields, expansion))
        stand_in.store_residual(chain)
    for _ in range(sweeps):
        sweep.sweep(chain := chain_at(fields, expansion))
        settle(chain)
        expansion = followed(expansion, chain, 0.5)
    return expansion
