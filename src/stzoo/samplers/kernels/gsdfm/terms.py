"""A term's prior: that of its path, of its loadings, and of their parameters."""

import math

import numpy as np

from .. import banded
from .. import scalars as codes
from ..numerics import Floats, Rng, copy_into, routine
from . import correlations
from .algebra import add, flat, matrix_times, square
from .chain import GAMMA, NUGGET, PHI, SMOOTHNESS, TAU2, VARIANCE, Chain


@routine
def is_free(chain: Chain, term: int, scalar: int) -> bool:
    return bool(chain.priors[term, scalar, codes.FAMILY] != codes.HELD)


@routine
def has_free_field(chain: Chain, term: int) -> bool:
    for scalar in (SMOOTHNESS, PHI, TAU2, NUGGET):  # noqa: SIM110  (Numba has no `any`)
        if is_free(chain, term, scalar):
            return True
    return False


@routine
def nudge(chain: Chain, term: int, scalar: int, distance: float) -> float:
    """Move a scalar along its position, unless it is held. Returns the log ratio of its prior."""
    if not is_free(chain, term, scalar):
        return 0.0
    prior, before = chain.priors[term, scalar], chain.position[term, scalar]
    chain.position[term, scalar] = before + distance
    chain.value[term, scalar] = codes.value_at(prior, before + distance)
    return codes.log_prior(prior, before + distance) - codes.log_prior(prior, before)


@routine
def scalars_of(chain: Chain, term: int) -> tuple[Floats, Floats]:
    return chain.position[term].copy(), chain.value[term].copy()


@routine
def put_back(chain: Chain, term: int, scalars: tuple[Floats, Floats]) -> None:
    copy_into(chain.position[term], scalars[0])
    copy_into(chain.value[term], scalars[1])


@routine
def step_of(size: float, rng: Rng) -> float:
    """Sizes vary, so that none needs tuning."""
    uniform = rng.random()
    return size * 2 * uniform * math.sqrt(uniform) * rng.standard_normal()


@routine
def dynamics_of(chain: Chain, term: int) -> tuple[float, float, float, float]:
    """The transition is ((own, other), (-other, own)). Then the first variance, and the later."""
    decay = 1.0 if chain.is_unit[term] else chain.value[term, GAMMA]
    variance = chain.value[term, VARIANCE]
    first = decay * decay * chain.start[term, 1] + variance
    return decay * chain.turn[term, 0], decay * chain.turn[term, 1], first, variance


@routine
def shocks(chain: Chain, term: int, path: Floats, start: float) -> Floats:
    """The standard normal shocks that would give this path under the term's dynamics."""
    own, other, first, variance = dynamics_of(chain, term)
    result, per_sd = np.empty(path.shape), 1 / math.sqrt(variance)
    for row in range(2):
        sign = other if row == 0 else -other
        into, later, earlier, beside = result[row, 1:], path[row, 1:], path[row], path[1 - row]
        for t in range(into.size):
            into[t] = (later[t] - own * earlier[t] - sign * beside[t]) * per_sd
        result[row, 0] = (path[row, 0] - (start if row == 0 else 0.0)) / math.sqrt(first)
    return result


@routine
def own_shocks(chain: Chain, term: int) -> Floats:
    return shocks(chain, term, chain.paths[term], chain.start[term, 0])


@routine
def log_path_density(chain: Chain, term: int) -> float:
    _, _, first, variance = dynamics_of(chain, term)
    logs = math.log(first) + (chain.paths.shape[2] - 1) * math.log(variance)
    return float(-(chain.states[term] * logs + square(flat(own_shocks(chain, term)))) / 2)


@routine
def fill_root(chain: Chain, term: int) -> None:
    """Of the loadings' covariance, with zeta integrated out. It holds NaN if there is none."""
    root, correlation, of_zeta = chain.root[term], chain.correlation[term], chain.of_zeta[term]
    sites, tau2, nugget = len(root), chain.value[term, TAU2], chain.value[term, NUGGET]
    for row in range(sites):
        for column in range(row + 1):
            entry = tau2 * correlation[row, column] * (1 - nugget if column < row else 1.0)
            for k in range(of_zeta.shape[1]):
                entry += of_zeta[row, k] * of_zeta[column, k]
            root[row, column - row + sites - 1] = entry
    if math.isnan(banded.factorise(root)):
        root[0, sites - 1] = math.nan


@routine
def fill_field(chain: Chain, term: int) -> None:
    phi, smoothness = chain.value[term, PHI], chain.value[term, SMOOTHNESS]
    correlation = correlations.within(chain.kernel, chain.distance, phi, smoothness)
    copy_into(flat(chain.correlation[term]), flat(correlation))
    fill_root(chain, term)


@routine
def prior_mean(chain: Chain, term: int) -> Floats:
    """Of the loadings. The static field also holds what the coefficients give to each site."""
    mean = chain.field_mean[term].copy()
    if chain.states[term] == 0:
        for k in range(chain.coefficients.size):
            add(mean, chain.coefficients[k], chain.site_means[k])
    return mean


@routine
def white_loadings(chain: Chain, term: int) -> Floats:
    white = chain.loadings[term].copy()
    add(white, -1.0, prior_mean(chain, term))
    banded.solve_lower(chain.root[term], white)
    return white


@routine
def log_field_density(chain: Chain, term: int) -> float:
    total, root = -square(white_loadings(chain, term)) / 2, chain.root[term]
    for row in range(len(root)):
        total -= math.log(root[row, -1])
    return total


@routine
def in_basis(chain: Chain, term: int, loadings: Floats) -> Floats:
    """What these loadings of the term add to the mean for each unit of its path."""
    weights = np.zeros(loadings.size)
    add(weights, chain.amplitude[term], loadings)
    return matrix_times(chain.basis.into, weights) if chain.has_residual else weights


@routine
def propose_field(chain: Chain, term: int, size: float) -> float:
    """Move one of the field's parameters, and return the log ratio of their priors.

    Loadings fix tau2 over a power of phi, so phi takes tau2 along.
    """
    rng = chain.rng
    if is_free(chain, term, SMOOTHNESS) and rng.random() < 1 / 3:
        log_ratio = nudge(chain, term, SMOOTHNESS, step_of(size, rng))
    elif is_free(chain, term, PHI) and rng.random() < 1 / 2:
        step = step_of(0.8, rng)
        log_ratio = nudge(chain, term, PHI, step)
        log_ratio += nudge(chain, term, TAU2, 2 * rng.random() * step)
    else:
        scalar = NUGGET if is_free(chain, term, NUGGET) and rng.random() < 1 / 2 else TAU2
        log_ratio = nudge(chain, term, scalar, step_of(3.0 if scalar == NUGGET else size, rng))
        fill_root(chain, term)
        return log_ratio
    fill_field(chain, term)
    return log_ratio


@routine
def field_of(chain: Chain, term: int) -> tuple[tuple[Floats, Floats], Floats, Floats]:
    return scalars_of(chain, term), chain.correlation[term].copy(), chain.root[term].copy()


@routine
def put_field_back(
    chain: Chain, term: int, field: tuple[tuple[Floats, Floats], Floats, Floats]
) -> None:
    put_back(chain, term, field[0])
    copy_into(flat(chain.correlation[term]), flat(field[1]))
    copy_into(flat(chain.root[term]), flat(field[2]))
