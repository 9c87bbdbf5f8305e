"""The terms' parameters, given their paths and loadings, or drawn from their priors."""

import math

import numpy as np

from .. import banded, conditionals
from .. import scalars as codes
from ..numerics import Floats, accept, copy_into, kernel, pick, routine
from ..scalars import Scalars
from . import hamiltonian, terms
from .algebra import add, as_dense, factor_with_identity, matrix_times, rescale, transposed
from .chain import GAMMA, TAU2, VARIANCE, Chain
from .special import ndtr, ndtri

_TRIES = 8  # of a path's parameters


@routine
def _move_dynamics(chain: Chain, term: int, unit_root: float) -> None:
    rng, size = chain.rng, 4 / math.sqrt(chain.states[term] * chain.paths.shape[2])
    current = terms.log_path_density(chain, term)
    for _ in range(_TRIES):
        scalars, was_unit = terms.scalars_of(chain, term), chain.is_unit[term]
        choice = pick(3 if unit_root else 2, rng) if term >= chain.first_factor else 0
        if choice == 0:
            log_ratio = terms.nudge(chain, term, VARIANCE, terms.step_of(size, rng))
        elif choice == 1:  # beside a unit root, the value within the bounds follows its prior
            step = terms.step_of(3.0 if was_unit else 2 * size, rng)
            log_ratio = terms.nudge(chain, term, GAMMA, step)
        else:
            chain.is_unit[term] = not was_unit
            log_ratio = (-1 if was_unit else 1) * math.log(unit_root / (1 - unit_root))
        proposed = terms.log_path_density(chain, term)
        if accept(log_ratio + proposed - current, rng):
            current = proposed
        else:
            terms.put_back(chain, term, scalars)
            chain.is_unit[term] = was_unit


@routine
def _move_field(chain: Chain, term: int) -> None:
    field, log_ratio = terms.field_of(chain, term), -terms.log_field_density(chain, term)
    log_ratio += terms.propose_field(chain, term, 3 / math.sqrt(chain.loadings.shape[1]))
    if not accept(log_ratio + terms.log_field_density(chain, term), chain.rng):
        terms.put_field_back(chain, term, field)


@kernel
def move(chain: Chain, term: int, unit_root: float, field_tries: int) -> None:
    """Given the path and the loadings, the two moves commute."""
    if chain.states[term]:
        _move_dynamics(chain, term, unit_root)
    if terms.has_free_field(chain, term):
        for _ in range(field_tries):
            _move_field(chain, term)


@kernel
def fill_fields(chain: Chain) -> None:
    for term in chain.order[: chain.used[0]]:
        if chain.has_field[term]:
            terms.fill_field(chain, term)


@kernel
def draw_scalars(chain: Chain, term: int) -> None:
    """From their priors: truncated normals, or those of `samplers.declared.DRAWABLE`."""
    rng, priors = chain.rng, chain.priors[term]
    scalars = Scalars(priors, chain.position[term], chain.value[term], np.zeros(len(priors)))
    for index in range(len(priors)):
        prior = priors[index]
        if prior[codes.FAMILY] == codes.NORMAL:
            mean, sd = prior[codes.FIRST], prior[codes.SECOND]
            sd = -sd if prior[codes.LOWER] > mean else sd  # the left tail is the accurate one
            low = ndtr((prior[codes.LOWER] - mean) / sd, 0)
            high = ndtr((prior[codes.UPPER] - mean) / sd, 0)
            x = mean + sd * ndtri(low + rng.random() * (high - low), 0)
            conditionals.put(scalars, index, x)
        else:
            conditionals.draw_from_prior(scalars, index, rng)
    chain.is_unit[term] = rng.random() < chain.unit_root


@kernel
def draw_factor(chain: Chain, term: int) -> None:
    """Its path and loadings from their priors, given its parameters."""
    own, _, first, variance = terms.dynamics_of(chain, term)
    path = chain.paths[term, 0]
    for t in range(path.size):
        shock = math.sqrt(variance if t else first) * chain.rng.standard_normal()
        path[t] = shock + (own * path[t - 1] if t else 0.0)
    terms.fill_field(chain, term)
    white = hamiltonian.noise(chain.loadings.shape[1], chain.rng)
    copy_into(chain.loadings[term], chain.field_mean[term])
    add(chain.loadings[term], 1.0, matrix_times(as_dense(chain.root[term]), white))


@kernel
def white_zeta(chain: Chain, term: int) -> Floats:
    """A draw of zeta given the loadings, in prior sds from its prior mean."""
    factor = banded.as_band(chain.correlation[term])
    banded.factorise(factor)
    design, white = transposed(chain.of_zeta[term]), chain.loadings[term].copy()
    add(white, -1.0, chain.field_mean[term])
    per_sd = 1 / math.sqrt(chain.value[term, TAU2])
    for k in range(len(design) + 1):
        row = design[k] if k < len(design) else white
        banded.solve_lower(factor, row)
        rescale(row, per_sd)
    inner = factor_with_identity(np.dot(design, transposed(design)))[0]
    drawn = matrix_times(design, white)
    banded.solve_lower(inner, drawn)
    add(drawn, 1.0, hamiltonian.noise(drawn.size, chain.rng))
    banded.solve_upper(inner, drawn)
    return drawn
