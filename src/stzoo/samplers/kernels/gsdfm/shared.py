"""The parameters that all cells share: the dispersion, and those of the residual."""

import math

import numpy as np

from .. import banded, conditionals
from .. import scalars as codes
from ..numerics import Floats, kernel, pick, plain_log, routine
from . import families, hamiltonian, noise_share
from .algebra import add, flat, transposed
from .chain import (
    DISPERSION,
    GIVEN_RESIDUAL,
    NOISE_SHARE,
    PHI,
    SMOOTHNESS,
    TAU2,
    WITH_RESIDUAL,
    Basis,
    Chain,
)
from .stand_in import basis_of, fit_at, refit, rotate, stand_in_of, store_residual

_CHEAP_TRIES = 12  # of a variance given the residual, for each try of the range


@kernel
def move_noise(chain: Chain) -> None:
    """sigma2 of the normal family, without a residual."""
    mean, shift, size = flat(chain.fit.mean), flat(chain.shift), flat(chain.size)
    count = squares = 0.0
    for cell in range(size.size):
        count += size[cell]
        squares += size[cell] * (mean[cell] + shift[cell]) ** 2
    conditionals.update_variance(chain.shared, DISPERSION, count, squares, chain.rng)
    chain.stand_in = stand_in_of(chain)
    chain.fit = fit_at(chain, chain.fit.mean, chain.fit.pivot)


@routine
def _propose(chain: Chain, move: int, axis: int, direction: Floats) -> float:
    """Step along one of the axes that tuning learnt. Each holds the scalars before its own."""
    distance = chain.tuning.scale[move, axis] * chain.rng.standard_normal()
    return codes.propose_along(chain.shared, direction, distance)


@routine
def _settle(chain: Chain, move: int, axis: int, direction: Floats, log_ratio: float) -> bool:
    accepted = codes.settle_along(chain.shared, direction, log_ratio, chain.rng)
    codes.adapt(chain.tuning, move, axis, accepted)
    return accepted


@routine
def _squares_in(basis: Basis, scatter: Floats) -> Floats:
    product, squares = np.dot(basis.into, scatter), np.empty(len(scatter))
    for k in range(len(scatter)):
        squares[k] = banded.dot(product[k], basis.into[k])
    return squares


@routine
def _log_density(chain: Chain, basis: Basis, squares: Floats, times: float) -> float:
    """Of the residual, which for the normal family holds the noise."""
    total, noise = 0.0, chain.shared.value[DISPERSION] if chain.is_exact else 0.0
    for k in range(squares.size):
        variance = chain.shared.value[TAU2] * basis.values[k] + noise
        total -= (times * math.log(variance) + squares[k] / variance) / 2
    return total


@routine
def _size_of(basis: Basis, squares: Floats) -> float:
    total = 0.0
    for k in range(squares.size):
        total += squares[k] / basis.values[k]
    return total


@kernel
def move_given_residual(chain: Chain, range_tries: int) -> None:
    """Moves that hold the residual, along axes at random."""
    store_residual(chain)
    shared, rng, times = chain.shared, chain.rng, 0.0
    for is_kept in chain.is_kept:
        times += is_kept
    basis, scatter = chain.basis, np.dot(chain.residual, transposed(chain.residual))
    squares, has_turned = _squares_in(basis, scatter), False
    current = _log_density(chain, basis, squares, times)
    tries = _CHEAP_TRIES * range_tries + range_tries
    has_share = chain.is_exact and noise_share.can_move(shared)
    ellipse = noise_share.ellipse_of(basis.values, squares, times)
    for _ in range(tries):
        if rng.random() * tries < range_tries:
            axis = pick(2, rng) if codes.is_free(shared, SMOOTHNESS) else PHI
        else:
            axis = TAU2 + pick(2, rng) if chain.is_exact else TAU2
        if not codes.is_free(shared, axis):
            continue
        direction, by_share = chain.tuning.axes[axis].copy(), has_share and rng.random() < 0.5
        if by_share or not chain.is_exact:
            for other in range(TAU2 if by_share else axis + 1, direction.size):
                direction[other] = 0.0
        move = NOISE_SHARE if by_share else GIVEN_RESIDUAL
        log_ratio = _propose(chain, move, axis, direction)
        new, new_squares, new_ellipse = basis, squares, ellipse
        if axis < TAU2 and log_ratio > -math.inf:
            new = basis_of(chain)
            new_squares = _squares_in(new, scatter)
            new_ellipse = noise_share.ellipse_of(new.values, new_squares, times)
            if not chain.is_exact and codes.is_free(shared, TAU2):
                # Without noise, the residual fixes tau2 far more sharply than any axis is known.
                direction[TAU2] = 1.0
                growth = _size_of(new, new_squares) / _size_of(basis, squares)
                log_ratio += codes.shift(shared, TAU2, math.log(growth))
        if by_share:
            step = chain.tuning.scale[move, axis] * rng.standard_normal() if axis >= TAU2 else 0.0
            direction[TAU2] = direction[DISPERSION] = 1.0
            log_ratio += noise_share.propose(shared, ellipse, new_ellipse, step)
        proposed = _log_density(chain, new, new_squares, times)
        if _settle(chain, move, axis, direction, log_ratio + proposed - current):
            basis, squares, ellipse, current = new, new_squares, new_ellipse, proposed
            has_turned |= axis < TAU2
    if has_turned:
        chain.basis = basis
        rotate(chain)
    refit(chain)


