"""GSDFM's sampler against marginal likelihoods, importance sampling, NUTS, and its prior."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import stzoo
from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.models.gsdfm.prediction import theta_of, values_of
from stzoo.samplers import FactorJump, factor_jump
from stzoo.samplers.kernels.gsdfm import chain, polya_gamma
from tests.support import QUICK, Z, brief, mean_and_error, thorough, z_score

FAMILIES = ["normal", "bernoulli", "binomial", "poisson", "gamma"]
SITES = pd.DataFrame(
    {"station": list("abc"), "x": [0, 0.3, 1], "y": [0, 0.4, 0.2], "high": [1, 4, 2]}
)
DISTANCE = cdist(*[SITES[["x", "y"]]] * 2)
FIELD = 0.2 * (DISTANCE / 0.5 + 1e-12) * special.k1(DISTANCE / 0.5 + 1e-12)  # a Matern covariance
COUNTS = {0: 0.2, 1: 0.5, 2: 0.3}
PRIORS = {
    "lambda": Prior("InverseGamma", alpha=5, beta=2),
    "tau2": Prior("InverseGamma", alpha=5, beta=2),
    "phi": Prior("LogNormal", mu=-0.5, sigma=0.5),
    "zeta": Prior("Normal", mu=0.3, sigma=0.5),
    "mu": Prior("Normal", mu=0.2, sigma=0.5),
}
DISPERSION = {"normal": "sigma2", "gamma": "shape"}
RUN = QUICK | {"tune": 40, "chains": 2, "cores": 1}
#: On (time, site), with a gap. Binomial counts are of 10 trials, too many for Polya-Gamma draws.
DATA = {
    "normal": [[3.2, 1.4, -1.9], [2.0, 2.6, np.nan], [-1.2, 0.2, 2.7], [-2.4, -1.5, 0.9]],
    "bernoulli": [[1, 1, 0], [1, 1, np.nan], [0, 0, 1], [0, 0, 1]],
    "binomial": [[8, 7, 4], [7, 8, np.nan], [4, 5, 7], [3, 4, 6]],
    "poisson": [[4, 3, 0], [3, 5, np.nan], [0, 1, 3], [0, 0, 1]],
    "gamma": [[3.1, 2.2, 0.5], [2.4, 4.0, np.nan], [0.4, 1.1, 2.7], [0.3, 0.6, 1.2]],
}


def tiny(family, priors=None, **options):
    rows = [(site, t, DATA[family][t][i], 10) for t in range(4) for i, site in enumerate("abc")]
    own = {DISPERSION[family]: Prior("Gamma", alpha=8, beta=8)} if family in DISPERSION else {}
    return stzoo.GSDFM(
        pd.DataFrame(rows, columns=["station", "date", "value", "trials"]),
        SITES,
        family=family,
        priors=PRIORS | own | (priors or {}),
        **{"n_factors": COUNTS} | options,
    )


def prior_factors(rng, size, unit_root=0.0):
    """Two factors from the prior, written apart from the model: gamma, lambda and loadings."""
    gamma = np.where(
        rng.random((size, 2)) < unit_root, 1, stats.truncnorm(-1, 1).rvs((size, 2), rng)
    )
    variance, tau2 = 2 / rng.gamma(5, size=(2, size, 2))
    scaled = (DISTANCE + 1e-12) / rng.lognormal(-0.5, 0.5, (size, 2, 1, 1))
    factor = np.linalg.cholesky(
        tau2[..., None, None] * (scaled * special.k1(scaled) + 1e-6 * np.eye(3))
    )
    loadings = (
        rng.normal(0.3, 0.5, (size, 2, 1)) + (factor @ rng.standard_normal((size, 2, 3, 1)))[..., 0]
    )
    return gamma, variance, loadings


@cache
def count_posterior():
    """Of the normal case, from marginal likelihoods with the paths and mu integrated exactly."""
    rng, size, y = np.random.default_rng(1), 100_000, np.ravel(DATA["normal"]) - 0.2
    (gamma, variance, loadings), seen, t = prior_factors(rng, size), ~np.isnan(y), np.arange(1, 5)
    gamma = gamma[..., None, None]
    spread = gamma ** (2 * np.minimum.outer(t, t))
    spread = spread + variance[..., None, None] * (1 - spread) / (1 - gamma**2)
    in_time = gamma ** abs(np.subtract.outer(t, t)) * spread
    parts = np.einsum("djts,dji,djk->jdtisk", in_time, loadings, loadings).reshape(2, size, 12, 12)
    covariance, likelihoods = 0.25 + rng.gamma(8, 1 / 8, (size, 1, 1)) * np.eye(12), []
    for part in (0, *parts):
        covariance = covariance + part
        own = covariance[:, seen][:, :, seen]
        squares = np.linalg.solve(own, y[seen]) @ y[seen]
        likelihoods.append(np.exp(-(np.linalg.slogdet(own)[1] + squares) / 2))
    weights = np.transpose(likelihoods) * list(COUNTS.values())
    shares = weights.sum(axis=0) / weights.sum()
    return shares, np.linalg.norm(
        weights - shares * weights.sum(1, keepdims=True), axis=0
    ) / weights.sum()


def count_errors(family="normal", draws=700):
    counts = tiny(family).fit(draws, **RUN)["posterior"]["n_factors"].to_numpy()
    return abs(z_score(counts[..., None] == list(COUNTS), *count_posterior()))


def test_the_counts_posterior_equals_that_from_marginal_likelihoods():
    assert count_errors().max() < Z


@pytest.mark.parametrize(
    "fault",
    [
        {"log_ratio = self.log_prior[new] - self.log_prior[count]": "log_ratio = 0.0"},
        {"log_ratio += new.log_marginal - joint.log_marginal": "pass"},
    ],
    ids=["the count's prior", "the marginal likelihood"],
)
@pytest.mark.thorough
def test_the_comparison_fails_when_a_term_of_the_jump_is_dropped(monkeypatch, fault):
    count_posterior()
    monkeypatch.setattr(factor_jump, "Chain", mutated(chain, fault).Chain)
    assert count_errors().max() > Z


def theta_draws(model, idata):
    layout, posterior = model._layout, idata["posterior"]
    theta = theta_of(layout, values_of(posterior), layout.predictors(0, layout.covariates))
    return theta.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def prior_draws(rng, size, rich):
    """All but the paths and the static field. The loadings of a factor not in use are zero."""
    gamma, variance, loadings = prior_factors(rng, size, 0.4 * rich)
    count = rng.choice(3, size, p=list(COUNTS.values()))
    loadings *= (np.arange(2) < count[:, None])[..., None]
    walk, dispersion = 0.5 / rng.gamma(4, size=size), rng.gamma(8, 1 / 8, (size, 1, 1))
    of_wave = rng.multivariate_normal(np.full(3, 0.4), FIELD, size)
    others = [count, count == 1, dispersion.ravel(), walk, gamma[:, 0] == 1]
    return (gamma, variance, loadings, rich * walk, rich * of_wave, dispersion), others


def drawn_theta(rng, family, rich, gamma, variance, loadings, walk, of_wave, dispersion):
    """The log likelihood of a draw of theta from its prior, that draw, and its square."""
    size = len(walk)
    (state, wave), level = rng.standard_normal((2, size, 2)), rng.normal(0.2, 0.5, size)
    theta = np.zeros((size, 4, 3)) + rich * rng.multivariate_normal(np.zeros(3), FIELD, (size, 1))
    turn = np.array([[-1, 3**0.5], [-(3**0.5), -1]]) / 2  # a period of 3
    for t in range(4):
        state = rng.normal(gamma * state, np.sqrt(variance))
        level, wave = rng.normal(level, np.sqrt(walk)), rng.normal(wave @ turn.T, 0.3)
        theta[:, t] += level[:, None] + np.einsum("dj,dji->di", state, loadings)
        theta[:, t] += wave[:, :1] * of_wave
    y = np.array(DATA[family])
    with np.errstate(all="ignore"):
        log_likelihood = {
            "bernoulli": lambda: y * theta - np.logaddexp(0, theta),
            "binomial": lambda: y * theta - 10 * np.logaddexp(0, theta),
            "poisson": lambda: y * theta - np.exp(theta),
            "gamma": lambda: stats.gamma.logpdf(y, dispersion, scale=np.exp(theta) / dispersion),
        }[family]()
    flat = theta.reshape(size, -1)
    return np.nansum(log_likelihood, axis=(1, 2)), flat, flat**2


def integrated_theta(rich, gamma, variance, loadings, walk, of_wave, sigma2):
    """The same for the normal family, with theta integrated out: its mean and mean square.

    These data are too sharp for draws of theta from the prior: a handful would get all the weight.
    """
    t = np.arange(1, 5)
    earlier, lag = np.minimum.outer(t, t), abs(np.subtract.outer(t, t))
    squares = gamma[..., None] ** (2 * np.arange(5))
    spread = squares + variance[..., None] * (squares.cumsum(axis=-1) - squares)
    in_time = gamma[..., None, None] ** lag * spread[..., earlier]
    covariance = np.einsum("djts,dji,djk->dtisk", in_time, loadings, loadings, optimize=True)
    of_waves = (1 + 0.09 * earlier) * np.cos(2 * np.pi * lag / 3)
    covariance += np.einsum("ts,di,dk->dtisk", of_waves, of_wave, of_wave)
    covariance += (0.25 + walk[:, None, None] * earlier)[:, :, None, :, None] + rich * FIELD[
        :, None
    ]
    covariance, y = covariance.reshape(-1, 12, 12), np.ravel(DATA["normal"]) - 0.2
    seen = ~np.isnan(y)
    across = covariance[:, :, seen]
    precision = np.linalg.inv(across[:, seen] + sigma2 * np.eye(seen.sum()))
    gain = across @ precision
    mean, left = (
        0.2 + gain @ y[seen],
        np.einsum("dii->di", covariance) - (gain * across).sum(axis=2),
    )
    log_likelihood = (np.linalg.slogdet(precision)[1] - precision @ y[seen] @ y[seen]) / 2
    return log_likelihood, mean, mean**2 + left


def importance_sample(family, rich):
    """The posterior means of theta, its square and the `prior_draws`' others, and their errors."""
    rng = np.random.default_rng(2)
    parameters, others = prior_draws(rng, 100_000 if family == "normal" else 400_000, rich)
    weigh = integrated_theta if family == "normal" else partial(drawn_theta, rng, family)
    log_likelihood, *moments = weigh(rich, *parameters)
    weights, wanted = special.softmax(log_likelihood), np.column_stack([*moments, *others])
    # With few effective draws, the estimate of the error would itself be far too small.
    assert 1 / (weights @ weights) > 400
    mean = weights @ wanted
    return mean, np.sqrt(weights**2 @ (wanted - mean) ** 2)


