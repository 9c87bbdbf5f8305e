import copy
import re

import numpy as np
import pytest
import scipy.linalg
from scipy.signal import lfilter

import stzoo
from tests.support import QUICK, result_of

pytestmark = pytest.mark.every_stack


def noise(seed, shape=(4, 1000)):
    return np.random.default_rng(seed).normal(size=shape)


def test_independent_draws_pass():
    diagnosis = stzoo.diagnose(result_of(x=noise(0), count=(noise(1) > 0).astype(int)))
    assert diagnosis.ok
    assert diagnosis.table["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("draws", "advice"),
    [
        (noise(0) + np.arange(4)[:, None], "chains disagree on x.*More draws will not help"),
        (lfilter([1], [1, -0.95], noise(0)), "too few effective draws of x.*Fit again with draws="),
        (np.repeat([[2], [2], [3], [3]], 1000, axis=1), "chains disagree on x"),
        (noise(0, (1, 4000)), "chains=4"),
        (noise(0, (4, 3)), "too few to judge"),
        (np.where(noise(0) > 3, np.nan, noise(1)), "x has draws that are not finite"),
    ],
    ids=["apart", "slow", "stuck", "one chain", "short", "nan"],
)
def test_a_fault_is_named_with_its_cure(draws, advice):
    diagnosis = stzoo.diagnose(result_of(x=draws, fine=noise(2, draws.shape)))
    assert not diagnosis.ok
    assert diagnosis.table.loc["x", "status"] == "not converged"
    assert re.search(advice, diagnosis.advice)


def test_a_constant_is_undetermined():
    idata = result_of(x=noise(0), count=np.full((4, 1000), 3))
    diagnosis = stzoo.diagnose(idata)
    assert diagnosis.table.loc["count", "status"] == "undetermined"
    assert "count never varied" in diagnosis.advice
    assert not stzoo.diagnose(idata, var_names="count").ok
    assert stzoo.psrf(idata).loc["count"].isna().all()
    assert stzoo.raftery_lewis(idata).index.unique("quantity").tolist() == ["x"]


def test_divergences_fail_a_fit():
    diagnosis = stzoo.diagnose(result_of({"diverging": noise(1) > 3}, x=noise(0)))
    assert (diagnosis.ok, diagnosis.divergences) == (False, (noise(1) > 3).sum())


def test_only_identified_quantities_are_judged(idata):
    drifted = copy.deepcopy(idata)
    for name in ("alpha", "gamma"):
        drifted["posterior"][name] = idata["posterior"][name] + idata["posterior"]["chain"]
    assert not drifted["posterior"]["alpha"].equals(idata["posterior"]["alpha"])
    assert stzoo.diagnose(drifted).ok
    np.testing.assert_allclose(stzoo.psrf(drifted), stzoo.psrf(idata))
    together = [stzoo.psrf(fit, multivariate=True) for fit in (drifted, idata)]
    assert together[0] == pytest.approx(together[1])
    assert stzoo.raftery_lewis(drifted, var_names="alpha_share")["enough"].all()
    with pytest.raises(stzoo.InputError, match="Did you mean 'alpha_share'"):
        stzoo.psrf(idata, var_names=["alpha"])


def test_fit_warns_when_it_has_not_converged(model):
    with pytest.warns(stzoo.ConvergenceWarning, match="not converged.*Fit again with draws="):
        model.fit(20, tune=5, **QUICK | {"compute_convergence_checks": True})


def test_psrf_equals_the_formula_of_gelman_and_rubin():
    draws = noise(0, (3, 50)) * [[1], [2], [1.5]] + [[0], [1], [3]]
    m, n = draws.shape
    means, s2 = draws.mean(axis=1), draws.var(axis=1, ddof=1)
    w, b = s2.mean(), n * means.var(ddof=1)
    v = (n - 1) / n * w + (m + 1) / (m * n) * b
    covariance = np.cov(s2, means**2)[0, 1] - 2 * means.mean() * np.cov(s2, means)[0, 1]
    var_v = ((n - 1) / n) ** 2 * s2.var(ddof=1) / m + ((m + 1) / (m * n)) ** 2 * 2 * b**2 / (m - 1)
    var_v += 2 * (m + 1) * (n - 1) / (m * n**2) * n / m * covariance
    df = 2 * v**2 / var_v
    found = stzoo.psrf(result_of(x=draws)).loc["x"]
    assert found["psrf"] == pytest.approx(np.sqrt((df + 3) / (df + 1) * v / w))
    assert found["upper"] > found["psrf"]


def test_multivariate_psrf_sees_what_each_alone_hides():
    x = 10 * noise(0)
    y = x + noise(1) + np.arange(4)[:, None]
    within = np.mean([np.cov(x[chain], y[chain]) for chain in range(4)], axis=0)
    largest = scipy.linalg.eigvalsh(np.cov(x.mean(axis=1), y.mean(axis=1)), within)[-1]
    idata = result_of(x=x, y=y, redundant=x + y)
    assert stzoo.psrf(idata, multivariate=True) == pytest.approx(np.sqrt(0.999 + 1.25 * largest))
    assert stzoo.psrf(idata)["psrf"].max() < 1.05 < 1.5 < stzoo.psrf(idata, multivariate=True)


def test_run_length_of_independent_draws_is_the_papers_minimum():
    table = stzoo.raftery_lewis(result_of(x=noise(0, (4, 20_000))))
    assert table["minimum"].tolist() == [600, 600]
    # The factor is 1 + 2 r for a lag-one correlation r, whose standard error is 1 / sqrt(draws).
    factor = (table["required"] - table["burn_in"]) / 600
    np.testing.assert_allclose(factor, 1, atol=4.5 * 2 / np.sqrt(80_000))


def test_run_length_of_a_two_state_chain_is_its_closed_form():
    flip, size = 0.1, 200_000
    state = np.cumsum(np.random.default_rng(0).random((1, size)) < flip, axis=1) % 2
    found = stzoo.raftery_lewis(result_of(x=state), 0.4, accuracy=0.01).iloc[0]
    exact = (1 - flip) / (4 * flip) * (1.959964 / 0.01) ** 2
    relative_error = 1 / np.sqrt(size * flip * (1 - flip))
    assert found["required"] - found["burn_in"] == pytest.approx(exact, rel=4.5 * relative_error)
    assert found["thin"] == 1
    assert not stzoo.raftery_lewis(result_of(x=state[:, :5000]), 0.4, 0.01)["enough"].item()
