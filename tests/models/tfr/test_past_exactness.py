"""The evidence that latent past rates are drawn from their posterior."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.mutants import mutated
from stzoo import InputWarning
from stzoo.samplers.kernels.tfr import past
from tests.models.tfr import cases, reference
from tests.support import QUICK, Z, mean_and_error, thorough, z_score

FIVE_YEAR = cases.Case(
    {
        "waits": [6.2, 6.4, 6.5, 6.1, 5.2],
        "gap": [None, 6.7, None, 5.5, 4.9],
        "early": [2.7, 2.2, 1.7, 1.75, 1.8],
        "exact": [5.9, 5.6, 4.8, 4.1, 3.2],
    },
    {"waits": (2, None), "gap": (1, None), "early": (None, 2), "exact": (0, None)},
)
ANNUAL = replace(
    FIVE_YEAR,
    series={
        "waits": [6.4, 6.5, 6.35, 6.2, 6.0],
        "gap": [None, 4.0, None, 3.7, 3.5],
        "early": [2.1, 1.9, 1.75, 1.7, 1.8],
        "exact": [5.9, 5.8, 5.6, 5.5, 5.3],
    },
    phases={"waits": (1, None), "gap": (None, None), "early": (None, 3), "exact": (0, None)},
    first=1973,
    step=1,
)
CASES = {"five-year": FIVE_YEAR, "annual": ANNUAL}
LATENT = ("waits", "gap", "early")
WORLD = {"chi": -1.5, "psi": 0.9, "alpha": [-1, 0.5, 1.5], "delta": 1, "Delta4": 0.5, "delta4": 1.2}
WORLD |= {"a": 0.04, "b": 0.03, "S": 4, "sigma0": 0.25, "c1975": 1.5, "m_tau": -0.2, "s_tau": 0.3}
WORLD |= {"mu": 1.8, "rho": 0.8, "sigma_eps": 0.1, "sigma_mu": 0.3, "sigma_rho": 0.2}


def declared(case):
    """Three estimates a country, in its last four periods."""
    years = case.first + case.step * np.array([1.2, 2.9, 4.4])
    rows = []
    for country in LATENT:
        rates = pd.Series(case.series[country], dtype=float).interpolate().to_numpy()
        errors = np.array([0.45, -0.35, 0.2])
        rows += zip([country] * 3, years, rates[[1, 2, 4]] + errors, strict=True)
    with pytest.warns(InputWarning, match="no estimate for 'exact'"):
        return case.model(observations=pd.DataFrame(rows, columns=["country", "year", "tfr"]))


def in_a_known_world(case):
    return declared(case).with_priors(WORLD | ({"phi": 0.7} if case.step == 1 else {}))


def prior_paths(case, country, size, rng):
    """Rates on (period, draw), and the country's d, simulated step by step from the model."""
    w, (tau, lam), data = WORLD, case.phases[country], case.series[country]
    d, start, end, shares = reference.draw_curves(case, country, w, (size,), rng)
    mu, rho = (
        stats.truncnorm.rvs(-m / s, (top - m) / s, m, s, size, random_state=rng)
        for m, s, top in ((w["mu"], w["sigma_mu"], np.inf), (w["rho"], w["sigma_rho"], 1))
    )
    first = next(t for t, rate in enumerate(data) if rate)
    f, noise = np.full((len(data), size), np.nan), 0.0
    f[first] = rng.normal(data[first], 1, size)
    for t in range(first, len(data) - 1):
        start = f[t] if t == tau else start
        if tau is not None and t < tau:
            f[t + 1] = rng.normal(f[t], w["s_tau"])
        elif lam is not None and t >= lam:
            f[t + 1] = rng.normal(mu + rho * (f[t] - mu), w["sigma_eps"])
        else:
            sd = w["sigma0"] + (f[t] - w["S"]) * np.where(f[t] >= w["S"], -w["a"], w["b"])
            sd = np.maximum(sd, 0.04) * (w["c1975"] if case.first + case.step * t < 1975 else 1)
            mean = 0.7 * noise if case.step == 1 else 0.0
            noise = rng.normal(*((w["m_tau"], w["s_tau"]) if t == tau else (mean, sd)), size)
            f[t + 1] = f[t] - reference.curve(f[t], d, start, end, shares, clip=True) + noise
    return f, d, start > end


