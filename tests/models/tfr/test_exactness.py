"""The evidence that TFR's samplers draw from its posterior."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import stzoo
from benchmarks.mutants import mutated
from stzoo.fitting.starts import dispersed_starts
from stzoo.samplers.kernels import scalars as scalar_kernel
from stzoo.samplers.kernels.tfr import curves as curves_kernel
from stzoo.samplers.kernels.tfr import decline, decline_density, recovery
from tests.models.tfr import cases, reference
from tests.support import QUICK, Z, table_of, thorough, z_score

CASES = {
    "five-year": cases.FIVE_YEAR,
    "annual": cases.ANNUAL,
    "paper": cases.PAPER,
    "generic": cases.GENERIC,
}


@cache
def exact_moments(name):
    return reference.moments(CASES[name], phase=2) | reference.moments(CASES[name], phase=3)


def z_scores(name, posterior):
    return {
        (quantity, entry, power): abs(
            z_score(cases.draws_of(posterior, quantity, entry) ** power, *exact)
        )
        for (quantity, entry, power), exact in exact_moments(name).items()
    }


@pytest.mark.parametrize("name", ["five-year", *thorough("annual", "paper", "generic")])
def test_posterior_equals_importance_sampling(name):
    scores = z_scores(name, CASES[name].model().fit(1500, chains=2, **QUICK)["posterior"])
    assert len(scores) > 50
    assert {key: z for key, z in scores.items() if not z < Z} == {}


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        (decline, "- log_growth + log_jacobian", "- log_growth"),
        (recovery, "value[SIGMA_EPS]) + log_jacobian", "value[SIGMA_EPS])"),
        (recovery, "math.log(sd) + log_mass", "math.log(sd)"),
    ],
    ids=["Phase II's Jacobian", "Phase III's Jacobian", "the truncation's mass"],
)
@pytest.mark.thorough
def test_the_comparison_fails_when_a_term_is_dropped(monkeypatch, module, old, new):
    monkeypatch.setattr(module, "sweep", mutated(module, {old: new}).sweep)
    posterior = cases.FIVE_YEAR.model().fit(1500, chains=2, cores=1, **QUICK)["posterior"]
    assert max(z_scores("five-year", posterior).values()) > Z


def kernel_log_density(steps, point):
    """All that the kernels' acceptance ratios are made of, up to a constant."""
    falling, recovering = steps
    total = 0.0
    for step in steps:
        scalars = step.scalars.read(point)
        for prior, position in zip(scalars.priors, scalars.position, strict=True):
            total += scalar_kernel.log_prior(prior, position) if prior[0] else 0.0

    scalars = falling.scalars.read(point)
    value, curves = scalars.value, falling.curves_at(point, scalars)
    decline_density.fill_noise(falling.likelihood, value)
    precision = falling.likelihood.noise.precision
    log_sds = -0.5 * np.log(precision[precision > 0]).sum()
    by_country = decline_density.by_column(curves, falling.likelihood).sum() - log_sds
    whole = decline_density.noise_log_likelihood(falling.likelihood, value)
    assert whole == pytest.approx(by_country, rel=1e-10)
    moments = decline_density.contrast_moments(curves)
    total += whole + decline_density.contrast_log_density(moments, curves.shape[1], value)
    # The gammas' level, which that density integrates out.
    precision = value[7:10] ** -2
    level = (curves[2:5].T - value[2:5]) @ precision / precision.sum()
    total += stats.norm.logpdf(level, 0, precision.sum() ** -0.5).sum()

    scalars, recoveries = recovering.scalars.read(point), recovering.recoveries
    own = recoveries.own_at(point, scalars)
    total += recovery.log_likelihood(own, recoveries.sums, scalars.value[recovery.SIGMA_EPS])
    if recoveries.hierarchical:
        total += sum(recovery.world_log_density(own, row, scalars.value) for row in (0, 1))
        total += np.log([own[0], own[1], 1 - own[1]]).sum()  # PyMC's transforms
    return total


@pytest.mark.parametrize("name", ["five-year", *thorough("annual", "paper")])
def test_kernel_density_differs_from_the_models_by_a_constant(name):
    model = CASES[name].model()
    pm_model = model.build()
    steps = model.steps(pm_model)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        points = dispersed_starts(pm_model, 6, np.random.default_rng(0))
        model_side = np.array([*map(pm_model.compile_logp(), points)])
    kernel_side = np.array([kernel_log_density(steps, point) for point in points])
    assert np.ptp(model_side) > 5
    assert np.ptp(model_side - kernel_side) < 1e-6


