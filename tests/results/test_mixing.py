"""R-hat and ESS are those of the installed ArviZ."""

import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from stzoo.results.mixing import r_hat_and_ess

pytestmark = pytest.mark.every_stack


@pytest.mark.parametrize(
    "shape",
    [(4, 1000), (4, 333), (1, 200), (2, 4), (3, 5), (2, 7), (2, 10), (3, 13), (3, 27)],
    ids=str,
)
def test_they_equal_arvizs(shape):
    noise = np.random.default_rng(0).normal(size=(*shape, 4))
    chain = np.arange(shape[0])[:, None, None]
    kinds = [
        *(lfilter([1], [1, -memory], noise, axis=1) for memory in (0, 0.5, 0.95, 1, -0.9)),
        noise + chain,
        noise * (1 + chain),
        np.exp(noise).round(1),
        np.repeat(noise, 5, axis=1)[:, : shape[1]],
        noise > 0,
        noise > 2,
        0 * noise + chain,
        1e-20 * noise,
    ]
    draws = np.concatenate(kinds, axis=2, dtype=float)
    data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        r_hat, bulk = az.rhat(data, method="rank"), az.ess(data, method="bulk")
        tail = az.ess(data, method="tail", prob=(0.05, 0.95))
    expected = np.array([part["x"] for part in (r_hat, bulk, tail)])
    found = r_hat_and_ess(draws)
    # Of chains that are each stuck, R-hat is one over a rounding error, which can be negative.
    is_stuck = (np.ptp(draws, axis=1) == 0).all(axis=0)
    assert not (found[0, is_stuck] < 1e6).any()
    assert not (expected[0, is_stuck] < 1e6).any()
    found[0, is_stuck] = expected[0, is_stuck]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
