"""The normal family's missing cells, under a residual.

The residual is integrated out, so with the noise it has one covariance at every time. Drawing the
cells that a time lacks keeps it so.
"""

import numpy as np

from .. import banded
from ..numerics import Floats, Rng, kernel, routine
from . import hamiltonian, terms
from .algebra import (
    add,
    add_product,
    as_dense,
    factor_with_identity,
    flat,
    matrix_times,
    rescale,
    times_matrix,
    transposed,
)
from .chain import Chain
from .stand_in import precision_of, refit, store_residual


@kernel
def complete(residual: Floats, is_gap: np.ndarray, precision: Floats, rng: Rng) -> None:
    """Draw the gaps of each time, on (site, time), given the other cells of that time."""
    pull, gaps = np.dot(precision, residual), np.empty(len(residual), np.int64)
    factor, count = np.empty((0, 1)), 0
    for t in range(residual.shape[1]):
        earlier, count, is_new = count, 0, False
        for site in range(len(residual)):
            if is_gap[site, t]:
                is_new |= count >= earlier or gaps[count] != site
                gaps[count], count = site, count + 1
        if is_new or count != earlier:  # outages last, so a factor often serves the next time too
            factor = np.empty((count, max(count, 1)))
            for row in range(count):
                for column in range(row + 1):
                    factor[row, column - row + count - 1] = precision[gaps[row], gaps[column]]
            banded.factorise(factor)
        step = np.empty(count)
        for row in range(count):
            step[row] = -pull[gaps[row], t]
        banded.solve_lower(factor, step)
        for row in range(count):
            step[row] += rng.standard_normal()
        banded.solve_upper(factor, step)
        for row in range(count):
            residual[gaps[row], t] += step[row]


@routine
def _move_loadings(chain: Chain, term: int, precision: Floats) -> None:
    """With the gaps' residuals held. Given their values, a site with few data could hardly move."""
    seen = np.zeros(chain.y.shape)
    for site in range(len(seen)):
        add_product(seen[site], chain.size[site], chain.paths[term, 0])
    rescale(flat(seen), chain.amplitude[term])
    pull, slope = np.dot(precision, chain.residual), np.empty(len(seen))
    for site in range(len(seen)):
        slope[site] = banded.dot(seen[site], pull[site])
    curvature, root = np.zeros(precision.shape), as_dense(chain.root[term])
    add_product(flat(curvature), flat(precision), flat(np.dot(seen, transposed(seen))))
    factor = factor_with_identity(np.dot(transposed(root), np.dot(curvature, root)))[0]
    step = times_matrix(slope, root)
    add(step, -1.0, terms.white_loadings(chain, term))
    banded.solve_lower(factor, step)
    add(step, 1.0, hamiltonian.noise(step.size, chain.rng))
    banded.solve_upper(factor, step)
    change = matrix_times(root, step)
    if np.isfinite(change[-1]):
        add(chain.loadings[term], 1.0, change)
        for site in range(len(seen)):
            add(chain.residual[site], -change[site], seen[site])


@kernel
def move(chain: Chain, term: int, backward: bool) -> None:
    """Draw the gaps anew, and then the loadings of `term`, unless that is -1."""
    store_residual(chain)
    is_gap, precision = np.empty(chain.y.shape, np.bool_), precision_of(chain)
    for site in range(len(is_gap)):
        for t in range(chain.is_kept.size):
            is_gap[site, t] = chain.size[site, t] == 0 and chain.is_kept[t] > 0
    for turn in range(2):
        if turn == backward:
            complete(chain.residual, is_gap, precision, chain.rng)
        elif term >= 0:
            _move_loadings(chain, term, precision)
    refit(chain)