@cache
def exact_moments(name):
    """By importance sampling from the prior. In a known world the countries are independent."""
    case, rng, moments = CASES[name], np.random.default_rng(0), {}
    for country, estimates in declared(case).observations.groupby("country"):
        f, d, weight = prior_paths(case, country, 300_000, rng)
        held = np.flatnonzero(~np.isnan(f[:, 0]))
        for year, rate, bias, sd in estimates[["year", "tfr", "bias", "sd"]].to_numpy():
            middles = case.first + case.step * (held + 0.5)
            when = year if case.step == 5 else np.floor(year) + 0.5
            shares = [np.interp(when, middles, unit) for unit in np.eye(len(held))]
            weight = weight * stats.norm.pdf(rate, shares @ f[held] + bias, sd)
        weight /= weight.sum()
        assert 1 / (weight**2).sum() > 5000
        for key, x in [*zip(held, f[held], strict=True), ("d", d)]:
            for power, value in _powers(x, case.series[country], key).items():
                mean = weight @ value
                moments[country, key, power] = mean, np.sqrt(weight**2 @ (value - mean) ** 2)
    return moments


def _powers(x, series, key):
    """Squares are taken near the mean, or they would only repeat it."""
    centre = 0 if key == "d" else pd.Series(series, dtype=float).interpolate()[key]
    return {power: (x - centre) ** power for power in (1, 2)}


def z_scores_against_importance_sampling(name):
    model = in_a_known_world(case := CASES[name])
    idata = model.fit(2000, tune=300, chains=2, **QUICK)
    rates, d, scores = model.estimates(idata)["tfr"], idata["posterior"]["d"], {}
    for (country, key, power), exact in exact_moments(name).items():
        x = d.sel(country=country) if key == "d" else rates.sel(country=country)[..., key]
        scores[country, key, power] = z_score(_powers(x, case.series[country], key)[power], *exact)
    return pd.Series(scores).abs()


@pytest.mark.parametrize("name", ["five-year", *thorough("annual")])
def test_latent_rates_equal_importance_sampling(name):
    scores = z_scores_against_importance_sampling(name)
    assert len(scores) == 2 * (14 + 3)
    assert scores[~(scores < Z)].to_dict() == {}


def without_funnels():
    """The countries' spread is fixed, since NUTS is slow and unreliable where it nears zero."""
    spreads = ("psi", "delta", "delta4", "sigma_mu", "sigma_rho")
    return declared(FIVE_YEAR).with_priors({name: WORLD[name] for name in spreads})


@cache
def by_nuts():
    run = QUICK | {"tune": 500, "chains": 2, "nuts_sampler": "nutpie", "target_accept": 0.9}
    return without_funnels().fit(2000, **run)["posterior"]


def z_scores_against_nuts(**options):
    ours = without_funnels().fit(2000, tune=300, chains=2, **QUICK, **options)["posterior"]
    theirs, scores = by_nuts(), {}
    for name in ("tfr_latent", "U", "d", "chi", "sigma0", "c1975", "m_tau", "s_tau", "sigma_eps"):
        varies = np.atleast_1d(theirs[name].std(("chain", "draw")) > 1e-9)
        centre = theirs[name].mean(("chain", "draw"))
        one, other = (np.atleast_3d(x[name] - centre)[..., varies] for x in (ours, theirs))
        for power in (1, 2):
            scores[name, power] = np.abs(z_score(one**power, *mean_and_error(other**power))).max()
    return pd.Series(scores)


@pytest.mark.thorough
def test_latent_rates_match_nuts_on_the_same_model_unless_a_term_is_dropped(monkeypatch):
    scores = z_scores_against_nuts()
    assert scores[~(scores < Z)].to_dict() == {}

    faulty = mutated(past, {"proposed - current + log_hastings": "proposed - current"})
    monkeypatch.setattr(past, "sweep", faulty.sweep)
    assert z_scores_against_nuts(cores=1)["tfr_latent"].max() > Z
