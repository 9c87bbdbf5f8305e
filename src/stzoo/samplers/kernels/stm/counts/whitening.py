"""The latent variables as functions of u, which is standard normal under the stand-in.

u holds the nodes' modes, the coefficients and last the cells' noise. Given the scalars, its true
log density is -u'u / 2 + R, where the *remainder* R is the true log likelihood less the stand-in's.
"""

from typing import NamedTuple

import numpy as np

from ... import banded
from ...numerics import Floats, Rng, copy_into, kernel, routine, tight
from ..lanes import LANES, less_product, load, repeated, store
from . import sparse
from .fields import (
    Fields,
    add_leak_to_nodes,
    add_leak_to_series,
    add_to_series,
    owner_of,
    shocks_of,
    write_values,
)
from .pseudo_observations import Counts, PseudoObservations, excess, excess_slopes
from .stand_in import StandIn, pull_back


class Latent(NamedTuple):
    """The chain's state, in the model's own terms."""

    fields: Floats  # (node, time)
    coefficients: Floats
    means: Floats  # of the cells; it follows from the two above
    predictors: Floats


class Placed(NamedTuple):
    """Where some u puts everything."""

    shocks: Floats  # over node and mode
    coefficients: Floats
    modes: Floats  # of the departures, over series and mode
    departures: Floats
    offsets: Floats  # of the predictors from the pseudo-observations' centres


