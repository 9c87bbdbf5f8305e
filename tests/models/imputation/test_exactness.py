"""Imputation's samplers against dense normals, importance sampling, and their priors."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import linalg, special, stats

import stzoo
from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.diagnostics.likelihood import pointwise
from stzoo.models.imputation import steps
from stzoo.results.container import posterior_of
from stzoo.samplers.kernels.imputation import shares
from tests.models.imputation import reference
from tests.models.imputation.reference import given, given_known, table
from tests.support import QUICK, Z, z_score

RUN = QUICK | {"tune": 50, "chains": 2, "cores": 1}
_ = None
SERIES = {
    "A": [300, 310, 330, 335, 350, 372, 380, 395, 401, 420],
    "A1": [_, _, 130, 128, 150, _, 161, 175, 170, _],
    "A2": [_, _, 200, 207, 200, _, 219, 220, 231, _],
}
X = {name: np.cos(np.arange(10) * (1 + k)) for k, name in enumerate(SERIES)}
CLOCK = np.linspace(-1, 1, 10)
PRIORS = {
    "auto": {
        "typical": Prior("LogNormal", mu=-3.5, sigma=0.5),
        "damping": Prior("Beta", alpha=3, beta=2),
        "jump": Prior("LogNormal", mu=0, sigma=0.7),
        "noise": Prior("HalfNormal", sigma=1),
        "shock": Prior("LogNormal", mu=0, sigma=0.8),
        "effect": Prior("Normal", mu=0.01, sigma=0.02),
    },
    "exponential": {
        "sigma2": Prior("InverseGamma", alpha=3, beta=0.005),
        "rho": Prior("Beta", alpha=2, beta=2),
        "growth": Prior("Normal", mu=0.1, sigma=0.1),
        "effect": Prior("Normal", mu=0.01, sigma=0.02),
    },
}


def small(trend):
    data = table(SERIES, x=X)
    return stzoo.Imputation(data, trend=trend, covariates="x", priors=PRIORS[trend])


def series_of(trend):
    """Each child's response and standardised covariate."""
    values = np.array([SERIES["A1"], SERIES["A2"]], float)
    logs = np.log(values / SERIES["A"])
    y = (
        logs - np.nanmean(logs, 1)[:, None]
        if trend == "auto"
        else values / np.nanmean(values, 1)[:, None]
    )
    return y, stats.zscore([X["A1"], X["A2"]], axis=1)


@pytest.mark.parametrize("trend", PRIORS)
def test_the_models_density_and_its_leave_one_out_terms_are_the_dense_normals(trend):
    model, (y, x) = small(trend), series_of(trend)
    posterior = posterior_of(model.fit(1, **RUN | {"chains": 1}))
    draw = {name: value.to_numpy()[0, 0] for name, value in posterior.items()}
    mean = draw["effect"] * x
    if trend == "auto":
        pooled = (draw[name] for name in ("damping", "jump", "noise", "shock"))
        covariance = reference.damped(draw["volatility"], *pooled)
    else:
        mean = mean + draw["intercept"][:, None] * np.exp(draw["growth"][:, None] * CLOCK)
        covariance = reference.autoregressive(draw["sigma2"], draw["rho"], 10)
    mean, covariance, y = mean.ravel(), linalg.block_diag(*covariance), y.ravel()
    whole, pm_model = y.copy(), model.build()
    whole[np.isnan(y)] = draw["gap"]
    terms = pm.logp(pm_model["y"], y[~np.isnan(y)]).sum(), pm.logp(pm_model["gap"], draw["gap"])
    free = [rv for rv in pm_model.free_RVs if rv.name != "gap"]
    function = pytensor.function(free, terms, mode="FAST_COMPILE", on_unused_input="ignore")
    of_known, of_gaps = function(*(draw[rv.name] for rv in free))
    assert of_known == pytest.approx(given_known(mean, covariance, y)[2])
    assert of_known + of_gaps == pytest.approx(given_known(mean, covariance, whole)[2])
    without = [np.where(np.arange(20) == at, np.nan, y) for at in np.flatnonzero(~np.isnan(y))]
    expected = [of_known - given_known(mean, covariance, rest)[2] for rest in without]
    np.testing.assert_allclose(pointwise(pm_model, posterior)(slice(None))[0, 0], expected, 1e-5)


