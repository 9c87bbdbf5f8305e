"""Moves of the spatial residual of any family but the normal. Given the mean, times are apart."""

import math

import numpy as np

from ..numerics import Floats, accept, kernel, routine
from . import families, hamiltonian
from .algebra import add, add_product
from .chain import DISPERSION, RESIDUAL, Chain, Fit
from .stand_in import fit_at, mean_by_site, precision_of, refit, store_residual

_STEPS = 4


@routine
def _kick(chain: Chain, fit: Fit, spread: Floats, kick: Floats, momentum: Floats) -> None:
    share, variance = chain.stand_in.share, chain.stand_in.variance
    for k in range(len(momentum)):
        precision = 1 / variance[k]
        for t in range(momentum.shape[1]):
            residual = fit.pivot[k, t] + (share[k, t] - 1) * fit.mean[k, t]
            momentum[k, t] += kick[t] * spread[k, t] * (fit.score[k, t] - precision * residual)


@routine
def _energies(fit: Fit, momentum: Floats) -> Floats:
    energy = np.zeros(fit.by_time.size)
    for k in range(len(momentum)):
        add_product(energy, momentum[k], momentum[k])
    for t in range(energy.size):
        energy[t] = energy[t] / 2 - fit.by_time[t]
    return energy


@kernel
def move(chain: Chain) -> None:
    """A Hamiltonian move at each time, with a step size and a test of its own."""
    old, rng, (sites, times) = chain.fit, chain.rng, chain.y.shape
    drift, kick, spread = np.empty(times), np.empty(times), np.empty((sites, times))
    for t in range(times):
        angle = min(chain.tuning.scale[RESIDUAL, t], 2.4 / _STEPS) * (1 - rng.random() / 2)
        drift[t], kick[t] = math.sin(angle), math.tan(angle / 2)
    for k in range(sites):
        variance, share = chain.stand_in.variance[k], chain.stand_in.share[k]
        for t in range(times):
            spread[k, t] = math.sqrt(variance * share[t])
    fit, momentum = old, hamiltonian.noise(sites * times, rng).reshape((sites, times))
    before = _energies(fit, momentum)
    for _ in range(_STEPS):
        _kick(chain, fit, spread, kick, momentum)
        pivot = fit.pivot.copy()
        for k in range(sites):
            for t in range(times):
                pivot[k, t] += drift[t] * spread[k, t] * momentum[k, t]
        fit = fit_at(chain, fit.mean, pivot)
        _kick(chain, fit, spread, kick, momentum)
    after, total = _energies(fit, momentum), 0.0
    for t in range(times):
        if not hamiltonian.decide_and_adapt(chain, RESIDUAL, t, before[t] - after[t]):
            fit.by_time[t] = old.by_time[t]
            for k in range(sites):
                fit.pivot[k, t], fit.score[k, t] = old.pivot[k, t], old.score[k, t]
                fit.gradient[k, t] = old.gradient[k, t]
        total += fit.by_time[t]
    chain.fit = Fit(fit.mean, fit.pivot, fit.score, fit.gradient, fit.by_time, total)


@routine
def _log_likelihoods(chain: Chain, site: int, theta: Floats) -> Floats:
    x, by_time = theta.copy(), np.zeros(theta.size)
    add(x, 1.0, chain.shift[site])
    dispersion = chain.shared.value[DISPERSION]
    families.add_site(chain.family, chain.y[site], chain.size[site], x, dispersion, by_time)
    return by_time


@kernel
def move_by_site(chain: Chain, backward: bool) -> None:
    """Each cell given the others, from its own pseudo-observation.

    That serves a gap, or a cell whose counts are far from what its site and its time suggest.
    """
    store_residual(chain)
    mean, residual, rng = mean_by_site(chain), chain.residual, chain.rng
    precision = precision_of(chain)
    per_unit = families.precision_of(chain.family, chain.shared.value[DISPERSION])
    for turn in range(len(mean)):
        site = len(mean) - 1 - turn if backward else turn
        own, pull = precision[site, site], np.dot(precision[site], residual)
        theta, drawn, log_ratio = mean[site].copy(), np.empty(pull.size), np.empty(pull.size)
        add(theta, 1.0, residual[site])
        for t in range(theta.size):
            curvature = per_unit * chain.curvature[site, t]
            slope = per_unit * chain.slope[site, t] - curvature * theta[t]
            sd = (own + curvature) ** -0.5
            step = sd * (sd * (slope - pull[t]) + rng.standard_normal())
            drawn[t], log_ratio[t] = theta[t] + step, -step * (slope - curvature * step / 2)
        add(log_ratio, 1.0, _log_likelihoods(chain, site, drawn))
        add(log_ratio, -1.0, _log_likelihoods(chain, site, theta))
        for t in range(theta.size):
            if accept(log_ratio[t], rng):
                residual[site, t] = drawn[t] - mean[site, t]
    refit(chain)
