"""The evidence that `trend`, `by_stratum` and `sampling_error` are computed and sampled rightly."""

import networkx as nx
import numpy as np
import pytensor
import pytest
from scipy import stats

from benchmarks.mutants import mutated
from stzoo import STM
from stzoo.fitting.starts import dispersed_starts
from stzoo.models.registry import records_of
from stzoo.models.stm import weighted
from stzoo.models.stm.gaussian import Regression, fields_of
from stzoo.samplers import blocks, surrogate
from stzoo.samplers.kernels.stm.gaussian import choice, coefficients, marginal
from stzoo.samplers.kernels.stm.gaussian.fields import OneByOne, Rotation, SharedField
from tests.models.stm import forms_reference
from tests.models.stm.forms_reference import CELLS, Form
from tests.models.stm.reference import AHEAD, OBSERVED, USED, G, T
from tests.support import QUICK, Z, thorough, z_score

ALONE = [*map(Form, ("none", "random_walk", "damped")), Form(by_stratum=True)]
ALONE.append(Form(sampling_error=True))
FULL = Form("damped", True, True)
FORMS = [*ALONE, *(FULL._replace(structure=name) for name in USED)]
FORMS += [Form("damped", False, True, name) for name in USED]
RUN = QUICK | {"draws": 1000, "tune": 80, "chains": 2, "cores": 1}

_GRID = (G, T + AHEAD, 5)
_IS_PAST = (CELLS["year"] <= 2000 + T).to_numpy()


def panel(noise):
    """The cells and which are observed, with noise that differs by more or by less."""
    errors, observed = CELLS["se"].to_numpy().reshape(_GRID), OBSERVED.reshape(_GRID)
    shared = {"by cell": np.s_[:], "by time and region": np.s_[:1], "by region": np.s_[:1, 2:3]}[
        noise
    ]
    errors, observed = (np.broadcast_to(x[shared], _GRID).ravel() for x in (errors, observed))
    return CELLS.assign(se=errors), observed & _IS_PAST


@pytest.mark.parametrize("noise", ["by cell", "by time and region", "by region"])
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_the_marginal_likelihood_and_the_draws_are_the_dense_ones(form, noise, monkeypatch):
    """A draw is linear in its normal values, so its mean and covariance are known exactly."""
    cells, observed = panel(noise)
    model = form.model(cells, observed)
    pm_model, layout = model.build(), model._layout
    regression = Regression(layout, pm_model, paths=True)
    point = {name: np.zeros(count) for name, count in form.coefficients.items()}
    centres = regression.centres(point)
    variances = np.where(layout.observed, layout.sampling_variance, np.inf)
    shape = *fields_of(layout), layout.shape, regression.count
    elimination, given = choice.choose_elimination(shape, variances)
    unequal = OneByOne if form.by_stratum else SharedField
    assert given is variances
    assert type(elimination) is (unequal if noise == "by cell" else Rotation)
    columns = regression.columns(np.nan_to_num(layout.eta), centres)
    observations = marginal.Observations(columns, variances.reshape(G, -1))
    p = form.draw_scalars(np.random.default_rng(0))
    values = dict.fromkeys(weighted._SCALARS, 0.0) | p
    prior = regression.precisions(regression.constant_precisions(centres), values)
    expected, mean, covariance = form.given_scalars(p, cells, observed)
    kept = form.is_in_a_fit()

    def drawn(posterior, shocks):
        drawn = marginal.draw(
            elimination, posterior, lambda x: np.fromiter(shocks, float, np.prod(x)).reshape(x)
        )
        regression.write(drawn.own, drawn.common, centres, point)
        found = point | {
            "alpha": drawn.alpha + point.get("v", np.zeros(T))[:, None],
            "delta": drawn.delta,
        }
        return np.concatenate([found[name].ravel() for name in [*form.coefficients, *form.paths]])

    for is_small in (True, False):  # the coefficients at once, or stratum by stratum
        monkeypatch.setattr(coefficients.Information, "is_small", is_small)
        posterior = marginal.integrate(elimination, observations, prior, values)
        assert posterior.log_likelihood == pytest.approx(expected, abs=1e-8)
        centre, *others = (drawn(posterior, iter(x)) for x in np.eye(130, 129, -1))
        np.testing.assert_allclose(centre, mean[kept], atol=1e-7)
        root = np.array(others) - centre
        np.testing.assert_allclose(root.T @ root, covariance[kept][:, kept], atol=1e-7)


@pytest.mark.parametrize("times", [6, 7])
@pytest.mark.parametrize("sampling_error", [False, "standard_error"])
def test_the_marginal_likelihood_is_the_dense_one_with_many_strata(times, sampling_error):
    """With two strata, the number of contrasts and several other factors would be 1."""
    strata, form = 5, {"trend": "damped", "by_stratum": True}
    table, graph, truth = STM.simulate(6, times, strata, **form, sampling_error=True, random_seed=0)
    priors = {"mu": "Normal(mu=12, sigma=2)"}
    model = STM(table, graph, value="value", sampling_error=sampling_error, priors=priors, **form)
    p = {name: truth[name].item() for name in model.priors if name != "mu"}
    pm_model = (model := model.with_priors(p)).build()
    (step,) = model.steps(pm_model)
    step.step(pm_model.initial_point())

    weights, lags = (
        nx.to_numpy_array(graph, sorted(graph)),
        abs(np.arange(times)[:, None] - range(times)),
    )

    def field(own):
        space = np.linalg.inv(np.diag(weights.sum(axis=1)) - p[f"rho{own}"] * weights)
        return p[f"tau2{own}"] * np.kron(p[f"phi{own}"] ** lags, space)

    level = forms_reference.path_covariance("level", "full", p, times)[:times, :times]
    covariance = np.kron(np.eye(strata), field("_stratum") + np.kron(4 + level, np.ones((6, 6))))
    covariance += np.kron(np.ones((strata, strata)), field(""))
    covariance += np.diag(p["sigma2"] + bool(sampling_error) * table["standard_error"] ** 2)
    expected = stats.multivariate_normal.logpdf(table["value"] - 12, cov=covariance)
    assert step._kept["posterior"].log_likelihood == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("form", [*ALONE, FULL, FULL._replace(structure="regional")], ids=str)