def importance_errors(family, rich=False, draws=700):
    """With `rich`: a common component, a point mass at 1, a seasonal factor and a static field."""
    mean, error = importance_sample(family, rich)
    extra = {
        "W": Prior("InverseGamma", alpha=4, beta=0.5),
        "seasonal_lambda": 0.09,
        "seasonal_zeta": 0.4,
    }
    extra |= {"seasonal_tau2": 0.2, "seasonal_phi": 0.5, "field_tau2": 0.2, "field_phi": 0.5}
    options = {"common": True, "unit_root": 0.4, "seasonal": 3, "static_field": True}
    model = tiny(family, extra, **options) if rich else tiny(family)
    idata = model.fit(draws, **RUN)
    posterior, flat = idata["posterior"], theta_draws(model, idata)
    found = [flat, flat**2, posterior["n_factors"], posterior["n_factors"] == 1]
    found += [
        posterior.get(DISPERSION.get(family)),
        posterior.get("W"),
        posterior["gamma"][..., 0] == 1 if rich else None,
    ]
    used = np.repeat([x is not None for x in found], [12, 12, 1, 1, 1, 1, 1])
    return abs(z_score(np.dstack([x for x in found if x is not None]), mean[used], error[used]))


@pytest.mark.parametrize(
    "case",
    [
        ("gamma", False),
        *thorough(("bernoulli", True), ("poisson", True)),
        *thorough(("binomial", False), ("normal", True), ("gamma", True), ("poisson", False)),
    ],
    ids=str,
)
def test_the_posterior_over_all_counts_equals_importance_sampling(case):
    assert importance_errors(*case).max() < Z


