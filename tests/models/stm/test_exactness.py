"""The evidence that STM's sampler, density and predictions are right."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import stzoo
from benchmarks.mutants import mutated
from stzoo.fitting.starts import dispersed_starts
from stzoo.models.registry import records_of
from stzoo.samplers.kernels import scalars as scalar_kernel
from stzoo.samplers.kernels.stm import collapsed, mixed
from stzoo.samplers.kernels.stm import field as field_kernel
from tests.models.stm import reference
from tests.models.stm.counts_reference import Counts
from tests.models.stm.forms_reference import Form
from tests.models.stm.reference import AHEAD, CELLS, USED, T
from tests.support import QUICK, Z, thorough, z_score

RUN = QUICK | {"draws": 1500, "chains": 2, "cores": 1}


def z_scores(structure, swap=None):
    """Of the posterior, and of predictions and forecasts."""
    model = reference.model(structure, swap)
    idata = model.fit(**RUN)
    posterior = idata["posterior"]
    names = ["sigma2", *USED[structure], "mu", "beta", "effect"]
    parts = [posterior[name].to_numpy() for name in names]
    parts.append(
        posterior["alpha"].to_numpy() if structure != "none" else np.zeros((2, 1500, T * 5))
    )
    past = model.predict(idata, random_seed=0)["eta"]
    later = model.forecast(idata, AHEAD, data=CELLS, random_seed=1)["eta"]
    cells = np.concatenate([past, later], axis=3)
    draws = np.concatenate([part.reshape(2, 1500, -1) for part in [*parts, cells]], axis=2)
    varies = draws.std(axis=(0, 1)) > 0
    assert varies.sum() > 25
    means, errors = (x[:, varies] for x in reference.moments(structure, swap))
    return np.abs([z_score(draws[..., varies] ** (p + 1), means[p], errors[p]) for p in (0, 1)])


@pytest.mark.parametrize(
    "case",
    [
        *thorough(*((name,) for name in USED if name not in ("full", "additive"))),
        *thorough(("full", "not conjugate")),
        ("additive",),
        ("full", "flat"),
    ],
    ids=str,
)
def test_posterior_and_predictions_equal_the_dense_computation(case):
    assert z_scores(*case).max() < Z


@pytest.mark.thorough
def test_the_comparison_fails_when_a_hastings_term_is_dropped(monkeypatch):
    mutated(scalar_kernel, {"step, 1.0) + log_hastings": "step, 1.0)"})
    faulty = mutated(mixed, {"..scalars import": "..scalars_mutant import"})
    monkeypatch.setattr(mixed, "sweep", faulty.sweep)
    assert z_scores("full", "flat").max() > Z


@pytest.mark.parametrize("structure", USED)
def test_the_models_density_is_the_dense_normal_and_the_kernels_agree(structure):
    model = reference.model(structure)
    pm_model = model.build()
    step = model.steps(pm_model)[0]
    latent = records_of(model).complete_likelihood.latent
    names = [*model.priors, *(rv.name for rv in pm_model.free_RVs if rv.name in latent)]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        points = dispersed_starts(pm_model, 4, np.random.default_rng(0))
        natural = pm_model.replace_rvs_by_values([pm_model[name] for name in names])
        outputs = [pm_model.logp(jacobian=False), *natural]
        evaluate = pm_model.compile_fn(outputs, inputs=pm_model.value_vars)
    differences = []
    for point in points:
        found, *values = evaluate(point)
        p = dict(zip(names, values, strict=True))
        priors = reference.priors_of(structure, None)
        expected = sum(
            distribution.logpdf(p[name]).sum() for name, (_, distribution) in priors.items()
        )
        field, alpha = 0.0, p.get("alpha", np.zeros((T, 5)))
        if structure == "additive":
            alpha = p["u"] + p["v"][:, None]
            over_space = reference.field_covariance("spatial", p, 1)
            over_time = p["tau2_time"] * p["phi"] ** abs(np.subtract.outer(range(T), range(T)))
            field = stats.multivariate_normal.logpdf(p["u"], cov=over_space)
            expected += stats.multivariate_normal.logpdf(p["v"], cov=over_time)
        elif structure != "none":
            covariance = reference.field_covariance(structure, p, T)
            field = stats.multivariate_normal.logpdf(alpha.ravel(), cov=covariance)
        state = np.r_[p["mu"], p["beta"], p["effect"], alpha.ravel(), np.zeros(5 * AHEAD)]
        noise = stats.norm.logpdf(CELLS["value"], reference.LOADINGS @ state, np.sqrt(p["sigma2"]))
        assert found == pytest.approx(expected + field + noise[reference.OBSERVED].sum(), rel=1e-7)

        rows = step.field_at(point)[0][: 1 if structure == "additive" else T]
        value = step.scalars.read(point).value
        differences.append(field - field_kernel.log_density(step.field, value, rows))
        # With the likelihood off, integrating everything out must leave nothing of the scalars.
        off = step.regression._replace(
            weight=0.0, prior_precision=step.regression.prior_precision * 0
        )
        off.prior_precision[:5] = 1.0
        response = collapsed.summarise(step.response, off)
        assert collapsed.integrate(
            step.field, off, response, value
        ).log_likelihood == pytest.approx(0, abs=1e-8)
    assert np.ptp(differences) < 1e-8


def test_the_prior_is_recovered_with_the_likelihood_off():
    posterior = reference.model("full").fit(prior_only=True, **RUN)["posterior"]
    uniforms = {
        name: distribution.cdf(posterior[name])
        for name, (_, distribution) in reference.priors_of("full", None).items()
    }
    island = posterior["alpha"].sel(region="island") / np.sqrt(posterior["tau2"])
    for name, uniform in (uniforms | {"alpha": stats.norm.cdf(island)}).items():
        assert np.abs([z_score(uniform, 1 / 2), z_score((uniform - 0.5) ** 2, 1 / 12)]).max() < Z, (
            name
        )


@pytest.mark.parametrize("structure", ["additive", "regional"])
def test_pymc_can_draw_from_the_model(structure):
    fixed = {"rho": 0.7, "phi": 0.6} | dict.fromkeys(set(USED[structure]) - {"rho", "phi"}, 0.5)
    alpha = reference.model(structure).with_priors(fixed).build()["alpha"]
    draws = pm.draw(alpha, 1000, random_seed=0, mode="FAST_COMPILE").reshape(2, 500, -1)
    p = fixed | ({"phi": np.full(5, 0.6)} if structure == "regional" else {})
    expected = reference.field_covariance(structure, p, T)[0]
    assert np.abs(z_score(draws * draws[..., :1], expected)).max() < Z


@pytest.mark.thorough
def test_one_seed_gives_the_same_draws_under_spawn_and_after_storage(tmp_path):
    model, short = Counts(form=Form(structure="additive")).model(), RUN | {"draws": 10, "tune": 60}
    serial, spawned = model.fit(**short), model.fit(**short | {"cores": 2, "mp_ctx": "spawn"})
    stzoo.save(spawned, tmp_path / "fit.nc")
    loaded = stzoo.load(tmp_path / "fit.nc")
    assert stzoo.model_of(loaded) == model
    forecasts = [model.forecast(fit, 1, data=CELLS, random_seed=1) for fit in (serial, loaded)]
    xr.testing.assert_equal(*forecasts)
