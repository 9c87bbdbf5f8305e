"""The fields under the stand-in: a sparse precision for each mode of `time_basis`.

A *node* is one field in one region. Its *shocks* are what a field's root over time turns into its
modes, and each has the prior precision Q over the regions. Arrays on (node or series, mode) are
flat. The precision sees only the roots' diagonals, and the rest of a series is its *leak*.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics import Floats, Ints, copy_into, routine, tight
from ..lanes import LANES, less_product, load, product, repeated, store
from . import sparse
from .time_basis import Basis, basis_of

_RHO, _PHI = 1, 2  # among a field's scalars, after its scale


class Fields(NamedTuple):
    """None, one or both of alpha and delta. Each has Q = diag(degrees) - rho W."""

    kinds: Ints
    scalars: Ints  # where each one's begin
    copies: Ints  # 1, or the number of strata
    nodes: Ints  # (field, series)
    eigenvalues: Floats  # (field, region): of W over the degrees
    crossings: Ints  # for each series, the entry between its two nodes
    pattern: sparse.Pattern
    # For each entry of the pattern:
    owners: Ints
    degrees: Floats
    links: Floats  # W


@routine
def basis_at(fields: Fields, weights: Floats, value: Floats) -> Basis:
    """`weights` are the times'."""
    scales, phis = np.empty(fields.kinds.size), np.empty(fields.kinds.size)
    for field, first in enumerate(fields.scalars):
        scales[field], phis[field] = value[first], value[first + _PHI]
    return basis_of(weights, fields.kinds, scales, phis)


@routine
def factorise(fields: Fields, basis: Basis, weights: Floats, value: Floats) -> tuple[Floats, float]:
    """For these weights of the series: L, and the prior's log determinant less the posterior's."""
    (count, width), entries, log_prior = basis.sds.shape, fields.links.size, 0.0
    groups, sds, rhos = width // LANES, basis.sds.reshape(-1), np.empty(count)
    factor = np.empty(entries * width)
    for field in range(count):
        rhos[field] = value[fields.scalars[field] + _RHO]
        for eigenvalue in fields.eigenvalues[field]:
            log_prior += fields.copies[field] * width * math.log(1 - rhos[field] * eigenvalue)
    for group in range(groups):
        first = group * entries
        for at in range(entries):
            own = fields.degrees[at] - rhos[fields.owners[at]] * fields.links[at]
            store(factor, first + at, repeated(own))
        for field in range(count):
            for other in range(field + 1):
                both = product(load(sds, field * groups + group), load(sds, other * groups + group))
                for series in range(weights.size):
                    diagonal = fields.pattern.starts[fields.nodes[field, series]]
                    at = first + (diagonal if other == field else fields.crossings[series])
                    gained = less_product(load(factor, at), both, repeated(-weights[series]))
                    store(factor, at, gained)
    return factor, log_prior - sparse.factorise(fields.pattern, factor, groups)


@tight
def add_to_series(fields: Fields, basis: Basis, shocks: Floats, modes: Floats) -> None:
    """Add what the shocks give each series, without the leak."""
    groups, sds = basis.sds.shape[1] // LANES, basis.sds.reshape(-1)
    for field in range(len(fields.nodes)):
        for group in range(groups):
            negated = product(load(sds, field * groups + group), repeated(-1.0))
            for series in range(fields.nodes.shape[1]):
                at, own = series * groups + group, fields.nodes[field, series] * groups + group
                store(modes, at, less_product(load(modes, at), negated, load(shocks, own)))


@tight
def add_to_nodes(fields: Fields, basis: Basis, pulls: Floats, total: Floats) -> None:
    """The transpose of `add_to_series`."""
    groups, sds = basis.sds.shape[1] // LANES, basis.sds.reshape(-1)
    for field in range(len(fields.nodes)):
        for group in range(groups):
            negated = product(load(sds, field * groups + group), repeated(-1.0))
            for series in range(fields.nodes.shape[1]):
                at, own = series * groups + group, fields.nodes[field, series] * groups + group
                store(total, own, less_product(load(total, own), negated, load(pulls, at)))


@routine
def add_leak_to_series(fields: Fields, basis: Basis, shocks: Floats, modes: Floats) -> None:
    (count, width), ones = basis.sds.shape, repeated(-1.0)
    groups = width // LANES
    for field in range(count if count > 1 else 0):
        leaks = np.dot(shocks.reshape(-1, width), basis.leaks[field].T).reshape(-1)
        for series in range(fields.nodes.shape[1]):
            for group in range(groups):
                at, own = series * groups + group, fields.nodes[field, series] * groups + group
                store(modes, at, less_product(load(modes, at), ones, load(leaks, own)))


@routine
def add_leak_to_nodes(fields: Fields, basis: Basis, pulls: Floats, total: Floats) -> None:
    """The transpose of `add_leak_to_series`."""
    (count, width), ones = basis.sds.shape, repeated(-1.0)
    groups = width // LANES
    for field in range(count if count > 1 else 0):
        leaks = np.dot(pulls.reshape(-1, width), basis.leaks[field]).reshape(-1)
        for series in range(fields.nodes.shape[1]):
            for group in range(groups):
                at, own = series * groups + group, fields.nodes[field, series] * groups + group
                store(total, own, less_product(load(total, own), ones, load(leaks, at)))


@routine
def owner_of(fields: Fields, node: int) -> int:
    return fields.owners[fields.pattern.starts[node]]


@routine
def shocks_of(fields: Fields, basis: Basis, values: Floats) -> Floats:
    """Of values on (node, time). An idle mode's is zero."""
    shocks = np.dot(values, basis.duals)
    for node in range(len(shocks)):
        field = owner_of(fields, node)
        for mode in range(shocks.shape[1]):
            rest, sd = shocks[node, mode], basis.sds[field, mode]
            for earlier in range(mode if len(basis.sds) > 1 else 0):
                rest -= basis.leaks[field, mode, earlier] * shocks[node, earlier]
            shocks[node, mode] = rest / sd if sd else 0.0
    return shocks.reshape(-1)


@routine
def write_values(fields: Fields, basis: Basis, shocks: Floats, values: Floats) -> None:
    """The inverse of `shocks_of`."""
    for field in range(len(basis.sds)):
        root = basis.leaks[field].copy()
        for mode in range(len(root)):
            root[mode, mode] = basis.sds[field, mode]
        own = np.dot(shocks.reshape(-1, len(root)), np.dot(basis.vectors, root).T)
        for node in fields.nodes[field]:
            copy_into(values[node], own[node])
