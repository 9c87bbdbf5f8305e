"""SPPM's sampler against enumeration, its own density, its prior and simulated truths."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import stzoo
from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.results.partitions import by_first_appearance
from stzoo.samplers import SpanningTreeGibbs, spanning_tree
from stzoo.samplers.kernels.sppm import cuts, marginal_likelihood, regionalise, regrafting, wilson
from stzoo.samplers.kernels.sppm.regionalise import Plan, Replicas
from stzoo.samplers.tempering import ladder_of
from tests.models.sppm import reference
from tests.support import QUICK, Z, brief, partition_z_scores, z_score

EDGES = [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (2, 4), (3, 4), (3, 5), (4, 5), (4, 6), (5, 6)]
# Three regions in a row at three times. Node 3 t + i is region i at time t.
IN_TIME = [(3 * t + i, 3 * t + i + 1) for t in range(3) for i in range(2)]
IN_TIME += [(3 * t + i, 3 * t + 3 + j) for t, i, j in np.ndindex(2, 3, 3) if abs(i - j) < 2]
NORMAL = {"precision": Prior("Gamma", alpha=3, beta=1.5), "location": 0.4, "weight": 0.5}
RHO = {
    "beta": (Prior("Beta", alpha=2, beta=5), stats.beta(2, 5).pdf),
    "truncated": (
        Prior("TruncatedNormal", mu=0.1, sigma=0.2, lower=0, upper=1),
        stats.norm(0.1, 0.2).pdf,
    ),
    "slice": (Prior("Kumaraswamy", a=2, b=6), lambda x: x * (1 - x**2) ** 5),
}
FAMILIES = {
    "normal": (NORMAL, [reference.normal(3, 1.5, 0.4, 0.5)]),
    "known": (NORMAL | {"precision": 2}, [reference.known_precision(2, 0.4, 0.5)]),
    "columns": (
        NORMAL | {"precision": Prior("Exponential", lam=[1, 2]), "location": [0, 1]},
        [reference.normal(1, 1, 0, 0.5), reference.normal(1, 2, 1, 0.5)],
    ),
    "poisson": ({"risk": Prior("Gamma", alpha=2, beta=1.5)}, [reference.poisson(2, 1.5)]),
    "binomial": ({"risk": Prior("Beta", alpha=2, beta=3)}, [reference.binomial(2, 3)]),
}
CASES = {
    "normal": {},
    "known precision": {"kind": "known"},
    "poisson": {"kind": "poisson"},
    "binomial": {"kind": "binomial"},
    "columns with gaps": {"kind": "columns"},
    "an island and two parts": {"nodes": 9, "edges": [*EDGES[:9], (6, 7)], "kind": "poisson"},
    "space-time": {"nodes": 9, "edges": IN_TIME},
    "rho truncated normal": {"rho": "truncated"},
    "rho by a slice step": {"rho": "slice"},
}


def case(kind="normal", nodes=7, edges=EDGES, rho="beta"):
    """A model, and its exact posterior."""
    (priors, families), rng = FAMILIES[kind], np.random.default_rng(0)
    shape, high = (nodes, len(families)), np.arange(nodes)[:, None] > 3
    size = rng.integers(2, 9, shape).astype(float)
    y = {
        "poisson": rng.poisson(size * (0.7 + high)),
        "binomial": rng.binomial(size.astype(int), 0.25 + high / 3),
    }
    family = kind if kind in y else "normal"
    y = y.get(kind, rng.normal(1.2 * high, 0.6, shape)).astype(float)
    if kind == "columns":
        y[1, 0] = y[5] = np.nan
    names = ["a", "b"][: len(families)]
    data = pd.DataFrame(y, columns=names).assign(
        region=range(nodes), expected=size[:, 0], trials=size[:, 0]
    )
    graph, time = nx.empty_graph(nodes), None
    graph.add_edges_from(edges)
    if edges is IN_TIME:
        data = data.assign(region=data["region"] % 3, year=[1991] * 3 + [2000] * 3 + [2010] * 3)
        graph, time = nx.path_graph(3), "year"
    model = stzoo.SPPM(
        data, graph, value=names, family=family, time=time, priors=priors | {"rho": RHO[rho][0]}
    )
    return model, reference.posterior(edges, y, size, families, RHO[rho][1])


@pytest.mark.parametrize(
    "name", brief(CASES, "normal", "poisson", "binomial", "an island and two parts")
)
def test_the_posterior_equals_enumeration(name):
    model, (shares, rho, means) = case(**CASES[name])
    posterior = model.fit(2500, tune=20, chains=2, cores=1, **QUICK)["posterior"]
    assert abs(partition_z_scores(posterior["cluster"], shares)).max() < Z
    assert abs(z_score(posterior["rho"], rho)) < Z
    draws = posterior["risk" if "risk" in posterior else "mean"].to_numpy()
    assert abs(z_score(draws.reshape(2, -1, *means.shape), means)).max() < Z


def chain_of(model, plan, draws, sweeps=1, start=0):
    """Partitions on (1, draw, node), straight from the kernel."""
    pm_model = model.build()
    step, rng = SpanningTreeGibbs(model=pm_model), np.random.default_rng(0)
    rho, network = step.scalars.read({"rho_logodds__": np.zeros(())}), model._layout.network
    alone, labels = Replicas(*np.zeros((3, 1, model._layout.nodes), "uint32")), []
    label = alone.label[0]
    label[:] = start
    state = network, (step._constant[0],) * 2, alone, rho, ladder_of(np.ones(1))
    for _ in range(draws):
        spanning_tree.regionalise.iterate(*state, plan, sweeps, np.zeros((3, 2)), rng)
        labels.append(by_first_appearance(label))
    return np.array([labels])


@pytest.mark.parametrize(
    "plan",
    [Plan(1, 0, 0, True), Plan(3, 0, 0, True), Plan(2, 20, 0, False), Plan(1, 0, 3, False)],
    ids=["tree and sweep", "with twigs", "tree and regraft", "tree and slide"],
)
def test_each_move_is_exact_with_only_what_it_needs(plan):
    """Without the sweep the number of clusters stays, so the target is the conditional."""
    model, (shares, *_) = case()
    if not plan.sweeps_edges:
        shares = {labels: share for labels, share in shares.items() if max(labels) == 2}
        shares = {labels: share / sum(shares.values()) for labels, share in shares.items()}
    labels = chain_of(model, plan, 15_000, sweeps=3, start=[0, 0, 0, 1, 1, 1, 2])
    assert abs(partition_z_scores(labels, shares)).max() < Z


def test_the_comparison_fails_with_the_papers_odds_or_a_faulty_regraft(monkeypatch):
    """One mutant has both faults, and each plan uses only one of the moves."""
    odds = "math.log((prior.first + others) / (prior.second + prior.edges - 1 - others))"
    model, (shares, *_) = case()
    driver = mutated(regionalise, {})
    driver.cuts = mutated(cuts, {odds: f"-{odds}"})
    driver.regrafting = mutated(
        regrafting, {"standard_exponential() /": "standard_exponential() * 2 /"}
    )
    monkeypatch.setattr(spanning_tree, "regionalise", driver)
    assert abs(partition_z_scores(chain_of(model, Plan(1, 0, 0, True), 3000), shares)).max() > Z
    three = {labels: share for labels, share in shares.items() if max(labels) == 2}
    three = {labels: share / sum(three.values()) for labels, share in three.items()}
    labels = chain_of(model, Plan(2, 20, 0, False), 15_000, sweeps=3, start=[0, 0, 0, 1, 1, 1, 2])
    assert abs(partition_z_scores(labels, three)).max() > Z


@pytest.mark.filterwarnings("ignore:overflow")  # the stream wraps around, as it does compiled
@pytest.mark.parametrize("twigs", [False, True])
def test_trees_are_uniform_among_those_compatible_with_a_partition(twigs):
    """Run as plain Python, where the spacing can be small enough to keep part of this tree."""
    labels, network = (0, 0, 0, 0, 1, 1, 2), spanning_tree.network_of(7, np.array(EDGES))
    forest = wilson.Forest(*np.zeros((9, 7), "uint32"))._replace(
        label=np.array(labels), exits=np.zeros(45, int), exit_first=np.zeros(9, int)
    )
    rng, seen = np.random.default_rng(0), Counter()
    for _ in range(4000):
        wilson.draw_links(network, forest, 3, False, rng)
        wilson.mark_tops(forest, 3)
        wilson.draw_twigs(network, forest, rng)
        if twigs:
            wilson.draw_links(network, forest, 3, True, rng)
            wilson.mark_trunk(forest, 3, 5, rng)
            wilson.draw_twigs(network, forest, rng)
        seen[
            frozenset(frozenset(edge) for edge in enumerate(forest.parent) if len({*edge}) > 1)
        ] += 1
    assert len(seen) == reference.compatible_trees(7, tuple(EDGES))[0][labels]
    assert stats.chisquare(list(seen.values())).pvalue > 2 * stats.norm.sf(Z)


def test_the_density_of_tree_and_cuts_sums_to_one():
    graph = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])
    graph.add_node(4)
    data = pd.DataFrame({"region": range(5), "value": [1, 2, 3, 5, 8]})
    pm_model = stzoo.SPPM(data, graph, priors={"rho": 0.3}).build()
    of_tree, of_cuts = (
        pm_model.compile_logp([pm_model[name]], mode="FAST_COMPILE") for name in ("tree", "cut")
    )
    point = pm_model.initial_point()
    trees = [
        point | {"tree": np.array([*parents, 4], "int32")}
        for parents in product(range(5), repeat=4)
    ]
    masses = np.exp([of_tree(tree) for tree in trees])
    assert (masses > 0).sum() == 3 * 4  # trees times roots
    assert masses.sum() == pytest.approx(1)
    every = [
        trees[masses.argmax()] | {"cut": np.array(cut, "int8")} for cut in np.ndindex((2,) * 5)
    ]
    assert np.exp([of_cuts(cut) for cut in every]).sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["normal", "poisson", "binomial"])
def test_the_kernels_marginal_likelihood_is_the_models_density_over_the_conditional(kind):
    """Chib's identity, at states from the chain, holds up to one constant."""
    model = case(kind)[0].with_priors({"rho": 0.4})
    pm_model = model.build()
    density, step = pm_model.compile_logp(mode="FAST_COMPILE"), SpanningTreeGibbs(model=pm_model)
    step.rng, point, gaps, counts = np.random.default_rng(0), pm_model.initial_point(), [], set()
    y, size = (model._layout.by_node(name)[:, 0] for name in ("response", "denominator"))
    for _ in range(12):
        point, _ = step.step(point)
        tops = spanning_tree.tops_of(np.where(point["cut"], range(7), point["tree"]))
        total = point["cut"].sum() * np.log(0.4 / 0.6)
        for top in set(tops):
            own, n = y[tops == top], size[tops == top].sum()
            total += marginal_likelihood.log_marginal(
                step._constant[0], step._constant[0].sums[tops == top].sum(0)[None], 0
            )
            if kind == "normal":
                precision, mean = point["precision"][top], (own.sum() + 0.2) / (n + 0.5)
                rate = 1.5 + (((own - mean) ** 2).sum() + 0.5 * (mean - 0.4) ** 2) / 2
                total += stats.gamma(3 + n / 2, scale=1 / rate).logpdf(precision)
                total += stats.norm(mean, (precision * (n + 0.5)) ** -0.5).logpdf(
                    point["mean"][top]
                )
            elif kind == "poisson":
                total += stats.gamma(2 + own.sum(), scale=1 / (1.5 + n)).logpdf(point["risk"][top])
            else:
                total += stats.beta(2 + own.sum(), 3 + n - own.sum()).logpdf(point["risk"][top])
        gaps.append(density(point) - total)
        counts.add(len(set(tops)))
    assert len(counts) > 1
    assert np.ptp(gaps) < 1e-8


