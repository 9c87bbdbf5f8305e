"""GSDFM's sampler against marginal likelihoods, importance sampling, NUTS, and its prior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import stzoo
from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.samplers import FactorJump, factor_jump
from stzoo.samplers.kernels.gsdfm import correlations, families, jump
from stzoo.samplers.kernels.gsdfm.pseudo_observations import Observations
from tests.models.gsdfm.reference import (
    COUNTS,
    DATA,
    DISPERSION,
    FAMILIES,
    PRIORS,
    RUN,
    SITES,
    count_posterior,
    importance_sample,
    theta_draws,
    tiny,
)
from tests.support import Z, brief, mean_and_error, thorough, z_score


def count_errors(residual=False):
    counts = tiny("normal", residual=residual).fit(900, **RUN)["posterior"]["n_factors"].to_numpy()
    return abs(z_score(counts[..., None] == list(COUNTS), *count_posterior(residual)))


@pytest.mark.parametrize("residual", [False, True])
def test_the_counts_posterior_equals_that_from_marginal_likelihoods(residual):
    assert count_errors(residual).max() < Z


@pytest.mark.parametrize(
    "fault",
    [
        {" + log_prior[proposed] - log_prior[count]": ""},
        {"log_ratio = log_weight + ": "log_ratio = "},
    ],
    ids=["the count's prior", "the marginal likelihood"],
)
@pytest.mark.thorough
def test_the_comparison_fails_when_a_term_of_the_jump_is_dropped(monkeypatch, fault):
    """`test_moves.py` drops every other term, under a test that isolates its move."""
    monkeypatch.setattr(factor_jump, "jump", mutated(jump, fault))
    assert count_errors().max() > Z


def importance_errors(family, rich, residual, draws=900):
    """With `rich`: a common component, a point mass at 1, a seasonal factor and a static field."""
    mean, error = importance_sample(family, rich, residual)
    extra = {
        "W": Prior("InverseGamma", alpha=4, beta=0.5),
        "seasonal_lambda": 0.09,
        "seasonal_zeta": 0.4,
    }
    extra |= {"seasonal_tau2": 0.2, "seasonal_phi": 0.5, "field_tau2": 0.2, "field_phi": 0.5}
    options = {"common": True, "unit_root": 0.4, "seasonal": 3, "static_field": True}
    model = tiny(family, extra if rich else {}, residual=residual, **options if rich else {})
    idata = model.fit(draws, **RUN)
    posterior, flat = idata["posterior"], theta_draws(model, idata)
    found = [flat, flat**2, posterior["n_factors"], posterior["n_factors"] == 1]
    found += [
        posterior.get(DISPERSION.get(family)),
        posterior.get("W"),
        posterior["gamma"][..., 0] == 1 if rich else None,
        *(posterior.get(name) for name in ("residual_tau2", "residual_phi", "field_nugget")),
    ]
    used = np.repeat([x is not None for x in found], [12, 12, *[1] * 8])
    return abs(z_score(np.dstack([x for x in found if x is not None]), mean[used], error[used]))


@pytest.mark.parametrize(
    "case",
    [
        ("gamma", False, False),
        ("censored", False, True),
        *thorough(*((family, False, False) for family in ("binomial", "poisson", "censored"))),
        *thorough(
            *((family, True, False) for family in ("normal", "bernoulli", "poisson", "gamma"))
        ),
        *thorough(*((family, False, True) for family in ("binomial", "poisson", "gamma"))),
        *thorough(*((family, True, True) for family in ("normal", "bernoulli", "censored"))),
    ],
    ids=str,
)
def test_the_posterior_over_all_counts_equals_importance_sampling(case):
    assert importance_errors(*case).max() < Z


@pytest.mark.thorough  # compiling the gradient takes over a minute
@pytest.mark.parametrize(
    ("family", "form"),
    [
        *((family, {}) for family in FAMILIES),
        *((family, {"residual": True}) for family in FAMILIES if family != "binomial"),
        ("gamma as normal", {"residual": True, "transform": "log", "static_field": True}),
    ],
    ids=str,
)
def test_at_a_fixed_count_theta_agrees_with_nuts_on_the_same_model(family, form):
    """The loadings' prior is fixed here, which spares NUTS a long compilation."""
    options = {"n_factors": 1, "common": True, "site_covariates": "high", "kernel": "exponential"}
    priors = {"phi": 0.5, "W": Prior("InverseGamma", alpha=6, beta=1)}
    priors |= {"field_phi": 0.5} if "static_field" in form else {}
    model = tiny(family, priors, **options | form)
    ours = theta_draws(model, model.fit(700, **RUN))
    theirs = model.fit(3000, **RUN | {"tune": 1000}, nuts_sampler="nutpie", target_accept=0.95)
    for power in (1, 2):
        assert (
            abs(z_score(ours**power, *mean_and_error(theta_draws(model, theirs) ** power))).max()
            < Z
        )


