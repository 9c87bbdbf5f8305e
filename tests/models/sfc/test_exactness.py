"""SFC's sampler against enumeration, its own density, its prior and simulated truths."""

from itertools import permutations

import networkx as nx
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
from stzoo.models.sfc.haar import haar
from stzoo.samplers import ClusterJump, cluster_jump
from stzoo.samplers.kernels.sfc import centres, tempered_centres, wavelets
from tests.models.sfc import reference
from tests.support import QUICK, Z, brief, mean_and_error, partition_z_scores, z_score

# Degrees differ, and there are ties, so that shift's and switch's faults would show.
EDGES = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (3, 4), (4, 5)]
SNR, INCLUSION = [[4.0, 2.0, 1.0], [1.5, 0.7, 3.0]], [[0.6, 0.3], [0.4, 0.7]]
NOISE = {
    "conjugate": (Prior("InverseGamma", alpha=3, beta=2), lambda s: -3 * np.log(s) - 2 / s),
    "jeffreys": ("jeffreys", np.zeros_like),
    "slice": (Prior("Weibull", alpha=2, beta=1), lambda s: 2 * np.log(s) - s**2),
}
CASES = {
    "plain": {},
    "min_size": {"edges": [*EDGES, (5, 6), (6, 7), (2, 7)], "min_size": 2, "noise": "jeffreys"},
    "covariate": {"times": 3, "covariate": True},
    "island": {"regions": 7, "most": 4, "noise": "slice"},
    "gaps": {"gaps": True},
    "coordinates": {"places": [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (3, 2)], "times": 3},
}


def half_student(x):
    return 2 * stats.t(4, scale=2).cdf(x) - 1


def case(edges=EDGES, regions=None, times=4, min_size=1, most=None, noise="conjugate", **special):
    """A model, and its exact posterior."""
    graph = nx.empty_graph(regions or np.max(edges) + 1)
    graph.add_edges_from(edges)
    rng, shape = np.random.default_rng(0), (len(graph), times)
    x = np.stack([np.ones(shape), rng.normal(0.7, 1, shape)][: 1 + ("covariate" in special)], -1)
    y = rng.normal(np.outer(np.arange(len(graph)) > 2, np.linspace(0.3, 1.5, times)), 0.8)
    if "gaps" in special:
        y[0, 1] = y[3, :2] = y[5] = np.nan
    distance = reference.borders_crossed(graph)
    if "places" in special:
        distance = cdist(special["places"], special["places"])
        graph = pd.DataFrame(special["places"], columns=["x", "y"]).assign(region=range(len(y)))
    rows = [(s, t, y[s, t], x[s, t, -1]) for s, t in np.ndindex(shape)]
    snr, inclusion = SNR[: x.shape[2]], INCLUSION[: x.shape[2]]
    model = stzoo.SFC(
        pd.DataFrame(rows, columns=["region", "year", "value", "z"]),
        graph,
        covariates=["z"] * ("covariate" in special),
        min_size=min_size,
        max_clusters=most,
        priors={"sigma2": NOISE[noise][0], "snr": np.ravel(snr), "inclusion": np.ravel(inclusion)},
    )
    return model, reference.posterior(
        y, x, distance, snr, inclusion, NOISE[noise][1], min_size, most
    )


def errors(model, exact, draws=1500):
    posterior = model.fit(draws, tune=50, chains=2, cores=1, **QUICK)["posterior"]
    shares, means = exact
    others = [z_score(posterior[name], mean).ravel() for name, mean in means.items()]
    return abs(partition_z_scores(posterior["cluster"], shares)), abs(np.concatenate(others))


@pytest.mark.parametrize("name", brief(CASES, "plain", "covariate", "gaps"))
def test_the_posterior_equals_enumeration(name):
    of_partitions, of_means = errors(*case(**CASES[name]))
    assert of_partitions.max() < Z
    assert of_means.max() < Z


