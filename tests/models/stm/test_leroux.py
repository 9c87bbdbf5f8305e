"""Leroux's precision in the density and in the normal family's kernels, against dense matrices.

The graph is that of `reference.py`, with weights and an island.
"""

import numpy as np
import pytensor
import pytest
from scipy import linalg, stats

from stzoo import STM, InputError, Prior
from stzoo.models.stm.car import CAR
from stzoo.samplers.kernels.stm import collapsed, field, regional
from tests.models.stm.reference import CELLS, GRAPH, G, T, W
from tests.support import Z

TABLE = CELLS.query(f"year <= {2000 + T}")
FIXED = {"mu": 0.0, "beta": 0.0}
LAGS = np.subtract.outer(range(T), range(T))
#: sigma2, the scale, rho, tau2_time, and a phi for each region, as the kernels order them.
VALUES = np.array(
    [[0.5, 0.3, 0.6, 0.4, 0.9, -0.4, 0.2, 0.7, 0.5], [0.2, 1.5, 0.98, 1, -0.3, 0, 0.6, 0.1, 0.8]]
)


def leroux(rho):
    return np.linalg.inv(rho * (np.diag(W.sum(axis=1)) - W) + (1 - rho) * np.eye(5))


def covariance_of_alpha(structure, value):
    _, scale, rho, tau2_time, *phi = value
    d, a = scale * leroux(rho), phi[0] ** abs(LAGS)
    if structure == "regional":
        first, step = d / (1 - np.outer(phi, phi)), np.diag(phi)
        later = [np.linalg.matrix_power(step, lag) @ first for lag in range(T)]
        return np.block([[later[x] if x >= 0 else later[-x].T for x in row] for row in LAGS])
    return {
        "full": np.kron(a, d),
        "temporal": np.kron(a, scale * np.eye(5)),
        "random_walk": np.kron(np.minimum.outer(range(T), range(T)) + 1, d),
        "additive": np.kron(np.ones((T, T)), d) + tau2_time * np.kron(a, np.ones((5, 5))),
    }[structure]


def dense(structure, value, of_delta=0.0):
    """The log marginal likelihood."""
    covariance = np.kron(np.ones((G, G)), covariance_of_alpha(structure, value))
    covariance += linalg.block_diag(*[of_delta + value[0] * np.eye(5 * T)] * G)
    return stats.multivariate_normal.logpdf(TABLE["value"], cov=covariance)


def step_of(structure, priors=FIXED, **options):
    options |= {"value": "value", "structure": structure, "spatial": "leroux", "priors": priors}
    model = STM(TABLE, GRAPH, **options)
    pm_model = model.build()
    return model.steps(pm_model)[0], pm_model


def test_rho_is_uniform_between_zero_and_one():
    options = {"value": "value", "spatial": "leroux", "by_stratum": True, "trend": "damped"}
    model = STM(TABLE, GRAPH, **options)
    assert model.priors["rho"] == model.priors["rho_stratum"] == Prior("Uniform", lower=0, upper=1)
    with pytest.raises(InputError, match="outside its support"):
        model.with_priors({"rho": -0.1})


def test_the_density_and_the_draws_are_those_of_the_dense_covariance():
    ends = np.argwhere(np.triu(W))
    car, count = CAR(5, ends, W[tuple(ends.T)], is_leroux=True), 20_000
    rows = car.draw(0.8, count, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(leroux(0.8)), rows.T)
    errors = (white @ white.T / count - np.eye(5)) / np.sqrt((1 + np.eye(5)) / count)
    assert abs(errors).max() < Z
    np.testing.assert_allclose(car.covariance(0.8), leroux(0.8))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        found = car.log_density(rows[:3], 3, np.float64(0.8), 2.0).eval()
    expected = stats.multivariate_normal.logpdf(rows[:3], cov=2 * leroux(0.8))
    assert found == pytest.approx(expected.sum())


@pytest.mark.parametrize("structure", ["full", "temporal", "additive", "random_walk", "regional"])
def test_the_collapsed_likelihood_is_the_dense_one(structure):
    step, _ = step_of(structure)
    response = collapsed.summarise(step.response, step.regression)
    found = [collapsed.integrate(step.field, step.regression, response, x) for x in VALUES]
    assert (
        np.ptp([x.log_likelihood for x in found] - np.array([dense(structure, x) for x in VALUES]))
        < 1e-8
    )
    if structure != "additive":  # whose v the regression holds
        alpha = np.random.default_rng(0).normal(size=(T, 5))
        found = [field.log_density(step.field, x, alpha[:, step.order].copy()) for x in VALUES]
        covariances = [covariance_of_alpha(structure, x) for x in VALUES]
        expected = [stats.multivariate_normal.logpdf(alpha.ravel(), cov=x) for x in covariances]
        assert np.ptp(np.subtract(found, expected)) < 1e-8


def test_the_regional_likelihood_and_its_gradient_are_the_dense_ones():
    step, _ = step_of("regional", {"mu": "Normal(mu=0, sigma=1e-7)", "beta": 0})
    panel = step.regional.panel(step.regional.eta, np.zeros(2 * G), np.full(G, 1e14))
    found, gradients = regional.log_likelihood(panel, VALUES, True)
    assert np.ptp(found - [dense("regional", x) for x in VALUES]) < 1e-7
    for x, gradient in zip(VALUES, gradients, strict=True):
        slopes = [dense("regional", x + h) - dense("regional", x - h) for h in 1e-6 * np.eye(9)]
        assert gradient == pytest.approx(np.divide(slopes, 2e-6), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("structure", ["full", "regional"])
def test_the_likelihood_with_a_field_for_each_stratum_is_the_dense_one(structure):
    (sigma2, scale, rho, _, *phi), own = VALUES
    priors = {"mu": "Normal(mu=0, sigma=0.7)", "sigma2": sigma2, "rho": rho}
    priors |= (
        {"tau2": scale, "phi": phi[0]} if structure == "full" else {"omega2": scale, "phi": phi}
    )
    priors |= {"tau2_stratum": own[1], "rho_stratum": own[2], "phi_stratum": own[4]}
    step, pm_model = step_of(structure, priors, by_stratum=True, trend="none")
    step.step(pm_model.initial_point())
    expected = dense(structure, VALUES[0], covariance_of_alpha("full", own) + 0.7**2)
    assert step._kept["posterior"].log_likelihood == pytest.approx(expected, abs=1e-7)