@tight
def _subtract_scaled(total: Floats, rows: Floats, scales: Floats) -> None:
    """From `total`, the `rows` with each mode times its scale. All are flat."""
    groups = scales.size // LANES
    for group in range(groups):
        scale = load(scales, group)
        for at in range(group, rows.size // LANES, groups):
            store(total, at, less_product(load(total, at), load(rows, at), scale))


@routine
def _of_columns(stand_in: StandIn, coefficients: Floats) -> Floats:
    """The columns' coefficients, on (column, mode)."""
    total = np.zeros(stand_in.loadings.shape[1])
    for index in range(coefficients.size):
        for at in range(total.size):
            total[at] += coefficients[index] * stand_in.loadings[index, at]
    return total.reshape(len(stand_in.whitened), -1)


@routine
def _placed(
    fields: Fields, stand_in: StandIn, shocks: Floats, columns: Floats
) -> tuple[Floats, Floats]:
    """The departures of the cells' means: the modes that the stand-in sees, and the true ones."""
    (count, series, width), basis = stand_in.covariates.shape, stand_in.basis
    modes, groups, paths = stand_in.anchor.copy(), width // LANES, columns.reshape(-1)
    for column in range(count):
        _subtract_scaled(modes, stand_in.covariates[column].reshape(-1), columns[column])
    regions, one = series // (len(columns) - count), repeated(1.0)
    for stratum in range(len(columns) - count):
        for group in range(groups):
            path = load(paths, (count + stratum) * groups + group)
            for at in range(
                stratum * regions * groups + group, (stratum + 1) * regions * groups, groups
            ):
                store(modes, at, less_product(path, load(modes, at), one))
    add_to_series(fields, basis, shocks, modes)
    whole = modes
    if len(fields.nodes) > 1:
        whole = modes - stand_in.leak
        add_leak_to_series(fields, basis, shocks, whole)
    return modes, np.dot(whole.reshape(series, width), basis.vectors.T).reshape(-1)


@routine
def place(fields: Fields, stand_in: StandIn, u: Floats) -> Placed:
    whitened, (_, nodes, width) = stand_in.mean.copy(), stand_in.whitened.shape
    for at in range(whitened.size):
        whitened[at] += u[at]
    shocks, coefficients = whitened[: nodes * width], whitened[nodes * width :]
    banded.solve_upper(stand_in.coefficient_factor, coefficients)
    columns = _of_columns(stand_in, coefficients)
    for column in range(len(columns)):
        _subtract_scaled(shocks, stand_in.whitened[column].reshape(-1), columns[column])
    sparse.solve_upper(fields.pattern, stand_in.factor, width // LANES, shocks)
    modes, departures = _placed(fields, stand_in, shocks, columns)
    offsets, of_cells, noise = np.empty(departures.size), u[whitened.size :], stand_in.noise
    for cell in range(offsets.size):
        given = noise.shift[cell] + noise.share[cell] * departures[cell]
        offsets[cell] = given + noise.spread[cell] * of_cells[cell]
    return Placed(shocks, coefficients, modes, departures, offsets)


@routine
def remainder(
    counts: Counts, pseudo: PseudoObservations, stand_in: StandIn, placed: Placed
) -> float:
    """R. Beside the counts' excess, it puts each cell's own weight in the place of the product."""
    modes, weighted = placed.modes.reshape(stand_in.weights.size, -1), placed.departures.copy()
    for cell in range(weighted.size):
        weighted[cell] *= stand_in.noise.weight[cell]
    twice = -banded.dot(weighted, placed.departures)
    for series in range(len(modes)):
        twice += stand_in.weights[series] * banded.dot(modes[series], modes[series])
    return excess(counts, pseudo, placed.offsets) + twice / 2


@routine
def gradient(
    counts: Counts, pseudo: PseudoObservations, fields: Fields, stand_in: StandIn, placed: Placed
) -> Floats:
    """Of R, with respect to u."""
    noise, (_, series, width), size = stand_in.noise, stand_in.covariates.shape, stand_in.mean.size
    slopes, total = np.empty(placed.offsets.size), np.zeros(size + placed.offsets.size)
    excess_slopes(counts, pseudo, placed.offsets, slopes)
    of_cells = total[size:]
    for cell in range(slopes.size):
        of_cells[cell] = noise.spread[cell] * slopes[cell]
    for cell in range(slopes.size):
        slopes[cell] = (
            noise.share[cell] * slopes[cell] - noise.weight[cell] * placed.departures[cell]
        )
    pulls = np.dot(slopes.reshape(series, -1), stand_in.basis.vectors).reshape(-1)
    add_leak_to_nodes(fields, stand_in.basis, pulls, total)
    for at in range(series):
        negated = repeated(-stand_in.weights[at])
        for group in range(at * width // LANES, (at + 1) * width // LANES):
            store(
                pulls, group, less_product(load(pulls, group), negated, load(placed.modes, group))
            )
    pull_back(fields, stand_in, pulls, total[:size])
    return total


@kernel
def carried(u: Floats, stand_in: StandIn, other: StandIn) -> Floats:
    """The same u for an `other` stand-in, whose modes may have changed their order or signs."""
    _, nodes, width = stand_in.whitened.shape
    moved, turn = u.copy(), np.dot(stand_in.basis.frame.T, other.basis.frame)
    copy_into(moved, np.dot(u[: nodes * width].reshape(nodes, width), turn).reshape(-1))
    return moved


@kernel
def whiten(
    fields: Fields, pseudo: PseudoObservations, stand_in: StandIn, latent: Latent, rng: Rng
) -> Floats:
    """The u of a state. Entries that have no effect on it are drawn afresh."""
    basis, factor, noise = stand_in.basis, stand_in.coefficient_factor, stand_in.noise
    shocks, width = shocks_of(fields, basis, latent.fields), basis.sds.shape[1]
    columns = _of_columns(stand_in, latent.coefficients)
    departures = _placed(fields, stand_in, shocks, columns)[1]
    u = np.zeros(stand_in.mean.size + departures.size)
    for column in range(len(columns)):
        _subtract_scaled(u, stand_in.whitened[column].reshape(-1), columns[column])
    sparse.times_upper(fields.pattern, stand_in.factor, width // LANES, shocks)
    for node in range(len(latent.fields)):
        sds, first = basis.sds[owner_of(fields, node)], node * width
        for at in range(first, first + width):
            whitened = shocks[at] - u[at] - stand_in.mean[at]
            u[at] = whitened if sds[at - first] else rng.standard_normal()
    for row in range(len(factor)):
        u[shocks.size + row] -= stand_in.mean[shocks.size + row]
        for column in range(row + 1):
            u[shocks.size + column] += factor[row, column - row - 1] * latent.coefficients[row]
    for cell in range(departures.size):
        given = pseudo.centre[cell] + noise.shift[cell] + noise.share[cell] * departures[cell]
        spread = noise.spread[cell]
        shock = (latent.predictors[cell] - given) / spread if spread else rng.standard_normal()
        u[stand_in.mean.size + cell] = shock
    return u


@kernel
def write_latent(
    fields: Fields, pseudo: PseudoObservations, stand_in: StandIn, u: Floats, latent: Latent
) -> None:
    """The inverse of `whiten`."""
    placed = place(fields, stand_in, u)
    write_values(fields, stand_in.basis, placed.shocks, latent.fields)
    copy_into(latent.coefficients, placed.coefficients)
    for cell in range(latent.means.size):
        latent.means[cell] = pseudo.anchor[cell] + placed.departures[cell]
        latent.predictors[cell] = pseudo.centre[cell] + placed.offsets[cell]