def test_the_models_density_is_the_dense_normal(form):
    model = form.model()
    pm_model, names = model.build(), [*form.priors, *form.paths]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        points = dispersed_starts(pm_model, 2, np.random.default_rng(0))
        natural = pm_model.replace_rvs_by_values([pm_model[name] for name in names])
        evaluate = pm_model.compile_fn(
            [pm_model.logp(jacobian=False), *natural], inputs=pm_model.value_vars
        )
    for point in points:
        found, *values = evaluate(point)
        p = dict(zip(names, values, strict=True))
        expected = sum(prior.logpdf(p[name]).sum() for name, (_, prior) in form.priors.items())
        for name in form.paths:
            covariance = forms_reference.path_covariance(name, form.structure, p, T)
            expected += stats.multivariate_normal.logpdf(p[name].ravel(), cov=covariance)
        state = np.concatenate([p[name].ravel() for name in [*form.coefficients, *form.paths]])
        means = form.loadings()[:, form.is_in_a_fit()] @ state
        expected += stats.norm.logpdf(CELLS["value"], means, np.sqrt(form.noise(p)))[OBSERVED].sum()
        assert found == pytest.approx(expected, rel=1e-7)


def z_scores(form, **settings):
    """Of the posterior, and of predictions and forecasts."""
    model = form.model()
    idata = model.fit(**RUN | settings)
    parts = [idata["posterior"][name] for name in [*form.scalars, *form.coefficients, *form.paths]]
    past = model.predict(idata, random_seed=0)["eta"]
    later = model.forecast(idata, AHEAD, data=CELLS, random_seed=1)["eta"]
    parts.append(np.concatenate([past, later], axis=3))
    draws = np.concatenate([np.reshape(np.array(x), (*x.shape[:2], -1)) for x in parts], axis=2)
    means, errors = forms_reference.moments(form)
    return np.abs([z_score(draws ** (p + 1), means[p], errors[p]) for p in (0, 1)])


@pytest.mark.parametrize(
    "form",
    [
        FULL._replace(swap="flat"),
        *thorough(*ALONE, Form("random_walk", True, True, "additive", "not conjugate")),
    ],
    ids=str,
)
def test_posterior_predictions_and_forecasts_equal_the_dense_computation(form):
    assert z_scores(form).max() < Z


@pytest.fixture
def evened(monkeypatch):
    """As on a large panel."""
    monkeypatch.setattr(choice, "_FEW_CELLS", 0)
    monkeypatch.setattr(choice, "_MILD", 1)


@pytest.mark.thorough
def test_so_do_those_with_the_noise_evened_out(evened):
    model = FULL.model()
    (step,) = model.steps(model.build())
    assert (step.evened < step.variances).mean() > 0.5
    assert z_scores(FULL._replace(swap="flat")).max() < Z


@pytest.mark.thorough
def test_the_comparison_fails_when_the_hastings_term_is_dropped(monkeypatch):
    faulty = mutated(surrogate, {"old - new + math.log(forward / backward)": "0.0"})
    monkeypatch.setattr(blocks, "Surrogate", faulty.Surrogate)
    assert z_scores(FULL._replace(swap="flat"), draws=300).max() > Z


@pytest.mark.thorough
def test_the_prior_is_recovered_with_the_likelihood_off():
    posterior = FULL.model().fit(prior_only=True, **RUN | {"draws": 500})["posterior"]
    uniforms = {name: prior.cdf(posterior[name]) for name, (_, prior) in FULL.priors.items()}
    island = posterior["delta"].sel(region="island") / np.sqrt(posterior["tau2_stratum"])
    for name, x in (uniforms | {"delta": stats.norm.cdf(island)}).items():
        assert np.abs([z_score(x, 1 / 2), z_score((x - 0.5) ** 2, 1 / 12)]).max() < Z, name


@pytest.mark.parametrize("structure", ["additive", "regional"])
def test_the_factors_that_dic4_moves_on_are_the_models_own(structure):
    """Between points that differ only in their scalars, with the coefficients fixed."""
    form = FULL._replace(structure=structure)
    model = form.model().with_priors({"mu": 1.0, "effect": 0.2})
    pm_model = model.build()
    (step,) = records_of(model).complete_likelihood.steps(pm_model)
    latent = [rv for rv in pm_model.free_RVs if rv.name not in form.scalars]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        points = dispersed_starts(pm_model, 3, np.random.default_rng(0))
        complete = pm_model.compile_logp(latent + pm_model.observed_RVs)
    paths, differences = {rv.name: points[0][rv.name] for rv in latent}, []
    for point in (point | paths for point in points):
        values = step.values(step.scalars.read(point).value)
        found = sum(factor(values) for factor in step.given(point)[0].values())
        differences.append(found - complete(point))
    assert np.ptp(differences) < 1e-7
