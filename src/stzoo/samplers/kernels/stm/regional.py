"""The collapsed likelihood of STM with a phi for each region, and its gradient.

The field's precision is block tridiagonal over time. Eliminating the times in order gives the
likelihood. Going back gives the field's second moments (the selected inverse), and the gradient is
the mean of the complete likelihood's gradient under those (Fisher's identity).

The response is y = X b + Z alpha + noise, over the observed cells only: gaps are integrated out
too. Here Q is the precision of a step, with omega2 in it. Regions are in the model's own order.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import banded
from ..numerics import Floats, Ints, Rng, kernel, routine, tight
from .dense import invert
from .field import PHI, RHO, SCALE, SIGMA2


class Panel(NamedTuple):
    """All that the likelihood needs of the graph and the data. y is less its prior mean."""

    degrees: Floats
    links: Floats  # the CAR's precision is diag(degrees) - rho links
    counts: Floats  # the diagonal of Z'Z, on (time, region)
    sums: Floats  # the distinct columns of Z'X and then Z'y, on (time, sum, region)
    which_sum: Ints  # for each coefficient
    gram: Floats  # X'X
    prior_precision: Floats  # of each coefficient; zero for a flat prior
    projected: Floats  # X'y
    square: float  # y'y


class _Prior(NamedTuple):
    """The field's."""

    step_precision: Floats
    step_covariance: Floats
    first_precision: Floats  # of the stationary law
    log_determinant: float  # of the whole field's precision


class _Field(NamedTuple):
    """Given b. Each time is also given the next, on which `gain` is its regression."""

    precision: Floats
    covariance: Floats
    gain: Floats
    solved: Floats  # the field's mean, were Z'(y - X b) each of the sums
    log_determinant: float


class _Coefficients(NamedTuple):
    """With the field integrated out."""

    precision: Floats
    covariance: Floats
    mean: Floats
    misfit: float  # the least value of the complete likelihood's quadratic form
    log_determinant: float


@tight
def _add(target: Floats, source: Floats, factor: float) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += factor * source[i, j]


@routine
def _prior(panel: Panel, value: Floats) -> _Prior:
    (times, regions), phi = panel.counts.shape, value[PHI:]
    q, first, row = np.empty((regions, regions)), np.empty((regions, regions)), np.empty(regions)
    for i in range(regions):
        for j in range(regions):
            own = panel.degrees[i] if i == j else 0.0
            q[i, j] = (own - value[RHO] * panel.links[i, j]) / value[SCALE]
    covariance = q.copy()
    log_step = invert(covariance, row)
    for i in range(regions):
        for j in range(regions):
            first[i, j] = covariance[i, j] / (1 - phi[i] * phi[j])
    log_stationary = invert(first, row)
    return _Prior(q, covariance, first, (times - 1) * log_step - log_stationary)


@routine
def _eliminate(panel: Panel, value: Floats, prior: _Prior) -> _Field:
    (times, regions), phi, noise = panel.counts.shape, value[PHI:], 1 / value[SIGMA2]
    shape = times, regions, regions
    precision, covariance, gain = np.empty(shape), np.empty(shape), np.empty(shape)
    link, row, log_determinant = np.empty((regions, regions)), np.empty(regions), 0.0
    solved = np.empty(panel.sums.shape)
    for i in range(regions):
        for j in range(regions):
            link[i, j] = phi[i] * prior.step_precision[i, j]
    for time in range(times):
        block, own = precision[time], prior.step_precision if time else prior.first_precision
        ahead, pull = 1.0 if time < times - 1 else 0.0, np.zeros(solved.shape[1:])
        for i in range(regions):
            for j in range(regions):
                block[i, j] = own[i, j] + ahead * link[i, j] * phi[j]
            block[i, i] += noise * panel.counts[time, i]
        _add(pull, panel.sums[time], noise)
        if time:
            _add(block, np.dot(link.T, gain[time - 1]), -1.0)
            _add(pull, np.dot(solved[time - 1], link), 1.0)
        for i in range(regions):
            for j in range(regions):
                covariance[time, i, j] = block[i, j]
        log_determinant += invert(covariance[time], row)
        np.dot(covariance[time], link, gain[time])
        np.dot(pull, covariance[time], solved[time])
    for time in range(times - 2, -1, -1):
        _add(solved[time], np.dot(solved[time + 1], gain[time].T), 1.0)
    return _Field(precision, covariance, gain, solved, log_determinant)


@routine
def _regress(panel: Panel, value: Floats, field: _Field) -> _Coefficients:
    (times, count, _), which, noise = panel.sums.shape, panel.which_sum, 1 / value[SIGMA2]
    explained, size = np.zeros((count, count)), which.size
    for time in range(times):
        _add(explained, np.dot(field.solved[time], panel.sums[time].T), noise)
    precision, pull, mean = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        pull[i] = noise * panel.projected[i] - explained[which[i], -1]
        for j in range(size):
            precision[i, j] = noise * panel.gram[i, j] - explained[which[i], which[j]]
        precision[i, i] += panel.prior_precision[i]
    covariance = precision.copy()
    log_determinant = invert(covariance, np.empty(size))
    for i in range(size):
        mean[i] = banded.dot(covariance[i], pull)
    misfit = noise * panel.square - explained[-1, -1] - banded.dot(mean, pull)
    return _Coefficients(precision, covariance, mean, misfit, log_determinant)