@cache
def importance(trend):
    """The posterior means of some quantities, with their errors. Priors are drawn by hand."""
    rng, size, (y, x) = np.random.default_rng(0), 60_000, series_of(trend)
    mean, of_effect = 0.01 * x + np.zeros((size, 1, 1)), 0.02**2 * x[:, :, None] * x[:, None]
    if trend == "auto":
        own = {
            "typical": rng.lognormal(-3.5, 0.5, (size, 1)),
            "spread": rng.lognormal(-0.6, 0.3, (size, 1)),
            "damping": rng.beta(3, 2, (size, 1)),
            "jump": rng.lognormal(0, 0.7, (size, 1)),
            "noise": abs(rng.standard_normal((size, 1))),
            "shock": rng.lognormal(0, 0.8, (size, 1, 10)),
        }
        s = np.exp(
            np.nanmean(np.log(np.array([SERIES["A1"], SERIES["A2"]], float) / SERIES["A"]), 1)
        )
        centre = own["typical"] * np.sqrt(2) * s[::-1] / s.sum()
        own["volatility"] = rng.lognormal(np.log(centre), own["spread"])
        names = ("volatility", "damping", "jump", "noise", "shock")
        covariance = reference.damped(*(own[name] for name in names))
    else:
        own = {
            "sigma2": 0.005 / rng.gamma(3, size=(size, 2)),
            "rho": rng.beta(2, 2, (size, 2)),
            "growth": rng.normal(0.1, 0.1, (size, 2)),
        }
        curve = np.exp(own["growth"][..., None] * CLOCK)
        covariance = reference.autoregressive(own["sigma2"], own["rho"], 10)
        mean, covariance = mean + curve, covariance + curve[..., None] * curve[..., None, :]
    parts = [given_known(mean[:, k], covariance[:, k] + of_effect[k], y[k]) for k in range(2)]
    weights, gaps = special.softmax(parts[0][2] + parts[1][2]), np.isnan(y[0])
    first = np.hstack([part[0][:, gaps] for part in parts])
    second = first**2 + np.hstack([part[1][:, gaps, gaps] for part in parts])
    wanted = np.hstack([*(scaled(n, x).reshape(size, -1) for n, x in own.items()), first, second])
    return list(own), weights @ wanted, np.sqrt(weights**2 @ (wanted - weights @ wanted) ** 2)


def scaled(name, values):
    return values if name == "growth" else np.log(values)


def importance_errors(trend, draws):
    names, mean, error = importance(trend)
    posterior = small(trend).fit(draws, **RUN)["posterior"]
    found = [scaled(name, posterior[name].to_numpy()).reshape(2, draws, -1) for name in names]
    return abs(z_score(np.dstack([*found, posterior["gap"], posterior["gap"] ** 2]), mean, error))


@pytest.mark.parametrize("trend", PRIORS)
def test_the_posterior_equals_importance_sampling(trend):
    assert importance_errors(trend, 3000).max() < Z


@pytest.mark.parametrize(
    "fault",
    [
        {"return (total - math.log(product)) / 2": "return total / 2"},
        {" - (stop - start) * math.log(spread)": ""},
    ],
    ids=["a shock's determinant", "the pool's normaliser"],
)
def test_the_comparison_fails_when_a_term_is_dropped(monkeypatch, fault):
    """The mutant runs uncompiled, which for so short a chain is quicker."""
    mutant = mutated(shares, fault)
    mutant.sweep = mutant.sweep.py_func
    monkeypatch.setattr(steps, "shares", mutant)
    with np.errstate(all="ignore"):
        assert importance_errors("auto", 100).max() > Z


DEEP = SERIES | {
    "A": [_, 310, 330, 335, 350, 372, 380, 395, 401, 420],
    "A11": [_, _, 50, 51, 58, 60, 66, 70, 69, _],
    "A12": [_, _, 80, 77, 92, _, 95, 105, 101, _],
    "A21": [_, _, 200, 207, 200, _, 219, 220, 231, _],
}


