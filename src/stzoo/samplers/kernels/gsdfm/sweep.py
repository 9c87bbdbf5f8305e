"""The order of a sweep's moves. Each is reversible, so the order backward is its time reversal."""

from collections.abc import Callable
from functools import partial

from . import (
    censoring,
    families,
    gaps,
    growth,
    loadings,
    parameters,
    paths,
    residual,
    ridges,
    shared,
)
from .chain import DISPERSION, NONE, SMOOTHNESS, Chain

Move = Callable[[], None]


def holds_noise(chain: Chain) -> bool:
    """Whether, between moves, the chain's residual is that with the noise added."""
    return chain.has_residual and chain.family in (families.NORMAL, families.CENSORED)


def _in_use(chain: Chain) -> list[int]:
    return list(chain.order[: chain.used[0]].tolist())


def _any_of(chain: Chain, terms: list[int]) -> int:
    return terms[int(chain.rng.random() * len(terms))] if terms else NONE


def _any_drift(chain: Chain) -> int:
    return _any_of(chain, [term for term in range(chain.first_factor) if chain.states[term]])


def _of_shared(chain: Chain, range_tries: int, backward: bool) -> list[Move]:
    """The moves of the dispersion, and of any residual with its parameters."""
    if chain.family == families.NORMAL and not chain.has_residual:
        return [partial(shared.move_noise, chain)]
    carried = partial(
        shared.move_with_residual, chain, SMOOTHNESS if chain.has_residual else DISPERSION
    )
    if not chain.has_residual:
        return [carried]
    given = partial(shared.move_given_residual, chain, range_tries)
    if chain.family == families.CENSORED:
        return [partial(censoring.move, chain, backward), given]
    if chain.family != families.NORMAL:
        return [
            partial(residual.move, chain),
            partial(residual.move_by_site, chain, backward),
            given,
            carried,
        ]
    if chain.size.all():
        return [given]
    term = _any_of(chain, [term for term in _in_use(chain) if chain.has_field[term]])
    return [partial(gaps.move, chain, term, backward), given]


def sweep_terms(chain: Chain) -> None:
    terms = _in_use(chain)
    factor = _any_of(chain, terms[chain.first_factor :])
    paths.move(chain, len(terms), _any_drift(chain), factor, False)
    for term in terms:
        if chain.has_field[term]:
            loadings.move(chain, term, True, False)
    ridges.move(chain, 3 * len(terms), NONE)
    for term in terms:  # the static field's parameters are results, and a factor's are not
        parameters.move(chain, term, chain.unit_root, 2 if chain.states[term] else 10)


def sweep(chain: Chain) -> None:
    sweep_terms(chain)
    for move in _of_shared(chain, 2, backward=False):
        move()
    if chain.family == families.BINOMIAL:
        growth.move(chain)
    if chain.family == families.CENSORED and chain.has_residual:
        # Through a dry season, the uncensored values and the paths would hold each other still.
        censoring.remove_noise(chain)
        paths.move(chain, int(chain.used[0]), _any_drift(chain), NONE, False)
        residual.move(chain)
        censoring.add_noise(chain)


def sweep_around(chain: Chain, factor: int, is_whole: bool, backward: bool) -> None:
    """A lighter sweep, which spends its effort on a factor that is being born or dying."""
    terms = _in_use(chain)
    others = [term for term in terms if term != factor and is_whole]
    moves: list[Move] = [
        partial(paths.move, chain, len(terms), NONE, factor if is_whole else NONE, backward),
        partial(ridges.move, chain, 2 * len(terms), factor),
        *(partial(loadings.move, chain, x, False, backward) for x in others if chain.has_field[x]),
        partial(loadings.move, chain, factor, True, backward),
        partial(parameters.move, chain, factor, chain.unit_root, 1),
        *(partial(parameters.move, chain, term, chain.unit_root, 0) for term in others),
        *(_of_shared(chain, 1, backward) if is_whole else []),
    ]
    for move in reversed(moves) if backward else moves:
        move()


def sweep_given_latent(chain: Chain) -> None:
    """For DIC4: the paths and the loadings stay as they are."""
    paths.move(chain, 0, NONE, NONE, False)
    for term in _in_use(chain):
        parameters.move(chain, term, 0.0, 4)
    if holds_noise(chain):
        gaps.move(chain, NONE, False)
        shared.move_given_residual(chain, 4)
    for move in [] if chain.has_residual else 3 * _of_shared(chain, 0, backward=False):
        move()