@pytest.mark.thorough
def test_the_comparison_fails_without_the_test_on_the_remainder(monkeypatch):
    fault = {"remainder(self.theta, *arguments)": "remainder(theta, *arguments)"}
    monkeypatch.setattr(factor_jump, "Chain", mutated(chain, fault).Chain)
    assert importance_errors("gamma").max() > Z


@pytest.mark.thorough  # compiling the gradient takes over a minute
@pytest.mark.parametrize("family", FAMILIES)
def test_at_a_fixed_count_theta_agrees_with_nuts_on_the_same_model(family):
    """The loadings' prior is fixed here, which spares NUTS a long compilation."""
    options = {"n_factors": 1, "common": True, "site_covariates": "high", "kernel": "exponential"}
    model = tiny(family, {"phi": 0.5, "W": Prior("InverseGamma", alpha=6, beta=1)}, **options)
    ours = theta_draws(model, model.fit(700, **RUN))
    theirs = model.fit(3000, **RUN | {"tune": 1000}, nuts_sampler="nutpie", target_accept=0.95)
    for power in (1, 2):
        assert (
            abs(z_score(ours**power, *mean_and_error(theta_draws(model, theirs) ** power))).max()
            < Z
        )


@pytest.mark.parametrize("family", brief(FAMILIES, "bernoulli"))
def test_the_prior_is_recovered_with_the_likelihood_off(family):
    prior = tiny(family).fit(250, prior_only=True, **RUN)["posterior"]
    counts = prior["n_factors"].to_numpy()
    assert abs(z_score(counts[..., None] == list(COUNTS), list(COUNTS.values()))).max() < Z
    for draws in (
        stats.truncnorm(-1, 1).cdf(prior["gamma"]),
        stats.invgamma(5, scale=2).cdf(prior["lambda"]),
        stats.invgamma(5, scale=2).cdf(prior["tau2"]),
        stats.norm(-0.5, 0.5).cdf(np.log(prior["phi"])),
        stats.norm(0.3, 0.5).cdf(prior["zeta"]),
        stats.norm(0.2, 0.5).cdf(prior["mu"]),
    ):
        assert abs(z_score(draws, 1 / 2)).max() < Z
        assert abs(z_score((draws - 0.5) ** 2, 1 / 12)).max() < Z