def centre_errors(model):
    """Of one cluster, whose centre only shifts, and is equally likely to be any region."""
    centre = model.fit(1500, tune=50, chains=2, cores=1, **QUICK)["posterior"]["centres"]
    return abs(z_score(centre.to_numpy() == np.arange(6), 1 / 6))


def test_a_lone_centre_is_uniform():
    assert centre_errors(case(most=1)[0]).max() < Z


@pytest.mark.thorough
def test_the_comparisons_fail_when_a_term_is_dropped(monkeypatch):
    """One mutant has both faults. Among many clusters, the exact moves would hide that of shift."""
    faults = {
        "log_ratio = math.log(degree": "log_ratio = (slots.size > 1) * math.log(degree",
        "log_ratio = log_odds": "log_ratio = 0.0",
    }
    driver = mutated(tempered_centres, {})
    driver.centres = mutated(centres, faults)
    lone, (model, exact) = case(most=1)[0], case()
    monkeypatch.setattr(cluster_jump, "sweep", driver.sweep)
    assert centre_errors(lone).max() > Z
    assert errors(model, exact)[0].max() > Z


def test_the_density_of_the_centres_is_the_pages():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (4, 5)])
    table = pd.DataFrame({"region": range(6), "year": 1, "value": np.arange(6.0)})
    pm_model = stzoo.SFC(table, graph, min_size=2, priors={"penalty": 0.3}).build()
    value = pm_model["centres"].type()
    density = pm.compile([value], pm.logp(pm_model["centres"], value), mode="FAST_COMPILE")
    valid = 0
    for listed in (*permutations(range(6), 2), *permutations(range(6), 3)):
        d, nearest = len(listed), reference.borders_crossed(graph)[list(listed)]
        sizes = np.bincount(nearest.argmin(axis=0), minlength=d)
        has_mass = sizes.min() >= 2 and np.isfinite(nearest.min(axis=0)).all()
        expected = 0.3 * 0.7 ** (d - 1) / (1 - 0.7**3) / special.perm(6, d) * has_mass
        found = np.exp(density(np.array([*listed, -1][:3], "int32")))
        assert found == pytest.approx(expected)
        valid += has_mass
    assert valid > 20
    for listed in ([0, -1, 4], [0, 0, 4], [-1, -1, -1], [0, 4, 9]):
        assert density(np.array(listed, "int32")) == -np.inf