@routine
def _second_moments(
    panel: Panel, field: _Field, b: _Coefficients
) -> tuple[Floats, Floats, Floats, Floats]:
    """Of the first time; and summed over steps, of their starts, of their ends, and between."""
    (times, count, regions), which = panel.sums.shape, panel.which_sum
    shares = np.zeros((count, count))  # the second moments of the sums' multipliers
    shares[-1, -1] = 1.0
    for i in range(which.size):
        shares[-1, which[i]] -= b.mean[i]
        shares[which[i], -1] -= b.mean[i]
        for j in range(which.size):
            shares[which[i], which[j]] += b.covariance[i, j] + b.mean[i] * b.mean[j]
    shape = regions, regions
    moment, starts, ends, between = (
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape),
    )
    covariance = field.covariance[times - 1]
    for time in range(times - 1, -1, -1):
        weighted = np.dot(shares, field.solved[time])
        if time < times - 1:
            lagged = np.dot(field.gain[time], covariance)
            covariance = np.dot(lagged, field.gain[time].T)
            _add(covariance, field.covariance[time], 1.0)
            _add(ends, moment, 1.0)
            _add(between, lagged, 1.0)
            _add(between, np.dot(weighted.T, field.solved[time + 1]), 1.0)
        moment = np.dot(weighted.T, field.solved[time])
        _add(moment, covariance, 1.0)
        if time < times - 1:
            _add(starts, moment, 1.0)
    return moment, starts, ends, between


@routine
def _differentiate(
    panel: Panel, value: Floats, prior: _Prior, field: _Field, b: _Coefficients, gradient: Floats
) -> None:
    (times, regions), phi, (q, d, first, _) = panel.counts.shape, value[PHI:], prior
    moment, starts, ends, between = _second_moments(panel, field, b)
    by_d = np.dot(np.dot(first, moment), first)  # becomes twice the first time's slope in Q^-1
    for i in range(regions):
        slope = 0.0
        for j in range(regions):
            ratio = 1 / (1 - phi[i] * phi[j])
            by_d[i, j] = (by_d[i, j] - first[i, j]) * ratio
            slope += by_d[i, j] * d[i, j] * ratio * phi[j]
            slope += q[i, j] * (between[i, j] - starts[i, j] * phi[j])
        gradient[PHI + i] = slope
    through_d = np.dot(np.dot(d, by_d), d)
    by_log_scale = by_rho = 0.0
    for i in range(regions):
        for j in range(regions):
            steps = ends[i, j] + phi[i] * (starts[i, j] * phi[j] - 2 * between[i, j])
            by_q = 0.5 * ((times - 1) * d[i, j] - steps - through_d[i, j])
            by_log_scale -= by_q * q[i, j]
            by_rho -= by_q * panel.links[i, j]
    gradient[SCALE], gradient[RHO] = by_log_scale / value[SCALE], by_rho / value[SCALE]
    # The slope in sigma2 follows from that of scaling every variance at once.
    by_all = b.misfit + b.mean.size - panel.counts.sum()
    for i in range(b.mean.size):
        by_all -= panel.prior_precision[i] * (b.covariance[i, i] + b.mean[i] ** 2)
    gradient[SIGMA2] = (0.5 * by_all - by_log_scale) / value[SIGMA2]


@kernel
def log_likelihood(panel: Panel, values: Floats, with_gradient: bool) -> tuple[Floats, Floats]:
    """Of each row of scalars, up to a constant, and its gradient or else zeros."""
    totals, gradients = np.empty(len(values)), np.zeros(values.shape)
    for row in range(len(values)):
        value = values[row]
        prior = _prior(panel, value)
        field = _eliminate(panel, value, prior)
        b = _regress(panel, value, field)
        log_ratio = prior.log_determinant - field.log_determinant - b.log_determinant
        totals[row] = 0.5 * (log_ratio - panel.counts.sum() * math.log(value[SIGMA2]) - b.misfit)
        if with_gradient:
            _differentiate(panel, value, prior, field, b, gradients[row])
    return totals, gradients


@routine
def _centred_normal(precision: Floats, rng: Rng) -> Floats:
    factor, drawn = banded.as_band(precision), np.empty(len(precision))
    banded.factorise(factor)
    for index in range(drawn.size):
        drawn[index] = rng.standard_normal()
    banded.solve_upper(factor, drawn)
    return drawn


@kernel
def draw(panel: Panel, value: Floats, rng: Rng) -> tuple[Floats, Floats]:
    """b, less its prior mean, and the field given b."""
    field = _eliminate(panel, value, _prior(panel, value))
    b, (times, regions) = _regress(panel, value, field), panel.counts.shape
    coefficients, alpha = _centred_normal(b.precision, rng), np.empty((times, regions))
    for index in range(coefficients.size):
        coefficients[index] += b.mean[index]
    later = np.zeros(regions)  # the next time, less its mean
    for time in range(times - 1, -1, -1):
        own = _centred_normal(field.precision[time], rng)
        for i in range(regions):
            own[i] += banded.dot(field.gain[time, i], later)
            alpha[time, i] = own[i] + field.solved[time, -1, i]
            for index in range(coefficients.size):
                alpha[time, i] -= (
                    coefficients[index] * field.solved[time, panel.which_sum[index], i]
                )
        later = own
    return coefficients, alpha
