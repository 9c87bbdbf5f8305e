"""DIC4 and the comparison of fits."""

import numpy as np
import pytest
from scipy import special, stats

import stzoo
from stzoo import STM, InputError
from stzoo.diagnostics import comparison
from tests.support import QUICK, Z, table_of, z_score

DATA, GRAPH, _ = STM.simulate(9, 5, 2, random_seed=0)
DESIGN = np.column_stack(
    [(DATA["age_group"] == g) * (DATA["year"] - 2000) ** p for p in (0, 1) for g in ("G1", "G2")]
)
HAT = DESIGN @ np.linalg.pinv(DESIGN)
RESIDUAL = DATA["value"].to_numpy() - HAT @ DATA["value"].to_numpy()


def fit(structure, **priors):
    model = STM(DATA, GRAPH, value="value", structure=structure, priors=priors)
    return model.fit(1000, chains=2, **QUICK)


@pytest.fixture(scope="module")
def plain():
    return fit("none")


def test_dic4_without_a_field_equals_its_closed_form(plain):
    n, p, squares = len(DATA), 4, RESIDUAL @ RESIDUAL
    shape, rate = 2 + (n - p) / 2, 0.01 + squares / 2  # sigma2's posterior
    mean_deviance = (
        n * (np.log(2 * np.pi * rate) - special.digamma(shape)) + squares * shape / rate + p
    )
    variance = rate / (shape - 1)
    pd4 = mean_deviance - n * np.log(2 * np.pi * variance) - squares / variance
    found = stzoo.dic4(plain)
    assert abs(found.pd4 - pd4) < Z * found.pd4_mcse < 0.6
    assert abs(found.dic4 - mean_deviance - pd4) < Z * found.mcse < 1
    assert found.dic4 == pytest.approx(found.mean_deviance + found.pd4)


def inverse_gamma_pd(count, shape, rate, squares):
    """The part of pD4 due to a variance with an inverse gamma prior, given `count` normals."""
    shape, rate = shape + count / 2, rate + squares / 2
    return count * (np.log(shape - 1) - special.digamma(shape)) + squares / rate


def test_pd4_takes_the_mean_given_each_draw_of_the_field():
    """Given alpha both variances are conjugate. The overall posterior mean would give far more."""
    idata = fit("temporal", mu=13.0, beta=0.0, phi=0.0, tau2="InverseGamma(alpha=3, beta=4)")
    alpha = idata["posterior"]["alpha"].to_numpy().reshape(2, 1000, -1)
    noise = DATA["value"].to_numpy() - 13 - np.tile(alpha, 2)
    exact = inverse_gamma_pd(45, 3, 4, (alpha**2).sum(axis=2))
    exact += inverse_gamma_pd(90, 2, 0.01, (noise**2).sum(axis=2))
    found = stzoo.dic4(idata)
    assert abs(z_score(exact, found.pd4, found.pd4_mcse)) < Z
    assert found.pd4_mcse < 0.1


@pytest.mark.thorough
def test_pd4_of_tfr_with_one_free_mean_and_one_free_variance(model):
    values = {"psi": 0.9, "alpha": [-1, 0.5, 1.5], "delta": 1, "Delta4": 0.5, "a": 0.03, "b": 0.03}
    values |= {"S": 4, "sigma0": 0.2, "c1975": 1.5, "m_tau": -0.2, "s_tau": 0.3, "mu": 1.8}
    values |= {"rho": 0.8, "sigma_mu": 0.1, "sigma_rho": 0.1, "sigma_eps": 0.1}
    idata = model.with_priors(values).fit(300, chains=2, **QUICK)
    chi = (20 / 0.9**2) / (20 / 0.9**2 + 1 / 0.6**2)
    # delta4's prior is on its variance, but its mean is taken as an sd.
    squares = ((idata["posterior"]["Delta4_logit"] - 0.5) ** 2).sum("country").to_numpy()
    shape, rate = 1 + 20 / 2, 0.64 + squares / 2
    sd = np.sqrt(rate) * np.exp(special.gammaln(shape - 0.5) - special.gammaln(shape))
    delta4 = 20 * (np.log(rate / sd**2) - special.digamma(shape)) + squares * (
        shape / rate - sd**-2
    )
    found = stzoo.dic4(idata)
    assert abs(z_score(chi + delta4, found.pd4, found.pd4_mcse)) < Z
    assert found.pd4_mcse < 0.1


def test_loo_equals_the_exact_one_of_a_regression_in_any_chunks(monkeypatch):
    idata = fit("none", sigma2=1.5)
    leverage = np.diag(HAT)
    exact = stats.norm.logpdf(RESIDUAL / (1 - leverage), 0, np.sqrt(1.5 / (1 - leverage))).sum()
    whole = stzoo.compare({"none": idata}).loc["none"]
    # To first order it errs as the mean of the total log likelihood, whose variance is p/2.
    assert abs(whole["elpd_loo"] - exact) < Z * np.sqrt(4 / 2 / 2000)
    monkeypatch.setattr(comparison, "_CHUNK_BYTES", 8 * 2000 * 25)
    assert comparison._leave_one_out(idata)[0].sum() == pytest.approx(whole["elpd_loo"])


@pytest.mark.every_stack
@pytest.mark.parametrize(("draws", "expected"), [(100, [0, 1, 1]), (4000, [0, 0, 1])])
def test_few_draws_lower_the_threshold_of_pareto_k(draws, expected):
    """It is min(1 - 1 / log10(draws), 0.7). The ratios are the quantiles of Pareto laws."""
    log_ratios = -np.log((np.arange(draws) + 0.5) / draws)[:, None] * [0.2, 0.62, 1.0]
    assert comparison._psis(-log_ratios.reshape(2, -1, 3))[1].tolist() == expected


@pytest.mark.thorough
def test_the_true_structure_comes_first(plain):
    table = stzoo.compare({"none": plain, "full": fit("full")})
    assert table.index.tolist() == ["full", "none"]
    assert table.loc["none", "elpd_diff"] > 2 * table.loc["none", "dse"] > 0


@pytest.mark.thorough
def test_tfr_can_be_compared_but_not_with_other_data(plain, rates):
    idata = stzoo.TFR(rates, phase3="fixed").fit(100, 100, 2, **QUICK)
    table = stzoo.compare({"tfr": idata})
    assert np.isfinite(table.to_numpy()).all()
    with pytest.raises(InputError, match="'stm' and 'tfr' were fitted to different data"):
        stzoo.compare({"stm": plain, "tfr": idata})
    prior = stzoo.TFR(table_of({"a": [7, 6, 5]}), phase3="fixed").fit(
        5, 0, 1, prior_only=True, **QUICK
    )
    with pytest.raises(InputError, match="no likelihood"):
        stzoo.dic4(prior)