@pytest.mark.parametrize("residual", [False, True])
@pytest.mark.parametrize("family", brief(FAMILIES, "bernoulli"))
def test_the_prior_is_recovered_with_the_likelihood_off(family, residual):
    prior = tiny(family, residual=residual).fit(250, prior_only=True, **RUN)["posterior"]
    counts = prior["n_factors"].to_numpy()
    assert abs(z_score(counts[..., None] == list(COUNTS), list(COUNTS.values()))).max() < Z
    for draws in (
        stats.truncnorm(-1, 1).cdf(prior["gamma"]),
        stats.invgamma(5, scale=2).cdf(prior["lambda"]),
        stats.invgamma(5, scale=2).cdf(prior["tau2"]),
        stats.norm(-0.5, 0.5).cdf(np.log(prior["phi"])),
        stats.norm(0.3, 0.5).cdf(prior["zeta"]),
        stats.norm(0.2, 0.5).cdf(prior["mu"]),
        *([stats.gamma(3, scale=1 / 5).cdf(prior["residual_tau2"])] if residual else []),
        *([stats.norm(-0.3, 0.5).cdf(np.log(prior["residual_phi"]))] if residual else []),
    ):
        assert abs(z_score(draws, 1 / 2)).max() < Z
        assert abs(z_score((draws - 0.5) ** 2, 1 / 12)).max() < Z


@pytest.mark.parametrize("kernel", correlations.KERNELS)
@pytest.mark.parametrize("nu", [1.0, 0.6, 1.7])
def test_the_kernels_are_the_papers(kernel, nu):
    d = np.array([[0.01, 0.4, 0.99, 1.5, 30]])
    expected = {
        "exponential": np.exp(-d),
        "spherical": (1 - 1.5 * d + 0.5 * d**3) * (d <= 1),
        "power_exponential": np.exp(-(d**nu)),
        "matern": 2 ** (1 - nu) / special.gamma(nu) * d**nu * special.kv(nu, d),
    }
    found = correlations.across(correlations.KERNELS.index(kernel), 3 * d, 3.0, nu)
    np.testing.assert_allclose(found, expected[kernel], rtol=1e-10)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_the_slopes_are_those_of_scipys_log_likelihoods(family):
    theta, y = np.linspace(-9, 9, 37)[None], np.resize(np.nan_to_num(DATA[family]), (1, 37))
    y = y + 0.5 * (family == "gamma")
    size = np.full(y.shape, {"binomial": 10.0, "poisson": 2.5}.get(family, 1.0))

    def log_likelihood(theta):
        if family == "censored":
            return np.where(y > 0, stats.norm.logpdf(y, theta, 0.5), special.log_ndtr(-theta / 0.5))
        if family == "gamma":
            return stats.gamma.logpdf(y, 0.25, scale=np.exp(theta) / 0.25) / 0.25**2
        if family == "poisson":
            return stats.poisson.logpmf(y, size * np.exp(theta))
        return stats.binom.logpmf(y, size, special.expit(theta))

    x = theta + Observations(family, y, size).shift()
    found = families.slopes(families.FAMILIES[family], y, size, x, 0.25)
    expected = (log_likelihood(theta + 1e-4) - log_likelihood(theta - 1e-4)) / 2e-4
    expected *= 0.25 if family in DISPERSION else 1
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.thorough
def test_the_step_in_a_users_model_beside_nuts():
    """The user's own effect must get the posterior of a covariate with the same prior."""
    exposure = np.random.default_rng(0).normal(0, 1, (4, 3))
    rows = [
        (s, t, DATA["normal"][t][i], exposure[t, i]) for t in range(4) for i, s in enumerate("abc")
    ]
    data = pd.DataFrame(rows, columns=["station", "date", "value", "z"])
    priors = PRIORS | {"sigma2": 1}
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        stzoo.GSDFM(data, SITES, n_factors=COUNTS, priors=priors).embed(pm.Normal("own") * exposure)
        own = pm.sample(400, step=[FactorJump(sweeps=2)], **RUN | {"tune": 100})
    priors["effect"] = Prior("Normal", mu=0, sigma=1)
    whole = stzoo.GSDFM(data, SITES, n_factors=COUNTS, covariates="z", priors=priors).fit(
        300, **RUN
    )
    for power in (1, 2):
        expected = mean_and_error(whole["posterior"]["effect"][..., 0] ** power)
        assert abs(z_score(own["posterior"]["own"] ** power, *expected)) < Z
    assert {"accept_birth", "diverging"} <= set(own["sample_stats"].data_vars)