def test_the_prior_is_recovered_with_the_likelihood_off():
    data, graph, _ = stzoo.SPPM.simulate(100, random_seed=0)
    graph.add_node("island")
    nested = Prior("Gamma", alpha=3, beta=Prior("Gamma", alpha=40, beta=20))
    model = stzoo.SPPM(data, graph, expected_clusters=8, priors=NORMAL | {"precision": nested})
    prior = model.fit(600, tune=20, chains=2, cores=1, prior_only=True, **QUICK)["posterior"]
    assert abs(z_score(prior["n_clusters"], 8)) < Z
    of_cuts = stats.betabinom(99, 2, 2 * (99 / 6 - 1))
    assert abs(z_score((prior["n_clusters"] - 8) ** 2, of_cuts.var())) < Z
    own = prior.isel(region=50)
    for draws in (
        stats.gamma(40, scale=1 / 20).cdf(own["precision_beta"]),
        stats.gamma(3).cdf(own["precision"] * own["precision_beta"]),
        stats.norm.cdf((own["mean"] - 0.4) * np.sqrt(0.5 * own["precision"])),
    ):
        assert abs(z_score(draws, 1 / 2)) < Z
        assert abs(z_score((draws - 0.5) ** 2, 1 / 12)) < Z


@pytest.mark.thorough
def test_the_step_in_a_users_model_beside_nuts():
    """The user's effect has the exact posterior that enumeration on a grid of it gives."""
    model, _ = case("poisson", nodes=4, edges=EDGES[:5])
    y, size = (model._layout.by_node(name)[:, 0] for name in ("response", "denominator"))
    exposure, grid = np.array([-1, 0.5, 1, -0.5]), np.linspace(-2, 2, 201)
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model.embed(offset=pm.Normal("effect", 0, 0.5) * exposure)
        step = SpanningTreeGibbs(temperatures=3)
        idata = pm.sample(600, tune=200, chains=2, cores=1, step=[step], **QUICK)
    density = np.zeros(len(grid))
    for labels, trees in reference.compatible_trees(4, tuple(EDGES[:5]))[0].items():
        member, expected = (
            np.eye(max(labels) + 1)[list(labels)],
            size * np.exp(np.outer(grid, exposure)),
        )
        total = stats.nbinom.pmf(y @ member, 2, 1.5 / (1.5 + expected @ member)).prod(axis=1)
        split = ((expected / (expected @ member @ member.T)) ** y).prod(axis=1)
        prior = trees * special.beta(2 + max(labels), 5 + 3 - max(labels))
        density += prior * total * split * special.factorial(y @ member).prod()
    density *= stats.norm(0, 0.5).pdf(grid)
    for power in (1, 2):
        exact = density @ grid**power / density.sum()
        assert abs(z_score(idata["posterior"]["effect"] ** power, exact)) < Z
    assert {"accept_regraft", "round_trips", "diverging"} <= set(idata["sample_stats"].data_vars)
