"""Moves of all paths and coefficients at once, and of a path's dynamics along with them.

Under the stand-in they are jointly normal. With the states of one time side by side, their
precision is a band with a border for the coefficients, and its factor is the Kalman filter in
information form. A vector of them is flat: the states by time, and then the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import banded
from ..numerics import Floats, Ints, copy_into, kernel, routine
from . import hamiltonian, terms
from .algebra import add, add_product, factor_with_identity, flat, square, transposed
from .chain import DYNAMICS, GAMMA, PATHS, VARIANCE, Chain
from .stand_in import fit_at, stand_in_gradient

_WIDEST_STEP = 3.0


class Block(NamedTuple):
    """By state, and for `column` and `gram` also by coefficient."""

    term: Ints
    row: Ints  # of the term's path
    weights: Floats  # (state, site), in the basis
    column: Ints  # of the design, in place of weights; or -1
    gram: Floats  # (state, state, time): the stand-in's curvature, in the lower triangle
    of_field: Floats  # (coefficient, site): their pull on the static field's white loadings


class Factor(NamedTuple):
    """Of the precision."""

    band: Floats
    border: Floats  # (coefficient, flat state)
    corner: Floats
    log_determinant: float


@routine
def _block_of(chain: Chain, used: int) -> Block:
    sites, size, coefficients = len(chain.y), 0, chain.coefficients.size
    for term in chain.order[:used]:
        size += chain.states[term]
    whole = size + coefficients
    owner, row = np.empty(size, np.int64), np.empty(size, np.int64)
    weights, column, state = np.zeros((size, sites)), np.empty(whole, np.int64), 0
    for term in chain.order[:used]:
        for own in range(chain.states[term]):
            owner[state], row[state], column[state] = term, own, chain.column[term]
            if own == 0 and column[state] < 0:
                copy_into(weights[state], terms.in_basis(chain, term, chain.loadings[term]))
            state += 1
    of_field = np.zeros((coefficients, sites))
    for k in range(coefficients):
        column[size + k] = k
        if chain.used[0] and chain.states[0] == 0:
            copy_into(of_field[k], chain.site_means[k])
            banded.solve_lower(chain.root[0], of_field[k])
    return Block(owner, row, weights, column, _gram(chain, weights, column), of_field)


@routine
def _gram(chain: Chain, weights: Floats, column: Ints) -> Floats:
    curvature, design, size = chain.stand_in.curvature, chain.design_in_basis, len(weights)
    sites, times = curvature.shape
    products = np.zeros((size * (size + 1) // 2, sites))
    for a in range(size):
        for b in range(a + 1):
            add_product(products[a * (a + 1) // 2 + b], weights[a], weights[b])
    sums, gram = np.dot(products, curvature), np.zeros((column.size, column.size, times))
    for a in range(size):
        for b in range(a + 1):
            copy_into(gram[a, b], sums[a * (a + 1) // 2 + b])
    for a in range(column.size):
        if column[a] >= 0:
            weighted = np.zeros((sites, times))
            add_product(flat(weighted), flat(curvature), flat(design[column[a]]))
            sums = np.dot(weights, weighted)
            for b in range(column.size):
                if column[b] < 0:
                    copy_into(gram[max(a, b), min(a, b)], sums[b])
                elif b <= a:
                    for k in range(sites):
                        add_product(gram[a, b], weighted[k], design[column[b], k])
    return gram


@routine
def _factor_of(chain: Chain, block: Block) -> Factor:
    gram, size, coefficients = block.gram, block.term.size, len(block.of_field)
    times, width = gram.shape[2], size
    for row in block.row:
        width = max(width, size + row)  # a harmonic's second state depends on the earlier first
    band = np.zeros((times * size, width + 1))
    for a in range(size):
        own, other, first, variance = terms.dynamics_of(chain, block.term[a])
        onward, is_paired = (own * own + other * other) / variance, other != 0
        for t in range(times):
            at = t * size + a
            for b in range(a + 1):
                band[at, width - a + b] = gram[a, b, t]
            band[at, width] += 1 / (variance if t else first) + (onward if t + 1 < times else 0.0)
            if t:
                band[at, width - size] = -own / variance
                if is_paired:
                    sign = 1 - 2 * block.row[a]
                    band[at, width - size + sign] = -sign * other / variance
    log_determinant = banded.factorise(band)
    border, corner = np.empty((coefficients, times * size)), np.zeros((coefficients, coefficients))
    for k in range(coefficients):
        copy_into(border[k], flat(transposed(gram[size + k, :size])))
        banded.solve_lower(band, border[k])
        for j in range(k + 1):
            corner[k, j] = banded.dot(block.of_field[k], block.of_field[j])
            corner[k, j] -= banded.dot(border[k], border[j])
            for t in range(times):
                corner[k, j] += gram[size + k, size + j, t]
    corner, of_corner = factor_with_identity(corner)
    return Factor(band, border, corner, log_determinant + of_corner)


@routine
def _white_force(chain: Chain, block: Block, factor: Factor, gradient: Floats) -> Floats:
    """The slope of the log posterior in white coordinates, from the likelihood's by the mean."""
    size, times, design = block.term.size, gradient.shape[1], chain.design_in_basis
    by_state = np.dot(block.weights, gradient)
    for a in range(size):
        term, row, into = block.term[a], block.row[a], by_state[a]
        for k in range(len(gradient) if block.column[a] >= 0 else 0):
            add_product(into, gradient[k], design[block.column[a], k])
        own, other, first, variance = terms.dynamics_of(chain, term)
        shocks, per_sd = terms.own_shocks(chain, term), 1 / math.sqrt(variance)
        into[0] -= shocks[row, 0] / math.sqrt(first)
        add(into[1:], -per_sd, shocks[row, 1:])
        add(into[: times - 1], own * per_sd, shocks[row, 1:])
        add(into[: times - 1], (2 * row - 1) * other * per_sd, shocks[1 - row, 1:])
    force = np.empty(size * times + chain.coefficients.size)
    of_paths, of_coefficients = force[: size * times], force[size * times :]
    copy_into(of_paths, flat(transposed(by_state)))
    banded.solve_lower(factor.band, of_paths)
    field = _white_field(chain)
    for k in range(of_coefficients.size):
        of_coefficients[k] = banded.dot(flat(gradient), flat(design[k])) - chain.coefficients[k]
        of_coefficients[k] += banded.dot(block.of_field[k], field)
        of_coefficients[k] -= banded.dot(factor.border[k], of_paths)
    banded.solve_lower(factor.corner, of_coefficients)
    return force