@pytest.mark.parametrize("name", ["plain", "covariate"])
def test_the_kernels_marginal_likelihood_is_the_models_density_summed(name):
    """The density is normal in the coefficients, so its value and curvature give its integral."""
    model, _ = case(**CASES[name], most=1)
    pm_model = model.with_priors({"sigma2": 0.7, "penalty": 0.5}).build()
    density, design = pm_model.compile_logp(mode="FAST_COMPILE"), model._layout.curves().design()
    size, covariates = len(design.level_of), design.covariates

    def at(included, values):
        coefficient = np.zeros(size)
        coefficient[included] = values
        shaped = {"included": included.astype("int8"), "coefficient": coefficient}
        shaped = {key: x.reshape(1, -1, covariates) for key, x in shaped.items()}
        return density({"centres": np.zeros(1, "int32"), **shaped})

    def integral(included):
        unit = np.eye(included.sum())
        zero, up = at(included, 0), np.array([at(included, e) for e in unit])
        bend = np.add.outer(up, up) - zero - [[at(included, e + f) for e in unit] for f in unit]
        slope = up - zero + np.diag(bend) / 2
        peak = zero + slope @ np.linalg.solve(bend, slope) / 2
        return peak - np.linalg.slogdet(bend / (2 * np.pi))[1] / 2

    patterns = np.array([(1,) * covariates + g for g in np.ndindex((2,) * (size - covariates))])
    joint = np.array([integral(pattern > 0) for pattern in patterns])
    joint -= stats.norm(0, 0.7**0.5).logpdf(model._layout.response).sum() - np.log(6)
    shrinkage = wavelets.Shrinkage(*(np.ravel(x[:covariates]) for x in (SNR, INCLUSION)), 0.7)
    work = wavelets.Workspace(*np.zeros((2, size, size)), np.zeros(size), np.zeros(size, int))
    sums = design.sums.sum(axis=0)
    weights = [wavelets.weigh(design, sums, shrinkage, g, False, work, None) for g in patterns]
    if design.is_orthogonal:
        assert weights[0] == pytest.approx(special.logsumexp(joint))
    else:  # a weight is the joint over the proposal, whose probabilities sum to one
        assert special.logsumexp(joint - weights) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("snr", "inclusion", "expected"),
    [
        (
            Prior("InverseGamma", alpha=3, beta=[2, 4, 6]),
            Prior("Beta", alpha=2, beta=5),
            (stats.invgamma(3, scale=[2, 4, 6]).cdf, stats.beta(2, 5)),
        ),
        pytest.param(
            Prior("HalfStudentT", nu=4, sigma=2),
            Prior("Uniform", lower=0.2, upper=0.9),
            (half_student, stats.uniform(0.2, 0.7)),
        ),
    ],
)
def test_the_prior_is_recovered_with_the_likelihood_off(snr, inclusion, expected):
    model = case()[0].with_priors({"snr": snr, "inclusion": inclusion})
    prior = model.fit(1000, tune=50, chains=2, cores=1, prior_only=True, **QUICK)["posterior"]
    shares, _ = reference.prior_of_partitions(reference.borders_crossed(nx.Graph(EDGES)), 1, 6)
    assert abs(partition_z_scores(prior["cluster"], shares)).max() < Z
    uniform = [
        expected[0](prior["snr"]),
        expected[1].cdf(prior["inclusion"]),
        stats.invgamma(3, scale=2).cdf(prior["sigma2"]),
        prior["penalty"].to_numpy(),
        stats.norm.cdf(
            prior["coefficient"][:, :, 0, 0, 0]
            / np.sqrt(prior["sigma2"] * prior["snr"][:, :, 0, 0])
        ),
    ]
    for draws in uniform:
        assert abs(z_score(draws, 1 / 2)).max() < Z
        assert abs(z_score((draws - 0.5) ** 2, 1 / 12)).max() < Z
    assert abs(z_score(prior["included"][:, :, 0, 1:], expected[1].mean())).max() < Z


@pytest.mark.thorough
def test_the_step_in_a_users_model_beside_nuts():
    """With one cluster and fixed shrinkage, the user's effect has a normal posterior."""
    model = case(most=1)[0].with_priors({"sigma2": 0.5, "snr": 2, "inclusion": 1})
    y = model._layout.response
    exposure = np.random.default_rng(1).normal(0.5, 1, y.shape)
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model.embed(offset=pm.Normal("effect") * exposure)
        step = ClusterJump(sweeps=1)
        idata = pm.sample(600, tune=200, chains=2, cores=1, step=[step], **QUICK)
    covariance = 0.5 * (np.eye(y.size) + 2 * np.tile(np.eye(4), (6, 6)))
    weighed = np.linalg.solve(covariance, exposure.ravel())
    precision = 1 + weighed @ exposure.ravel()
    effect, mean = idata["posterior"]["effect"], weighed @ y.ravel() / precision
    assert abs(z_score(effect, mean)) < Z
    assert abs(z_score((effect - mean) ** 2, 1 / precision)) < Z
    assert mean_and_error(effect)[1] < 0.05
    assert {"accept_growth", "diverging"} <= set(idata["sample_stats"].data_vars)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 7, 16, 19])
def test_the_basis_is_orthonormal_at_any_length(length):
    basis, level, _ = haar(length)
    np.testing.assert_allclose(basis @ basis.T, np.eye(length), atol=1e-12)
    if length in reference.BASES:
        np.testing.assert_allclose(basis, reference.BASES[length][0])
    if length == 16:
        assert np.bincount(level).tolist() == [1, 1, 2, 4, 8]
