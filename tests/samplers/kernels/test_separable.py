"""STM's modes over time, and their factors four at once, against dense linear algebra."""

import numba
import numpy as np
import pytest
from scipy import linalg

from stzoo.samplers.kernels.stm import separable, time_modes
from stzoo.samplers.kernels.stm.field import time_precision
from stzoo.samplers.kernels.stm.lanes import LANES


def assert_decomposes(values, vectors, precision):
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-12)
    np.testing.assert_allclose(
        vectors * values @ vectors.T, precision, atol=1e-12 * abs(precision).max()
    )


@pytest.mark.parametrize("times", [1, 2, 3, 10, 200])
def test_the_modes_over_time_are_the_eigenvectors(times):
    for phi in (1, 0, 1e-9, 0.3, -0.6, 0.986, 1 - 1e-6, -1 + 1e-9):
        steps = np.eye(times) - phi * np.eye(times, k=-1)
        assert_decomposes(*time_modes.from_zero(times, np.float64(phi)), steps.T @ steps)
    for phi in (0, 1e-9, 0.3, -0.6, 0.986, 1 - 1e-6, -1 + 1e-9, 1 - 1e-15):
        values, vectors = time_modes.of_autoregression(times, np.float64(phi))
        precision, log_determinant = time_precision(times, phi)
        assert_decomposes(values, vectors, precision)
        assert np.log(values).sum() == pytest.approx(log_determinant, abs=1e-7)


@numba.njit(error_model="numpy")
def solve_twice(weights, loops, rho, strengths, share, vectors, source):
    factor, log_determinant = separable.factorise(weights, loops, rho, strengths, share)
    solved = np.empty(len(factor) * LANES)
    separable.solve(factor, vectors, 3.0, source, solved)
    square = (solved * solved).sum()
    return log_determinant, square, separable.solve_back(factor, solved, len(weights))


@pytest.mark.parametrize(("modes", "regions", "width"), [(1, 1, 0), (4, 6, 5), (9, 40, 3)])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_the_factor_is_that_of_the_dense_precision(modes, regions, width, unit):
    rng = np.random.default_rng(0)
    weights = rng.random((regions, width + 1)) + 2 * width * np.eye(width + 1)[-1]
    lower = sum(np.diag(weights[back:, -1 - back], -back) for back in range(width + 1))
    loops = -np.arange(regions) / regions
    links = np.tril(lower, -1) + np.tril(lower, -1).T + np.diag(loops)
    space = np.diag(weights[:, -1]) - 0.9 * links
    strengths, vectors = unit * rng.random(modes), rng.normal(size=(modes, modes))
    source = rng.normal(size=(modes, regions))
    precision = np.kron(np.diag(strengths), space) + unit * np.eye(modes * regions)
    pull = 3 * (vectors.T @ source).ravel()
    mean = linalg.solve(precision, pull)

    found = solve_twice(weights, loops, 0.9, strengths, float(unit), vectors, source)
    assert found[0] == pytest.approx(np.linalg.slogdet(precision)[1])
    np.testing.assert_allclose(found[1], pull @ mean, rtol=1e-9)
    np.testing.assert_allclose(found[2][: mean.size], mean, rtol=1e-9)
    assert np.isnan(solve_twice(weights, loops, 0.9, -strengths, 0.0, vectors, source)[0])
