"""SPPM's tempered chain against enumeration, and when a map gets a ladder."""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import stzoo
from benchmarks.mutants import mutated
from stzoo.results.partitions import by_first_appearance
from stzoo.samplers import SpanningTreeGibbs, spanning_tree
from stzoo.samplers.kernels.sppm import regionalise
from stzoo.samplers.kernels.sppm.regionalise import Plan
from tests.models.sppm import reference
from tests.models.sppm.test_exactness import CASES, EDGES, FAMILIES, RHO, case
from tests.support import Z, draws_of, partition_z_scores

EXPOSURE = np.array([-0.4, 0.3, 0.35, -0.3, 0.25, -0.35, 0.3])


def labels_of(points):
    labels = [spanning_tree._labels_of(point["tree"], point["cut"]) for point in points]
    return np.array([list(map(by_first_appearance, labels))])


def errors(name, temperatures, plan=None):
    model, (shares, *_) = case(**CASES[name])
    with model.build():
        step = SpanningTreeGibbs(temperatures=temperatures, sweeps=1)
        step._plan = plan or step._plan
        points, stats = draws_of(step, 6000)
    assert stats["round_trips"].sum() > 100
    return abs(partition_z_scores(labels_of(points), shares))


@pytest.mark.parametrize(
    "name", ["normal", "an island and two parts", "space-time", "rho truncated normal"]
)
def test_with_one_sweep_a_draw_the_tempered_chain_equals_enumeration(name):
    assert errors(name, 3).max() < Z


def test_so_it_does_with_one_turn_of_exchanges_a_draw():
    assert errors("rho truncated normal", 4, Plan(1, 7, 2)).max() < Z


def errors_in_a_users_model(temperatures):
    """The user's effect is 0 or 1, and other steps move it and rho."""
    model, _ = case("poisson", rho="slice")
    y, size = (model._layout.by_node(name) for name in ("response", "denominator"))
    sizes = [size * np.exp(effect * EXPOSURE[:, None]) for effect in (0, 1)]

    def draw_others(point, rng):
        means, cuts = np.array(sizes)[..., 0] * point["risk"], point["cut"].sum()
        log_odds = np.diff((y[:, 0] * np.log(means) - means).sum(axis=1)).item()
        both = np.array([special.expit(point["rho_logodds__"]), rng.random()])
        chances = RHO["slice"][1](both) * both**cuts * (1 - both) ** (6 - cuts)
        rho = both[int(rng.random() < chances[1] / chances[0])]
        return {"effect": int(rng.logistic() < log_odds), "rho_logodds__": special.logit(rho)}

    with pm.Model():
        model.embed(offset=pm.Bernoulli("effect", 0.5) * EXPOSURE)
        step = SpanningTreeGibbs(temperatures=temperatures, sweeps=1)
        points, ladder = draws_of(step, 6000, 100, draw_others, {"effect": 0, "rho_logodds__": 1.0})
    assert ladder["round_trips"].sum() > 100
    scores = []
    for effect, own in enumerate(sizes):
        shares, *_ = reference.posterior(EDGES, y, own, FAMILIES["poisson"][1], RHO["slice"][1])
        given = [point for point in points if point["effect"] == effect]
        assert len(given) > 500
        scores.extend(partition_z_scores(labels_of(given), shares))
    return np.abs(scores)


def test_so_it_does_in_a_users_model_whose_offset_and_rho_move():
    assert errors_in_a_users_model(2).max() < Z


@pytest.mark.thorough
def test_the_comparisons_fail_when_a_term_of_the_exchange_is_dropped(monkeypatch):
    """One mutant has all the faults, to be compiled once. The number of rungs chooses one."""
    faults = {
        "if low == 0:": "if low == 0 and rungs != 2:",
        "log_ratio += ladder.power": "log_ratio += (rungs != 3) * ladder.power",
        "log_ratio += cuts.log_prior": "log_ratio += (rungs != 4) * cuts.log_prior",
        "log_ratio -= cuts.log_prior": "log_ratio -= (rungs != 4) * cuts.log_prior",
    }
    monkeypatch.setattr(spanning_tree, "regionalise", mutated(regionalise, faults))
    found = {
        "the higher rungs' own data": errors_in_a_users_model(2).max(),
        "the marginal likelihood": errors("normal", 3).max(),
        "the prior of the cuts": errors_in_a_users_model(4).max(),
    }
    assert min(found.values()) > Z, found


@pytest.mark.parametrize(
    ("regions", "options", "is_tempered"),
    [
        (100, {}, False),
        (1024, {}, True),
        (1024, {"temperatures": 1}, False),
        (1024, {"regraft": False, "slide": False}, False),
    ],
)
def test_only_a_large_map_is_tempered_by_default(regions, options, is_tempered):
    with stzoo.SPPM(*stzoo.SPPM.simulate(regions, random_seed=0)[:2]).build():
        _, stats = draws_of(SpanningTreeGibbs(**options), 2, tune=0)
    assert stats["hottest_power"].notna().all() == is_tempered


@pytest.mark.parametrize("temperatures", [0, 2.5, "many"])
def test_temperatures_are_a_whole_number(temperatures):
    with case()[0].build(), pytest.raises(stzoo.InputError, match="temperatures"):
        SpanningTreeGibbs(temperatures=temperatures)
