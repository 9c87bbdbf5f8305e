"""A tiny panel for GSDFM, and its posterior worked out apart from the model and its sampler."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial.distance import cdist

import stzoo
from stzoo import Prior
from stzoo.models.gsdfm.prediction import theta_of, values_of
from tests.support import QUICK

FAMILIES = ["normal", "bernoulli", "binomial", "poisson", "gamma", "censored"]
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
OF_RESIDUAL = {
    "residual_tau2": Prior("Gamma", alpha=3, beta=5),
    "residual_phi": Prior("LogNormal", mu=-0.3, sigma=0.5),
}
DISPERSION = {"normal": "sigma2", "censored": "sigma2", "gamma": "shape"}
RUN = QUICK | {"tune": 40, "chains": 2, "cores": 1}
#: On (time, site), with a gap. Binomial counts are of 10 trials, and censored values are squares.
DATA = {
    "normal": [[3.2, 1.4, -1.9], [2.0, 2.6, np.nan], [-1.2, 0.2, 2.7], [-2.4, -1.5, 0.9]],
    "bernoulli": [[1, 1, 0], [1, 1, np.nan], [0, 0, 1], [0, 0, 1]],
    "binomial": [[8, 7, 4], [7, 8, np.nan], [4, 5, 7], [3, 4, 6]],
    "poisson": [[4, 3, 0], [3, 5, np.nan], [0, 1, 3], [0, 0, 1]],
    "gamma": [[3.1, 2.2, 0.5], [2.4, 4.0, np.nan], [0.4, 1.1, 2.7], [0.3, 0.6, 1.2]],
    "censored": [[4.0, 1.7, 0], [2.2, 3.1, np.nan], [0, 0.1, 2.5], [0, 0, 0.6]],
}


def tiny(name, priors=None, **options):
    """`name` is a family, or "gamma as normal" for the one's data under the other."""
    values, family = DATA[name.split()[0]], name.split()[-1]
    rows = [(site, t, values[t][i], 10) for t in range(4) for i, site in enumerate("abc")]
    own = {DISPERSION[family]: Prior("Gamma", alpha=8, beta=8)} if family in DISPERSION else {}
    own |= OF_RESIDUAL if options.get("residual") else {}
    options |= {"power": 2} if family == "censored" else {}
    return stzoo.GSDFM(
        pd.DataFrame(rows, columns=["station", "date", "value", "trials"]),
        SITES,
        family=family,
        priors=PRIORS | own | (priors or {}),
        **{"n_factors": COUNTS} | options,
    )


def matern(tau2, phi):
    scaled = (DISTANCE + 1e-12) / phi[..., None, None]
    return tau2[..., None, None] * (scaled * special.k1(scaled) + 1e-6 * np.eye(3))


def prior_residual(rng, size):
    """tau2, phi and the covariance."""
    tau2, phi = rng.gamma(3, 1 / 5, size), rng.lognormal(-0.3, 0.5, size)
    return tau2, phi, matern(tau2, phi)


def prior_factors(rng, size, unit_root=0.0):
    """Two factors from the prior, written apart from the model: gamma, lambda and loadings."""
    gamma = np.where(
        rng.random((size, 2)) < unit_root, 1, stats.truncnorm(-1, 1).rvs((size, 2), rng)
    )
    variance, tau2 = 2 / rng.gamma(5, size=(2, size, 2))
    factor = np.linalg.cholesky(matern(tau2, rng.lognormal(-0.5, 0.5, (size, 2))))
    loadings = (
        rng.normal(0.3, 0.5, (size, 2, 1)) + (factor @ rng.standard_normal((size, 2, 3, 1)))[..., 0]
    )
    return gamma, variance, loadings


@cache
def count_posterior(residual=False):
    """Of the normal case, from marginal likelihoods with the paths and mu integrated exactly."""
    rng, size, y = np.random.default_rng(1), 100_000, np.ravel(DATA["normal"]) - 0.2
    (gamma, variance, loadings), seen, t = prior_factors(rng, size), ~np.isnan(y), np.arange(1, 5)
    gamma = gamma[..., None, None]
    spread = gamma ** (2 * np.minimum.outer(t, t))
    spread = spread + variance[..., None, None] * (1 - spread) / (1 - gamma**2)
    in_time = gamma ** abs(np.subtract.outer(t, t)) * spread
    parts = np.einsum("djts,dji,djk->jdtisk", in_time, loadings, loadings).reshape(2, size, 12, 12)
    covariance, likelihoods = 0.25 + rng.gamma(8, 1 / 8, (size, 1, 1)) * np.eye(12), []
    covariance = covariance + residual * np.kron(np.eye(4), prior_residual(rng, size)[2])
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


