"""The normal stand-in for the likelihood, which shapes every proposal, and the true likelihood.

The stand-in is exact for the normal family. For the others it only has to be near, since each move
is tested on the true likelihood. With a residual, a move of the mean takes the residual along as
the stand-in's posterior would, so the mean is sampled nearly as if that were integrated out.
"""

import math

import numpy as np

from ..numerics import Floats, kernel, routine
from . import correlations, families
from .algebra import add, add_product, flat, scaled_rows, transposed
from .chain import DISPERSION, PHI, SMOOTHNESS, TAU2, Basis, Chain, Fit, StandIn, with_own_state
from .terms import in_basis


@routine
def basis_of(chain: Chain) -> Basis:
    phi, smoothness = chain.shared.value[PHI], chain.shared.value[SMOOTHNESS]
    matrix = correlations.within(chain.kernel, chain.distance, phi, smoothness)
    roots, inverse_roots = np.empty(len(matrix)), np.empty(len(matrix))
    for site in range(len(matrix)):
        roots[site] = math.sqrt(chain.by_site[site])
        inverse_roots[site] = 1 / roots[site]
    values, columns = np.linalg.eigh(scaled_rows(transposed(scaled_rows(matrix, roots)), roots))
    vectors = transposed(columns.T)
    into = transposed(scaled_rows(vectors, roots))
    return Basis(vectors, values, into, scaled_rows(vectors, inverse_roots))


@routine
def rotate(chain: Chain) -> None:
    """Bring the predictors and the pseudo-observations into the basis."""
    chain.design_in_basis = np.empty(chain.design.shape)
    for k in range(len(chain.design)):
        np.dot(chain.basis.into, chain.design[k], chain.design_in_basis[k])
    if not chain.is_exact:
        chain.slope_in_basis = np.dot(transposed(chain.basis.back), chain.separable_slope)


@routine
def stand_in_of(chain: Chain) -> StandIn:
    """At the chain's dispersion, and its residual's variance."""
    precision = families.precision_of(chain.family, chain.shared.value[DISPERSION])
    (sites, times), unit_slope = chain.y.shape, chain.slope_in_basis
    variance, weight = np.zeros(sites), np.zeros(times)
    if not chain.has_residual:
        slope, curvature = np.zeros((sites, times)), np.zeros((sites, times))
        add(flat(slope), precision, flat(unit_slope))
        add(flat(curvature), precision, flat(chain.curvature))
        return StandIn(slope, curvature, np.empty((0, 0)), variance, weight)
    add(variance, chain.shared.value[TAU2], chain.basis.values)
    add(weight, precision, chain.is_kept if chain.is_exact else chain.by_time)
    slope, curvature = np.empty((sites, times)), np.empty((sites, times))
    share = np.empty((sites, times))
    for k in range(sites):
        own = variance[k]
        for t in range(times):
            share[k, t] = 1 / (1 + own * weight[t])
        for t in range(times):
            curvature[k, t] = share[k, t] * weight[t]
        for t in range(times):
            slope[k, t] = share[k, t] * precision * unit_slope[k, t]
    return StandIn(slope, curvature, share, variance, weight)


@routine
def precision_of(chain: Chain) -> Floats:
    """Between the sites, of the state's residual at one time."""
    inverse, value, into = np.empty(len(chain.y)), chain.shared.value, chain.basis.into
    noise = value[DISPERSION] if chain.is_exact else 0.0
    for k in range(inverse.size):
        inverse[k] = 1 / (value[TAU2] * chain.basis.values[k] + noise)
    return np.dot(transposed(into), scaled_rows(into, inverse))


@routine
def stand_in_gradient(stand_in: StandIn, mean: Floats) -> Floats:
    gradient = np.empty(mean.shape)
    into, slope, curvature, at = (
        flat(gradient),
        flat(stand_in.slope),
        flat(stand_in.curvature),
        flat(mean),
    )
    for cell in range(into.size):
        into[cell] = slope[cell] - curvature[cell] * at[cell]
    return gradient


@routine
def theta_in_basis(stand_in: StandIn, mean: Floats, pivot: Floats) -> Floats:
    theta = pivot.copy()
    add_product(flat(theta), flat(stand_in.share), flat(mean))
    return theta


