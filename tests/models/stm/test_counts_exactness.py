"""The evidence that the samplers for counts are right, however poor their stand-in."""

import numpy as np
import pytensor
import pytest
from scipy import stats

from benchmarks.mutants import mutated
from stzoo.fitting.starts import dispersed_starts
from stzoo.models.registry import records_of
from stzoo.models.stm import counts, series
from stzoo.models.stm.parameters import LATENT
from stzoo.samplers.evaluation import uncompiled
from stzoo.samplers.kernels.stm.counts import moves, whitening
from stzoo.samplers.kernels.stm.counts.stand_in import stand_in_at
from tests.models.stm import counts_reference
from tests.models.stm.counts_reference import IS_PAST, Counts
from tests.models.stm.forms_reference import Form
from tests.support import QUICK, Z, brief, mean_and_error, thorough, z_score

RUN = QUICK | {"draws": 1000, "tune": 110, "chains": 2, "cores": 1}
MAIN = [Counts(family, x) for family in ("poisson", "binomial") for x in ("car", "leroux")]
DAMPED = Counts("binomial", "leroux", Form("damped", True))
NOISELESS = Counts(
    "poisson", "car", Form("random_walk", True, structure="additive"), has_noise=False
)
FORMS = [
    Counts("poisson", "leroux", Form("none", structure="from_zero"), has_noise=False),
    Counts("binomial", "car", Form(by_stratum=True, structure="from_zero")),
    Counts("poisson", "leroux", Form("none"), has_noise=False),
    DAMPED,
    NOISELESS,
    Counts("binomial", "car", Form(by_stratum=True, structure="random_walk")),
    Counts("poisson", "leroux", Form(structure="spatial")),
    Counts("poisson", "car", Form(structure="temporal")),
    Counts("binomial", "car", Form(by_stratum=True, structure="none")),
    Counts("poisson", "car", Form(structure="none")),
    Counts("poisson", "car", Form(structure="additive")),
]
REGIONAL = [
    Counts("poisson", "car", Form(structure="regional")),
    Counts("binomial", "leroux", Form(structure="regional")),
    Counts("binomial", "car", Form("random_walk", True, structure="regional")),
]


def z_scores(case):
    posterior = case.model().fit(**RUN)["posterior"]
    names = [*case.scalars, *case.form.coefficients, *case.form.paths, case.predictor]
    draws = np.concatenate([posterior[x].to_numpy().reshape(2, RUN["draws"], -1) for x in names], 2)
    means, errors = counts_reference.moments(case)
    scores = []
    for p in (0, 1):
        powers = draws ** (p + 1)
        mean, error = mean_and_error(powers)
        # At the true spread, since a run that misses a long tail also understates its own error.
        error *= np.sqrt(means[2 * p + 1] - means[p] ** 2) / powers.std(axis=(0, 1))
        scores.append((mean - means[p]) / np.hypot(error, errors[p]))
    return np.abs(scores)


def spoilt(pseudo):
    """With parabolas that are off centre, and up to three times too flat or too sharp."""
    rng, size = np.random.default_rng(0), len(pseudo.centre)
    return pseudo._replace(
        centre=pseudo.centre + rng.normal(0.7, 0.3, size),
        weight=pseudo.weight * 3 ** rng.uniform(-1, 1, size),
        anchor=rng.normal(size=size),
        fields=rng.normal(size=pseudo.fields.shape),
    )


@pytest.fixture
def bad_stand_in(monkeypatch):
    first_guess = series.Series.first_guess
    monkeypatch.setattr(series.Series, "first_guess", lambda self: spoilt(first_guess(self)))
    monkeypatch.setattr(counts, "following", lambda pseudo, latest, share: pseudo)


@pytest.mark.parametrize(
    "case",
    [
        *brief(MAIN, MAIN[0], MAIN[3]),
        *thorough(*FORMS[:6], *REGIONAL, Counts(form=Form(swap="not conjugate"))),
    ],
    ids=str,
)
def test_the_posterior_equals_importance_sampling(case):
    assert z_scores(case).max() < Z


@pytest.mark.parametrize("case", brief(MAIN, MAIN[0], MAIN[3]), ids=str)
def test_so_it_does_with_a_bad_stand_in(case, bad_stand_in):
    assert z_scores(case).max() < Z


@pytest.mark.thorough
def test_the_comparison_fails_when_the_remainder_is_dropped(monkeypatch, request):
    faults = {
        "return remainder(counts, pseudo, stand_in, place(fields, stand_in, u))": "return 0.0",
        "after, remainder(counts, pseudo, stand_in, placed)": "after, 0.0",
        "gradient(counts, pseudo, fields, stand_in, placed)": "np.zeros(u.size)",
    }
    monkeypatch.setattr(moves, "sweep", mutated(moves, faults).sweep)
    assert z_scores(MAIN[0]).max() > Z
    request.getfixturevalue("bad_stand_in")
    assert z_scores(MAIN[3]).max() > Z