@pytest.mark.parametrize("coherence", ["prorata", "conditional"])
def test_the_gaps_are_the_dense_conditional_normal(coherence):
    """Three levels, with a blank root, a known grandchild and an only child."""
    priors = {"sigma2": 0.001, "rho": 0.6}
    model = stzoo.Imputation(table(DEEP), trend="quadratic", coherence=coherence, priors=priors)
    idata = model.fit(2000, **RUN)
    names = ["A", "A1", "A11", "A12", "A21"]  # A2 is A21
    y, design = np.array([DEEP[name] for name in names], float), np.vander(CLOCK, 3, True)
    units = np.nanmean(y, axis=1)
    relative = reference.autoregressive(0.001, 0.6, 10) + design * [1, 4, 4] @ design.T
    mean, covariance, _ = given_known(
        np.repeat(units, 10), np.kron(np.diag(units**2), relative), y.ravel()
    )
    blank = np.isnan(y).ravel()
    if coherence == "conditional":
        sums = np.kron([[1, -1, 0, 0, -1], [0, 1, -1, -1, 0]], np.eye(10))
        sums = sums[abs(sums) @ blank > 0]
        mean, covariance, _ = given(mean, covariance, sums, 0)
        drawn = model.draws(idata, names).to_numpy().reshape(2, 2000, -1)[..., blank]
    else:
        labels = np.array([f"{name} {2000 + t}" for name in names for t in range(10)])[blank]
        drawn = (
            idata["posterior"]["gap"].sel(missing=labels).to_numpy() * np.repeat(units, 10)[blank]
        )
    drawn = drawn - mean[blank]
    assert abs(z_score(drawn, 0)).max() < Z
    assert (
        abs(z_score(drawn[..., None] * drawn[..., None, :], covariance[blank][:, blank])).max() < Z
    )


def test_pro_rata_is_the_papers_rule():
    data = table(SERIES | {"A": np.add(SERIES["A"], 40), "A3": [40] * 10})
    model = stzoo.Imputation(data, trend="linear")
    idata = model.fit(5, **RUN)
    units = [np.nanmean(np.array(SERIES[name], float)) for name in ("A1", "A2")]
    own = idata["posterior"]["gap"].sel(missing=["A1 2000", "A2 2000"]).to_numpy() * units
    found = model.draws(idata, ["A1", "A2"]).sel(time=2000)
    np.testing.assert_allclose(found, own * (340 - 40) / own.sum(axis=2, keepdims=True))


def test_the_prior_is_recovered_with_the_likelihood_off():
    data, lognormal = table(SERIES), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))
    for trend, distributions in {
        "auto": {
            "typical": lognormal(-6, 2),
            "spread": lognormal(-0.6, 0.3),
            "damping": stats.truncnorm(-4.5, 0.3, 0.9, 0.2),
            "jump": lognormal(0, 1.5),
            "noise": lognormal(-1, 2),
            "shock": lognormal(0, 1.6),
        },
        "linear": {
            "sigma2": stats.gamma(0.5, scale=0.2),
            "rho": stats.uniform(),
            "intercept": stats.norm(1, 1),
            "slope": stats.norm(0, 2),
        },
    }.items():
        prior = stzoo.Imputation(data, trend=trend).fit(1500, prior_only=True, **RUN)["posterior"]
        for name, distribution in distributions.items():
            assert abs(z_score(distribution.cdf(prior[name]), 1 / 2)).max() < Z
            assert abs(z_score((distribution.cdf(prior[name]) - 0.5) ** 2, 1 / 12)).max() < Z


def test_a_prior_that_no_kernel_knows_gets_the_same_posterior():
    """Weibull(1, b) is Exponential(1 / b), but goes to a slice step on the model's density."""
    data = table(SERIES)
    fits = [
        stzoo.Imputation(data, trend="linear", priors={"sigma2": prior, "rho": 0.5}).fit(150, **RUN)
        for prior in (Prior("Weibull", alpha=1, beta=0.002), Prior("Exponential", lam=500))
    ]
    one, other = (np.log(fit["posterior"]["sigma2"].to_numpy()) for fit in fits)
    assert abs(z_score(one - other, 0)).max() < Z


def test_dic4_counts_the_coefficients_when_all_else_is_fixed():
    model = stzoo.Imputation(table(SERIES), trend="linear", priors={"sigma2": 1e-3, "rho": 0.5})
    criterion = stzoo.dic4(model.fit(100, **RUN), draws=12)
    assert abs(criterion.pd4 - 4) < Z * criterion.pd4_mcse