@kernel
def fit_at(chain: Chain, mean: Floats, pivot: Floats) -> Fit:
    stand_in, (sites, times) = chain.stand_in, mean.shape
    by_time = np.zeros(times)
    if chain.is_exact:
        score = gradient = stand_in_gradient(stand_in, mean)
        for k in range(sites):
            for t in range(times):
                by_time[t] += mean[k, t] * (stand_in.slope[k, t] + gradient[k, t]) / 2
    else:
        theta = theta_in_basis(stand_in, mean, pivot) if chain.has_residual else mean
        score = np.dot(chain.basis.back, theta) if chain.has_residual else theta.copy()
        add(flat(score), 1.0, flat(chain.shift))
        dispersion, y, size = chain.shared.value[DISPERSION], chain.y, chain.size
        for site in range(sites):
            families.add_site(chain.family, y[site], size[site], score[site], dispersion, by_time)
        gradient = score
        if chain.has_residual:
            score, gradient = np.dot(transposed(chain.basis.back), score), theta
            add(flat(gradient), -1.0, flat(mean))  # the residual, until it is overwritten
            for k in range(sites):
                half = 1 / (2 * stand_in.variance[k])
                for t in range(times):
                    by_time[t] -= half * gradient[k, t] * gradient[k, t]
                for t in range(times):
                    pull = score[k, t] + stand_in.weight[t] * gradient[k, t]
                    gradient[k, t] = stand_in.share[k, t] * pull
    total = 0.0
    for t in range(times):
        total += by_time[t]
    return Fit(mean, pivot, score, gradient, by_time, total)


@routine
def with_term(mean: Floats, weights: Floats, path: Floats) -> Floats:
    result = mean.copy()
    for k in range(len(result)):
        add(result[k], weights[k], path)
    return result


@routine
def _mean_of(chain: Chain) -> Floats:
    mean, design = np.zeros(chain.y.shape), chain.design_in_basis
    for k in range(chain.coefficients.size):
        add(flat(mean), chain.coefficients[k], flat(design[k]))
    for term in chain.order[: chain.used[0]]:
        weights, path = in_basis(chain, term, chain.loadings[term]), chain.paths[term, 0]
        for k in range(len(mean)):
            if chain.column[term] < 0:
                add(mean[k], weights[k], path)
            else:
                add_product(mean[k], design[chain.column[term], k], path)
    return mean


@kernel
def refit(chain: Chain) -> None:
    """Work out the stand-in and the fit from the state, in the basis as it is."""
    mean, pivot = _mean_of(chain), np.empty((0, 0))
    if chain.has_residual:
        pivot = np.dot(chain.basis.into, chain.residual)
        add(flat(pivot), 1.0, flat(mean))  # theta; for the normal family, the completed data
        if chain.is_exact:
            chain.slope_in_basis = np.zeros(mean.shape)
            for k in range(len(mean)):
                add_product(chain.slope_in_basis[k], pivot[k], chain.is_kept)
    chain.stand_in = stand_in_of(chain)
    if chain.has_residual and not chain.is_exact:
        into, share, at = flat(pivot), flat(chain.stand_in.share), flat(mean)
        for cell in range(into.size):
            into[cell] -= share[cell] * at[cell]
    chain.fit = fit_at(chain, mean, pivot)


@kernel
def derive(chain: Chain) -> None:
    """Fill all that a new chain lacks."""
    chain.design_in_basis, chain.slope_in_basis = chain.design, chain.slope
    if chain.has_residual:
        chain.basis = basis_of(chain)
        rotate(chain)
    refit(chain)


@kernel
def store_residual(chain: Chain) -> None:
    """Bring the state's residual up to date with the fit."""
    fit = chain.fit
    if chain.is_exact:  # zero at a time without data
        residual = np.empty(fit.mean.shape)
        for k in range(len(residual)):
            for t in range(chain.is_kept.size):
                residual[k, t] = (fit.pivot[k, t] - fit.mean[k, t]) * chain.is_kept[t]
    else:
        residual = theta_in_basis(chain.stand_in, fit.mean, fit.pivot)
        add(flat(residual), -1.0, flat(fit.mean))
    np.dot(chain.basis.back, residual, chain.residual)


@kernel
def mean_by_site(chain: Chain) -> Floats:
    return np.dot(chain.basis.back, chain.fit.mean) if chain.has_residual else chain.fit.mean


@kernel
def _share_derived(chain: Chain, copy: Chain) -> None:
    """Moves replace these, and never change them in place."""
    copy.is_exact, copy.basis, copy.fit = chain.is_exact, chain.basis, chain.fit
    copy.design_in_basis, copy.slope_in_basis = chain.design_in_basis, chain.slope_in_basis
    copy.stand_in = chain.stand_in


def copy_of(chain: Chain) -> Chain:
    """One that can be moved while this one stays."""
    _share_derived(chain, copy := with_own_state(chain))
    return copy