@pytest.mark.parametrize("kernel", ["matern", "exponential", "spherical", "power_exponential"])
def test_the_samplers_densities_are_the_models_and_the_papers(kernel):
    smooth = (
        {"smoothness": Prior("Uniform", lower=0.5, upper=1.8)}
        if kernel in ("matern", "power_exponential")
        else {}
    )
    options = {
        "n_factors": 1,
        "common": True,
        "seasonal": 4,
        "site_covariates": "high",
        "kernel": kernel,
    }
    model = tiny("normal", smooth | {"zeta": [0.3, -0.2], "seasonal_zeta": 0}, **options)
    pm_model, gaps = model.build(), []
    density, step = pm_model.compile_logp(mode="FAST_COMPILE"), FactorJump(model=pm_model)
    step.rng, point = np.random.default_rng(0), pm_model.initial_point()
    for _ in range(5):
        point, _ = step.step(point)
        state = step._read(point, step.scalars.read(point))
        total = state.dispersion.log_prior()
        total += np.nansum(
            stats.norm(state.theta, state.dispersion.value**0.5).logpdf(DATA["normal"])
        )
        for term in state.terms:
            total += (
                term.summary().log_density(term.decay, term.variance.value)
                + term.variance.log_prior()
            )
            total += term.field.log_density(term.weights) if term.field else 0
            total += term.gamma.log_prior() if term.gamma else 0
        gaps.append(density(point) - total)
    assert np.ptp(gaps) < 1e-6
    field = state.factors[0].field
    d, nu = DISTANCE[0, 1] / field.phi.value, field.smoothness.value
    expected = {
        "exponential": lambda: np.exp(-d),
        "spherical": lambda: (1 - 1.5 * d + 0.5 * d**3) * (d <= 1),
        "power_exponential": lambda: np.exp(-(d**nu)),
        "matern": lambda: 2 ** (1 - nu) / special.gamma(nu) * d**nu * special.kv(nu, d),
    }
    assert field.correlation[0, 1] == pytest.approx(expected[kernel]())


@pytest.mark.parametrize("theta", [0.01, -1.5, 3.2, 9, 90])
def test_polya_gamma_draws_have_the_laplace_transform(theta):
    draws = polya_gamma.draw(
        np.full(200_000, 2.0), np.full(200_000, float(theta)), np.random.default_rng(0)
    )
    for t in (0.5, 5, 50):
        exact, found = (
            (np.cosh(theta / 2) / np.cosh(np.sqrt(theta**2 / 4 + t / 2))) ** 2,
            np.exp(-t * draws),
        )
        assert abs(found.mean() - exact) < Z * stats.sem(found)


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
