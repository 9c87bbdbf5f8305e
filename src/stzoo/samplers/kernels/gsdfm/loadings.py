"""Moves of one term's loadings given its path, and of their prior along with them.

The loadings are mean + root u, where u is standard normal a priori. Under the stand-in, u is
normal given the path.
"""

from typing import NamedTuple

import numpy as np

from .. import banded
from ..numerics import Floats, copy_into, kernel, routine
from . import hamiltonian, terms
from .algebra import (
    add,
    add_product,
    as_dense,
    factor_with_identity,
    matrix_times,
    scaled_rows,
    square,
    times_matrix,
    transposed,
)
from .chain import FIELD, LOADINGS, PHI, TAU2, Chain, Fit
from .stand_in import fit_at, stand_in_gradient, with_term


class Conditional(NamedTuple):
    root: Floats  # dense
    weights: Floats  # the mean's change, in the basis, for each u and one unit of the path
    curvature: Floats  # of the stand-in, summed over the path's squares
    factor: Floats  # of u's precision
    log_determinant: float


@routine
def _curvature_of(chain: Chain, term: int) -> Floats:
    squares = np.zeros(chain.paths.shape[2])
    add_product(squares, chain.paths[term, 0], chain.paths[term, 0])
    return matrix_times(chain.stand_in.curvature, squares)


@routine
def _conditional_of(chain: Chain, term: int, curvature: Floats) -> Conditional:
    root = as_dense(chain.root[term])
    weights = scaled_rows(root, np.full(len(root), chain.amplitude[term]))
    if chain.has_residual:
        weights = np.dot(chain.basis.into, weights)
    factor, log_determinant = factor_with_identity(
        np.dot(transposed(weights), scaled_rows(weights, curvature))
    )
    return Conditional(root, weights, curvature, factor, log_determinant)


@routine
def _white_force(conditional: Conditional, slope: Floats, u: Floats) -> Floats:
    """The slope of the log posterior in white coordinates, from the likelihood's by the weights."""
    force = times_matrix(slope, conditional.weights)
    add(force, -1.0, u)
    banded.solve_lower(conditional.factor, force)
    return force


@routine
def _take(chain: Chain, term: int, conditional: Conditional, u: Floats, fit: Fit) -> None:
    copy_into(chain.loadings[term], terms.prior_mean(chain, term))
    add(chain.loadings[term], 1.0, matrix_times(conditional.root, u))
    chain.fit = fit


@routine
def _move_loadings(chain: Chain, term: int, conditional: Conditional) -> None:
    fit, path, u = chain.fit, chain.paths[term, 0], terms.white_loadings(chain, term)
    force = _white_force(conditional, matrix_times(fit.gradient, path), u)
    momentum = hamiltonian.noise(u.size, chain.rng)
    before = fit.total - (square(u) + square(momentum)) / 2
    steps, drift, kick = hamiltonian.plan(chain, LOADINGS)
    for _ in range(steps):
        add(momentum, kick, force)
        step = np.zeros(u.size)
        add(step, drift, momentum)
        banded.solve_upper(conditional.factor, step)
        add(u, 1.0, step)
        mean = with_term(fit.mean, matrix_times(conditional.weights, step), path)
        fit = fit_at(chain, mean, fit.pivot)
        force = _white_force(conditional, matrix_times(fit.gradient, path), u)
        add(momentum, kick, force)
    after = fit.total - (square(u) + square(momentum)) / 2
    if hamiltonian.decide_and_adapt(chain, LOADINGS, 0, after - before):
        _take(chain, term, conditional, u, fit)


@routine
def _carried(
    chain: Chain, term: int, old: Conditional, new: Conditional, u: Floats, weights: Floats
) -> tuple[Floats, Fit, float]:
    """The `new` u that has the place of the `old` in the stand-in's posterior, and its fit.

    Also the log ratio of their densities with the map's Jacobian. For an exact stand-in that is the
    ratio of the marginal likelihoods, with the loadings integrated out.
    """
    fit, path = chain.fit, chain.paths[term, 0]
    slope = matrix_times(stand_in_gradient(chain.stand_in, fit.mean), path)
    force = _white_force(old, slope, u)
    change = terms.in_basis(chain, term, terms.prior_mean(chain, term))  # to a u of zero
    add(change, -1.0, weights)
    for k in range(slope.size):
        slope[k] -= new.curvature[k] * change[k]
    moved = _white_force(new, slope, np.zeros(u.size))
    add(moved, -1.0, force)
    banded.solve_upper(new.factor, moved)
    add(change, 1.0, matrix_times(new.weights, moved))
    other = fit_at(chain, with_term(fit.mean, change, path), fit.pivot)
    of_likelihood, of_prior = other.total - fit.total, (square(u) - square(moved)) / 2
    log_jacobian = (old.log_determinant - new.log_determinant) / 2
    return moved, other, of_likelihood + of_prior + log_jacobian


@routine
def _move_field(chain: Chain, term: int, old: Conditional) -> Conditional:
    """Given loadings that the data say little of, their field's parameters could hardly move."""
    u, field = terms.white_loadings(chain, term), terms.field_of(chain, term)
    weights = terms.in_basis(chain, term, chain.loadings[term])
    of_parameters = terms.propose_field(chain, term, 1.0)
    new = _conditional_of(chain, term, old.curvature)
    moved, fit, log_ratio = _carried(chain, term, old, new, u, weights)
    if hamiltonian.decide(chain, FIELD, log_ratio + of_parameters):
        _take(chain, term, new, moved, fit)
        return new
    terms.put_field_back(chain, term, field)
    return old


@kernel
def move(chain: Chain, term: int, with_field: bool, backward: bool) -> None:
    """The term's loadings, after their field's parameters if `with_field`."""
    conditional = _conditional_of(chain, term, _curvature_of(chain, term))
    for turn in range(2):
        if turn != backward:
            _move_loadings(chain, term, conditional)
        elif with_field and terms.has_free_field(chain, term):
            conditional = _move_field(chain, term, conditional)


@kernel
def set_amplitude(
    chain: Chain, term: int, amplitude: float, of_tau2: float, of_phi: float
) -> float:
    """Carry the loadings to another amplitude, with these steps of the field's parameters.

    Returns the log ratio of the densities, with the map's Jacobian.
    """
    u, weights = (
        terms.white_loadings(chain, term),
        terms.in_basis(chain, term, chain.loadings[term]),
    )
    old = _conditional_of(chain, term, _curvature_of(chain, term))
    chain.amplitude[term] = amplitude
    of_field = terms.nudge(chain, term, TAU2, of_tau2) + terms.nudge(chain, term, PHI, of_phi)
    terms.fill_field(chain, term)
    new = _conditional_of(chain, term, old.curvature)
    moved, fit, log_ratio = _carried(chain, term, old, new, u, weights)
    _take(chain, term, new, moved, fit)
    return log_ratio + of_field


@kernel
def strength(chain: Chain, term: int) -> float:
    """The sum of the squares of the term's part of theta, weighted by the stand-in's curvature."""
    weights, total = terms.in_basis(chain, term, chain.loadings[term]), 0.0
    for k, curvature in enumerate(_curvature_of(chain, term)):
        total += curvature * weights[k] * weights[k]
    return total


@kernel
def information(chain: Chain, term: int) -> Floats:
    """What the data say of the term's loadings, in coordinates that are white a priori."""
    conditional = _conditional_of(chain, term, _curvature_of(chain, term))
    weights = conditional.weights
    return np.dot(transposed(weights), scaled_rows(weights, conditional.curvature))