@pytest.mark.parametrize("case", [MAIN[0], *FORMS], ids=str)
def test_the_density_that_the_moves_accept_on_is_the_models_own(case):
    """The latent variables are linear in u, so their Jacobian follows from unit vectors."""
    model, rng = case.model(), np.random.default_rng(0)
    pm_model = model.build()
    (step,) = model.steps(pm_model)
    panel, pseudo = step.series, spoilt(step.pseudo)
    latent_rvs = [rv for rv in pm_model.free_RVs if rv.name not in case.scalars]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        points = dispersed_starts(pm_model, 3, rng)
        logp = pm_model.compile_logp(latent_rvs + pm_model.observed_RVs)
    differences = []
    for point in points:
        centres, value = panel.regression.centres(point), step.scalars.read(point).value
        stand_in = stand_in_at(panel.fields, panel.design(point, centres), pseudo, value)

        def state(u, point=point, centres=centres, stand_in=stand_in):
            latent, placed = panel.read(point, centres), dict(point)
            whitening.write_latent(panel.fields, pseudo, stand_in, u, latent)
            panel.write(latent, centres, placed)
            return np.concatenate([placed[rv.name].ravel() for rv in latent_rvs])

        u = whitening.whiten(panel.fields, pseudo, stand_in, panel.read(point, centres), rng)
        given = np.concatenate([point[rv.name].ravel() for rv in latent_rvs])
        np.testing.assert_allclose(state(u), given, atol=1e-8)
        jacobian = np.transpose([state(u + unit) - given for unit in np.eye(len(u))])
        used = np.linalg.pinv(jacobian) @ jacobian @ u  # some entries of u have no effect
        found = moves.remainder_at(panel.counts, pseudo, panel.fields, stand_in, u)
        found += stand_in.log_evidence - used @ used / 2
        differences.append(found - logp(point) - np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2)
    assert np.ptp(differences) < 1e-6


@pytest.mark.thorough
def test_the_dynamics_follow_the_remainders_gradient():
    """A wrong one would leave the sampler exact, but slow."""
    model, rng = DAMPED.model(), np.random.default_rng(0)
    (step,) = model.steps(pm_model := model.build())
    panel, pseudo = step.series, spoilt(step.pseudo)
    with uncompiled():
        (point,) = dispersed_starts(pm_model, 1, rng)
    centres, value = panel.regression.centres(point), step.scalars.read(point).value
    stand_in = stand_in_at(panel.fields, panel.design(point, centres), pseudo, value)
    given = panel.counts, pseudo, panel.fields, stand_in
    u = rng.normal(size=stand_in.mean.size + pseudo.centre.size)
    changes = [
        moves.remainder_at(*given, u + shift) - moves.remainder_at(*given, u - shift)
        for shift in 1e-5 * np.eye(len(u))
    ]
    found = whitening.gradient(*given, whitening.place(panel.fields, stand_in, u))
    np.testing.assert_allclose(found, np.array(changes) / 2e-5, atol=1e-5)


def test_the_prior_is_recovered_with_the_likelihood_off():
    case = DAMPED
    posterior = case.model().fit(prior_only=True, **RUN | {"draws": 500})["posterior"]
    uniforms = {name: prior.cdf(posterior[name]) for name, (_, prior) in case.priors.items()}
    variance = posterior["tau2_stratum"] / (1 - posterior["rho_stratum"])
    uniforms["delta"] = stats.norm.cdf(posterior["delta"].sel(region="island") / np.sqrt(variance))
    for name, x in uniforms.items():
        assert np.abs([z_score(x, 1 / 2), z_score((x - 0.5) ** 2, 1 / 12)]).max() < Z, name


def test_without_noise_dic4_draws_the_coefficients_given_the_paths():
    case, rng = NOISELESS, np.random.default_rng(0)
    model = case.model()
    steps = records_of(model).complete_likelihood.steps(pm_model := model.build())
    with uncompiled():
        point = start = dispersed_starts(pm_model, 1, rng)[0]
    draws = []
    for step in steps:
        step.rng = rng
    for turn in range(1100):
        for step in steps:
            step.tune = turn < 100
            point = step.step(point)[0]
        draws.append(np.append(point["mu"], point["effect"]))
    for name in set(LATENT) & set(point):
        np.testing.assert_array_equal(point[name], start[name])

    paths = start["level"], start["u"] + start["v"][:, None], start["delta"]
    priors = [case.priors[name][1] for name in ("mu", "mu", "effect")]
    proposed = np.transpose([prior.rvs(200_000, random_state=rng) for prior in priors])
    loadings = case.form.loadings()[:, case.form.is_in_a_fit()] * IS_PAST[:, None]
    offset = loadings[:, 3:] @ np.concatenate([x.ravel() for x in paths])
    log_weights = case.log_likelihood(proposed @ loadings[:, :3].T + offset)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ proposed
    error = np.sqrt(weights**2 @ (proposed - mean) ** 2)
    assert np.abs(z_score(np.array([draws[100:]]), mean, error)).max() < Z