def theta_draws(model, idata):
    layout, posterior = model._layout, idata["posterior"]
    theta = theta_of(layout, values_of(posterior), layout.predictors(0, layout.covariates))
    theta += values_of(posterior).get("residual", 0)
    return theta.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def prior_draws(rng, size, rich, residual):
    """All but the paths and the static field. The loadings of a factor not in use are zero."""
    gamma, variance, loadings = prior_factors(rng, size, 0.4 * rich)
    count = rng.choice(3, size, p=list(COUNTS.values()))
    loadings *= (np.arange(2) < count[:, None])[..., None]
    walk, dispersion = 0.5 / rng.gamma(4, size=size), rng.gamma(8, 1 / 8, (size, 1, 1))
    of_wave = rng.multivariate_normal(np.full(3, 0.4), FIELD, size)
    tau2, phi, of_residual = prior_residual(rng, size)
    # Beside a residual, the static field has a nugget.
    nugget = residual * rng.random(size)
    field = rich * FIELD * (1 - nugget[:, None, None] * (1 - np.eye(3)))
    others = [count, count == 1, dispersion.ravel(), walk, gamma[:, 0] == 1, tau2, phi, nugget]
    parts = rich * walk, rich * of_wave, field, residual * of_residual, dispersion
    return (gamma, variance, loadings, *parts), others


def drawn_from(rng, covariance, times):
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(3))
    return rng.standard_normal((len(root), times, 3)) @ root.mT


def drawn_theta(rng, family, gamma, variance, loadings, walk, of_wave, field, residual, dispersion):
    """The log likelihood of a draw of theta from its prior, that draw, and its square."""
    size = len(walk)
    (state, wave), level = rng.standard_normal((2, size, 2)), rng.normal(0.2, 0.5, size)
    theta = drawn_from(rng, field, 1) + drawn_from(rng, residual, 4)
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
            "censored": lambda: np.where(
                y == 0,
                special.log_ndtr(-theta / dispersion**0.5),
                stats.norm.logpdf(y**0.5, theta, dispersion**0.5),
            ),
        }[family]()
    flat = theta.reshape(size, -1)
    return np.nansum(log_likelihood, axis=(1, 2)), flat, flat**2


def integrated_theta(gamma, variance, loadings, walk, of_wave, field, residual, sigma2):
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
    covariance += (0.25 + walk[:, None, None] * earlier)[:, :, None, :, None] + field[
        :, None, :, None
    ]
    covariance, y = covariance.reshape(-1, 12, 12), np.ravel(DATA["normal"]) - 0.2
    seen = ~np.isnan(y)
    across = covariance[:, :, seen]
    noise = np.kron(np.eye(4), residual + sigma2 * np.eye(3))[:, seen][:, :, seen]
    precision = np.linalg.inv(across[:, seen] + noise)
    gain = across @ precision
    mean, left = (
        0.2 + gain @ y[seen],
        np.einsum("dii->di", covariance) - (gain * across).sum(axis=2),
    )
    log_likelihood = (np.linalg.slogdet(precision)[1] - precision @ y[seen] @ y[seen]) / 2
    return log_likelihood, mean, mean**2 + left


def importance_sample(family, rich, residual):
    """The posterior means of theta, its square and the `prior_draws`' others, and their errors."""
    rng = np.random.default_rng(2)
    parameters, others = prior_draws(
        rng, 100_000 if family == "normal" else 400_000, rich, residual
    )
    weigh = integrated_theta if family == "normal" else partial(drawn_theta, rng, family)
    log_likelihood, *moments = weigh(*parameters)
    weights, wanted = special.softmax(log_likelihood), np.column_stack([*moments, *others])
    # With few effective draws, the estimate of the error would itself be far too small.
    assert 1 / (weights @ weights) > 400
    mean = weights @ wanted
    return mean, np.sqrt(weights**2 @ (wanted - mean) ** 2)