@routine
def _log_posterior(chain: Chain) -> float:
    """In the residual's white coordinates."""
    share, logs = chain.stand_in.share, np.zeros(chain.y.shape[1])
    for k in range(len(share)):
        for t in range(logs.size):
            logs[t] += plain_log(share[k, t])
    total = families.log_constant(chain.family, chain.y, chain.shared.value[DISPERSION])
    for t in range(logs.size):
        total += logs[t] / 2
    return total + chain.fit.total


@routine
def _white_residual(chain: Chain) -> Floats:
    stand_in, white = chain.stand_in, chain.fit.pivot.copy()
    for k in range(len(white)):
        variance = stand_in.variance[k]
        add(white[k], -variance, stand_in.slope[k])
        for t in range(white.shape[1]):
            white[k, t] /= math.sqrt(variance * stand_in.share[k, t])
    return white


@routine
def _pivot_of(chain: Chain, white: Floats) -> Floats:
    stand_in, pivot = chain.stand_in, np.empty(white.shape)
    for k in range(len(white)):
        variance = stand_in.variance[k]
        for t in range(white.shape[1]):
            pivot[k, t] = white[k, t] * math.sqrt(variance * stand_in.share[k, t])
        add(pivot[k], variance, stand_in.slope[k])
    return pivot


@kernel
def draw_from_stand_in(chain: Chain) -> None:
    """A first residual, without a test."""
    white = hamiltonian.noise(chain.y.size, chain.rng).reshape(chain.y.shape)
    chain.fit = fit_at(chain, chain.fit.mean, _pivot_of(chain, white))


@kernel
def move_with_residual(chain: Chain, first_axis: int) -> None:
    """Moves that hold any residual's place in the stand-in's posterior, along axes at random."""
    axes, count = np.empty(DISPERSION + 1, np.int64), 0
    for axis in range(first_axis, DISPERSION + 1):
        if codes.is_free(chain.shared, axis):
            axes[count], count = axis, count + 1
    if not count:
        return
    white, current, has_turned = _white_residual(chain), _log_posterior(chain), False
    for _ in range(count):
        axis = axes[pick(count, chain.rng)]
        basis, slope, stand_in, fit = chain.basis, chain.slope_in_basis, chain.stand_in, chain.fit
        direction, mean, moved = chain.tuning.axes[axis], fit.mean, white
        log_ratio = _propose(chain, WITH_RESIDUAL, axis, direction)
        if axis < TAU2 and log_ratio > -math.inf:
            # Eigenvectors can swap or flip. By site, the white residual does not notice.
            chain.basis = basis_of(chain)
            turn = np.dot(transposed(chain.basis.vectors), basis.vectors)
            mean, moved = np.dot(turn, mean), np.dot(turn, white)
            chain.slope_in_basis = np.dot(turn, slope)
        chain.stand_in = stand_in_of(chain)
        chain.fit = fit_at(chain, mean, _pivot_of(chain, moved))
        proposed = _log_posterior(chain)
        if _settle(chain, WITH_RESIDUAL, axis, direction, log_ratio + proposed - current):
            white, current = moved, proposed
            has_turned |= axis < TAU2
        else:
            chain.basis, chain.slope_in_basis, chain.stand_in, chain.fit = (
                basis,
                slope,
                stand_in,
                fit,
            )
    if has_turned:
        rotate(chain)
