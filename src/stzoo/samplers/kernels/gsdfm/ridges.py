"""Moves that leave theta as it is, along the directions that only the priors decide."""

import math

import numpy as np

from .. import banded
from ..numerics import Floats, accept, copy_into, kernel, pick, routine
from . import hamiltonian, terms
from .algebra import add, flat, rescale, square
from .chain import SCALE, TAU2, VARIANCE, Chain

_TRIES = 6  # of an angle


@kernel
def rescale_by(chain: Chain, term: int, step: float, takes_tau2: bool) -> float:
    """Loadings times exp(step) and the path over it, with their variances. Gives the log ratio."""
    path, loadings = flat(chain.paths[term]), chain.loadings[term]
    log_ratio = -terms.log_path_density(chain, term) - terms.log_field_density(chain, term)
    rescale(path, math.exp(-step))
    rescale(loadings, math.exp(step))
    log_ratio += terms.nudge(chain, term, VARIANCE, -2 * step)
    if takes_tau2:
        log_ratio += terms.nudge(chain, term, TAU2, 2 * step)
        terms.fill_root(chain, term)
    log_ratio += terms.log_path_density(chain, term) + terms.log_field_density(chain, term)
    return float(log_ratio + (loadings.size - chain.states[term] * chain.paths.shape[2]) * step)


@routine
def _rescale(chain: Chain, term: int) -> None:
    rng, path, loadings = chain.rng, flat(chain.paths[term]), chain.loadings[term]
    takes_tau2 = rng.random() < 0.7
    size = 0.5 if takes_tau2 else 1.5 / math.sqrt(loadings.size)
    if not terms.is_free(chain, term, VARIANCE):
        size = min(size, 2 / math.sqrt(chain.paths.shape[2]))
    field, old_path, old_loadings = terms.field_of(chain, term), path.copy(), loadings.copy()
    log_ratio = rescale_by(chain, term, terms.step_of(size, rng), takes_tau2)
    if not hamiltonian.decide(chain, SCALE, log_ratio):
        terms.put_field_back(chain, term, field)
        copy_into(path, old_path)
        copy_into(loadings, old_loadings)


@routine
def _shocks_under(chain: Chain, term: int, other: int) -> Floats:
    return flat(terms.shocks(chain, term, chain.paths[other], 0.0))


@routine
def _white_under(chain: Chain, term: int, loadings: Floats, factor: float) -> Floats:
    white = np.zeros(loadings.size)
    add(white, factor, loadings)
    banded.solve_lower(chain.root[term], white)
    return white


@routine
def _shear(chain: Chain, taker: int, giver: int) -> None:
    """`taker` gains c times `giver`'s path, whose loadings lose c times its. c is normal."""
    gain, loss = chain.amplitude[giver], chain.amplitude[taker]
    own, along = flat(terms.own_shocks(chain, taker)), _shocks_under(chain, taker, giver)
    white = terms.white_loadings(chain, giver)
    against = _white_under(chain, giver, chain.loadings[taker], loss)
    precision = gain * gain * square(along) + square(against)
    c = (banded.dot(white, against) - gain * banded.dot(own, along)) / precision
    c += chain.rng.standard_normal() / math.sqrt(precision)
    if math.isfinite(c):
        add(chain.paths[taker, 0], c * gain, chain.paths[giver, 0])
        add(chain.loadings[giver], -c * loss, chain.loadings[taker])


@routine
def _add_form(form: Floats, first: Floats, second: Floats, third: Floats) -> None:
    """The coefficients of |cos first + sin second - third|^2, but for its constant."""
    form[0] += square(first)
    form[1] += square(second)
    form[2] += 2 * banded.dot(first, second)
    form[3] -= 2 * banded.dot(first, third)
    form[4] -= 2 * banded.dot(second, third)


@routine
def _squares_at(form: Floats, angle: float) -> float:
    cos, sin = math.cos(angle), math.sin(angle)
    return float(cos * (form[0] * cos + form[2] * sin + form[3]) + sin * (form[1] * sin + form[4]))


@routine
def _turn(first: Floats, second: Floats, angle: float, ratio: float) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for index in range(first.size):
        one, other = first[index], second[index]
        first[index] = cos * one + sin * ratio * other
        second[index] = cos * other - sin / ratio * one


@routine
def _rotate(chain: Chain, one: int, other: int) -> None:
    """Turn two factors' shocks, and their loadings. Where their gammas are alike, that is free."""
    of_paths = math.sqrt(chain.value[one, VARIANCE] / chain.value[other, VARIANCE])
    of_loadings = chain.amplitude[other] / chain.amplitude[one] / of_paths
    form, zeros = np.zeros(5), np.zeros(2 * chain.paths.shape[2])
    for term, beside, ratio, of_weights in (
        (one, other, of_paths, of_loadings),
        (other, one, -1 / of_paths, -1 / of_loadings),
    ):
        along = _shocks_under(chain, term, beside)
        rescale(along, ratio)
        _add_form(form, _shocks_under(chain, term, term), along, zeros)
        own = _white_under(chain, term, chain.loadings[term], 1.0)
        against = _white_under(chain, term, chain.loadings[beside], of_weights)
        _add_form(form, own, against, _white_under(chain, term, chain.field_mean[term], 1.0))
    angle, rng = 0.0, chain.rng
    for _ in range(_TRIES):
        new = angle + 2 * math.exp(-4 * rng.random()) * rng.standard_normal()
        if accept((_squares_at(form, angle) - _squares_at(form, new)) / 2, rng):
            angle = new
    _turn(chain.paths[one, 0], chain.paths[other, 0], angle, of_paths)
    _turn(chain.loadings[one], chain.loadings[other], angle, of_loadings)


@kernel
def move(chain: Chain, tries: int, chosen: int) -> None:
    """Pairs of terms at random, so that the whole is reversible. Half of them hold `chosen`."""
    rng, used = chain.rng, chain.used[0]
    for _ in range(tries if used else 0):
        one, other = chain.order[pick(used, rng)], chain.order[pick(used, rng)]
        if chosen >= 0 and rng.random() < 0.5:
            one, other = (chosen, one) if rng.random() < 0.5 else (one, chosen)
        can_take = chain.states[one] == 1 and chain.column[one] < 0
        if one == other:
            if chain.has_field[one] and chain.states[one]:
                _rescale(chain, one)
        elif min(one, other) >= chain.first_factor and rng.random() < 0.4:
            _rotate(chain, one, other)
        elif can_take and chain.has_field[other] and chain.states[other] < 2:
            _shear(chain, one, other)