@routine
def _white_field(chain: Chain) -> Floats:
    if chain.used[0] and chain.states[0] == 0:
        return terms.white_loadings(chain, 0)
    return np.zeros(len(chain.y))


@routine
def _log_prior(chain: Chain, block: Block) -> float:
    total = -(square(chain.coefficients) + square(_white_field(chain))) / 2
    for a in range(block.term.size):
        total += terms.log_path_density(chain, block.term[a]) if block.row[a] == 0 else 0.0
    return total


@routine
def _advance(chain: Chain, block: Block, factor: Factor, step: Floats, mean: Floats) -> Floats:
    """Add a step in white coordinates, which is used up, to the state. Returns the new mean."""
    size, times, design = block.term.size, mean.shape[1], chain.design_in_basis
    of_paths, of_coefficients = step[: size * times], step[size * times :]
    banded.solve_upper(factor.corner, of_coefficients)
    for k in range(of_coefficients.size):
        add(of_paths, -of_coefficients[k], factor.border[k])
    banded.solve_upper(factor.band, of_paths)
    by_state = transposed(of_paths.reshape((times, size)))
    moved = np.dot(transposed(block.weights), by_state)
    add(flat(moved), 1.0, flat(mean))
    for a in range(size):
        add(chain.paths[block.term[a], block.row[a]], 1.0, by_state[a])
        for k in range(len(mean) if block.column[a] >= 0 else 0):
            add_product(moved[k], by_state[a], design[block.column[a], k])
    for k in range(of_coefficients.size):
        chain.coefficients[k] += of_coefficients[k]
        add(flat(moved), of_coefficients[k], flat(design[k]))
    return moved


@routine
def _put_back(chain: Chain, paths: Floats, coefficients: Floats) -> None:
    copy_into(flat(chain.paths), flat(paths))
    copy_into(chain.coefficients, coefficients)


@routine
def _move_paths(chain: Chain, block: Block, factor: Factor) -> None:
    fit, paths, coefficients = chain.fit, chain.paths.copy(), chain.coefficients.copy()
    force = _white_force(chain, block, factor, fit.gradient)
    momentum = hamiltonian.noise(force.size, chain.rng)
    before = fit.total + _log_prior(chain, block) - square(momentum) / 2
    steps, drift, kick = hamiltonian.plan(chain, PATHS)
    for _ in range(steps):
        add(momentum, kick, force)
        step = np.zeros(force.size)
        add(step, drift, momentum)
        fit = fit_at(chain, _advance(chain, block, factor, step, fit.mean), fit.pivot)
        force = _white_force(chain, block, factor, fit.gradient)
        add(momentum, kick, force)
    after = fit.total + _log_prior(chain, block) - square(momentum) / 2
    if hamiltonian.decide_and_adapt(chain, PATHS, 0, after - before):
        chain.fit = fit
    else:
        _put_back(chain, paths, coefficients)


@routine
def _move_dynamics(chain: Chain, block: Block, factor: Factor, term: int) -> Factor:
    """gamma and the variance, with the paths' place in the stand-in's posterior held.

    Given a path that the data say little of, they could hardly move.
    """
    fit, paths, coefficients = chain.fit, chain.paths.copy(), chain.coefficients.copy()
    rng, size, scalars = chain.rng, 6 / math.sqrt(paths.shape[2]), terms.scalars_of(chain, term)
    gradient = stand_in_gradient(chain.stand_in, fit.mean)
    force, log_prior = _white_force(chain, block, factor, gradient), _log_prior(chain, block)
    if term < chain.first_factor:  # a slow drift's variance is vague however long the series is
        size = max(size, _WIDEST_STEP * rng.random())
    of_lambda = terms.nudge(chain, term, VARIANCE, terms.step_of(size, rng))
    of_gamma = terms.nudge(chain, term, GAMMA, terms.step_of(size, rng))
    other = _factor_of(chain, block)
    step = _white_force(chain, block, other, gradient)
    add(step, -1.0, force)
    moved = fit_at(chain, _advance(chain, block, other, step, fit.mean), fit.pivot)
    log_ratio = moved.total - fit.total + _log_prior(chain, block) - log_prior
    log_ratio += (factor.log_determinant - other.log_determinant) / 2
    if hamiltonian.decide(chain, DYNAMICS, log_ratio + of_lambda + of_gamma):
        chain.fit = moved
        return other
    terms.put_back(chain, term, scalars)
    _put_back(chain, paths, coefficients)
    return factor


@kernel
def move(chain: Chain, used: int, first: int, second: int, backward: bool) -> None:
    """The paths of the first `used` terms, after the dynamics of two. -1 is none."""
    block = _block_of(chain, used)
    factor = _factor_of(chain, block)
    for turn in range(3):
        turn = 2 - turn if backward else turn
        if turn == 2:
            _move_paths(chain, block, factor)
        elif (term := second if turn else first) >= 0:
            factor = _move_dynamics(chain, block, factor, term)