def prior_z_scores(countries=100, **options):
    """With many countries, a fault that ties them together shows in the world's parameters."""
    model = stzoo.TFR(stzoo.TFR.simulate(countries, random_seed=0)[0])
    posterior = model.fit(2000, chains=2, prior_only=True, **QUICK, **options)["posterior"]

    def sd_cdf(rate):
        return lambda x: np.exp(-rate / x**2)

    cdfs = {
        "chi": stats.norm(-1.5, 0.6).cdf,
        "alpha": stats.norm([-1, 0.5, 1.5], 1).cdf,
        "Delta4": stats.norm(0.3, 0.8).cdf,
        "m_tau": stats.norm(-0.25, 0.4).cdf,
        **{"psi": sd_cdf(0.36), "delta": sd_cdf(1), "delta4": sd_cdf(0.64), "s_tau": sd_cdf(0.16)},
    }
    bounds = {"a": (0, 0.2), "b": (0, 0.2), "S": (3.5, 6.5), "sigma0": (0.01, 0.6), "mu": (0, 2.1)}
    bounds |= {"c1975": (0.8, 2), "U_early": (5.5, 8.8), "rho": (0, 1), "sigma_eps": (1e-5, 0.5)}
    bounds |= {"sigma_mu": (1e-5, 0.318), "sigma_rho": (1e-5, 0.289)}
    cdfs |= {name: stats.uniform(low, high - low).cdf for name, (low, high) in bounds.items()}
    uniforms = {name: cdf(posterior[name].to_numpy()) for name, cdf in cdfs.items()}
    for own, mean, sd in (("d_logit", "chi", "psi"), ("gamma", "alpha", "delta")):
        standard = (posterior[own] - posterior[mean]) / posterior[sd]
        uniforms[own] = stats.norm.cdf(standard.isel(country=0))
        uniforms[f"mean of {own}"] = stats.norm.cdf(standard.mean("country") * np.sqrt(countries))
    return {
        name: np.abs([z_score(uniform, 1 / 2), z_score((uniform - 1 / 2) ** 2, 1 / 12)]).max()
        for name, uniform in uniforms.items()
    }


@pytest.mark.thorough
def test_default_priors_are_recovered_with_the_likelihood_off():
    assert {name: z for name, z in prior_z_scores().items() if not z < Z} == {}


@pytest.mark.thorough
def test_recovery_of_the_prior_fails_when_countries_share_the_sign_of_a_jump(monkeypatch):
    mutated(curves_kernel, {"fraction if rng.random() < 0.5 else -fraction": "fraction"})
    faulty = mutated(decline, {".curves import": ".curves_mutant import"})
    monkeypatch.setattr(decline, "sweep", faulty.sweep)
    assert max(prior_z_scores(cores=1).values()) > Z


@pytest.mark.thorough
def test_a_new_country_has_its_posterior_given_the_world():
    """With the world fixed, no feedback is lost, so being in the fit must make no difference."""
    case = cases.FIVE_YEAR
    world = {"chi": -1.5, "psi": 0.9, "alpha": [-1, 0.5, 1.5], "delta": 1, "Delta4": 0.5}
    world |= {"delta4": 1.2, "a": 0.03, "b": 0.03, "S": 4, "sigma0": 0.15, "c1975": 1.5}
    world |= {"m_tau": -0.2, "s_tau": 0.3, "mu": 1.8, "rho": 0.8, "sigma_eps": 0.08}
    world |= {"sigma_mu": 0.3, "sigma_rho": 0.2}
    inside = case.model().with_priors(world).fit(1000, chains=2, **QUICK)["posterior"]
    apart = case.model(aggregates=["falls", "early"]).with_priors(world)
    outside = apart.country_parameters(apart.fit(1000, chains=2, **QUICK), random_seed=0)
    checks = [("d", "falls"), ("Delta_1", "falls"), ("Delta_4", "early"), ("d", "early")]
    for name, country in [*checks, ("U", "early"), ("mu_c", "early"), ("rho_c", "early")]:
        for power in (1, 2):
            one, other = (
                cases.draws_of(side, name, country) ** power for side in (inside, outside)
            )
            assert abs(z_score(one - other, 0)) < Z, (name, country, power)


@pytest.mark.thorough
def test_plain_pm_sample_with_the_models_steps_gives_a_whole_result():
    model = stzoo.TFR(table_of(cases.FIVE_YEAR.series), priors="paper")
    with model.build() as pm_model:
        idata = pm.sample(20, tune=20, chains=2, cores=1, step=model.steps(pm_model), **QUICK)
    assert stzoo.model_of(idata) == model
    assert np.isfinite(model.forecast(idata, 2)["tfr"]).all()
    assert float(idata["posterior"]["sigma0"].std()) > 0
