"""SFC's tempered chain against enumeration, also where other steps move its data and priors."""

from functools import cache

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from benchmarks.mutants import mutated
from stzoo import Prior
from stzoo.samplers import ClusterJump, cluster_jump
from stzoo.samplers.kernels.sfc import tempered_centres
from tests.models.sfc import reference
from tests.models.sfc.test_exactness import EDGES, INCLUSION, SNR, case
from tests.support import Z, brief, draws_of, partition_z_scores, z_score

SEVEN = [*EDGES, (5, 6)]
DISTANCE, MOST = reference.borders_crossed(nx.Graph(SEVEN)), 4
BASIS, LEVEL = reference.BASES[4]
EXPOSURE = np.outer([1, 1, -1, -1, 1, -1, 1], [0.5, 0.2, 0.6, 0.1])


@cache
def seven(**special):
    return case(SEVEN, most=MOST, **special)


def slots_of(point):
    return DISTANCE[point["centres"][point["centres"] >= 0]].argmin(axis=0)


def labels_of(points):
    return np.array([[reference.canonical(slots_of(point)) for point in points]])


def errors(temperatures):
    model, (shares, _) = seven()
    with model.build():
        points, ladder = draws_of(ClusterJump(sweeps=1, temperatures=temperatures), 8000, 300)
    assert ladder["round_trips"].sum() > 100
    return abs(partition_z_scores(labels_of(points), shares))


def test_with_one_sweep_a_draw_the_tempered_chain_equals_enumeration():
    assert errors(4).max() < Z


def test_the_chain_alone_equals_it_too():
    model, (shares, _) = seven()
    with model.build():
        points, ladder = draws_of(ClusterJump(temperatures=1), 3000)
    assert abs(partition_z_scores(labels_of(points), shares)).max() < Z
    assert ladder["accept_exchange"].isna().all()


@cache
def exact_with_an_offset(effect):
    y = seven(gaps=True)[0]._layout.response - effect * EXPOSURE

    def log_prior(sigma2):  # inverse gamma with shape 30, whose scale is gamma with mean 15
        return -30 * np.log(sigma2) - 32 * np.log(2 / 15 + 1 / sigma2)

    given = y, np.ones((*y.shape, 1)), DISTANCE, SNR[:1], INCLUSION[:1]
    return reference.posterior(*given, log_prior, most=MOST)


def errors_in_a_users_model(temperatures, held_scale):
    """The user's effect is 0 or 1. Other steps move it, penalty, and the prior of sigma2.

    Tuning leaves the higher rungs values far from the chain's, so that each term counts.
    """
    scale = Prior("Gamma", alpha=2, beta=2 / 15)
    model = seven(gaps=True)[0].with_priors(
        {
            "sigma2": Prior("InverseGamma", alpha=30, beta=scale),
            "penalty": Prior("Kumaraswamy", a=1, b=1),
        }
    )

    def draw_others(point, rng):
        sigma2, count = np.exp(point["sigma2_log__"]), (point["centres"] >= 0).sum()
        residuals = model._layout.response - point["coefficient"][slots_of(point), :, 0] @ BASIS
        log_odds = np.nansum(residuals**2 - (residuals - EXPOSURE) ** 2) / (2 * sigma2)
        both = np.array([special.expit(point["penalty_logodds__"]), rng.random()])
        chances = both * (1 - both) ** (count - 1) / (1 - (1 - both) ** MOST)
        penalty = both[int(rng.random() < chances[1] / chances[0])]
        return {
            "effect": np.array(int(rng.logistic() < log_odds + special.logit(0.98))),
            "sigma2_beta_log__": np.log(rng.gamma(32, 1 / (2 / 15 + 1 / sigma2))),
            "penalty_logodds__": special.logit(penalty),
        }

    with pm.Model():
        model.embed(offset=pm.Bernoulli("effect", 0.98) * EXPOSURE)
        step = ClusterJump(sweeps=1, temperatures=temperatures)
        held = {"effect": 2, "sigma2_beta_log__": np.log(held_scale), "penalty_logodds__": 2.0}
        points, ladder = draws_of(step, 10_000, 300, draw_others, held)
    assert ladder["round_trips"].sum() > 100
    scores = []
    for effect in (0, 1):
        shares, means = exact_with_an_offset(effect)
        given = [point for point in points if point["effect"] == effect]
        assert len(given) > 500
        scores.extend(partition_z_scores(labels_of(given), shares))
        sigma2 = np.exp([[point["sigma2_log__"] for point in given]])
        scores.append(z_score(sigma2, means["sigma2"]))
    return np.abs(scores)


@pytest.mark.parametrize("held_scale", brief([8, 24], 8))
def test_so_does_the_tempered_chain_in_a_users_model_whose_offset_and_priors_move(held_scale):
    assert errors_in_a_users_model(2, held_scale).max() < Z


def test_so_it_does_where_each_cluster_has_its_own_snr():
    """Given sigma2, a cluster's evidence is a product over levels, each an integral over snr."""
    prior, chance = stats.invgamma(2, scale=1), np.array([1, *INCLUSION[0]])[LEVEL]
    model = seven()[0].with_priors({"sigma2": 0.5, "snr": Prior("InverseGamma", alpha=2, beta=1)})
    y, snr = model._layout.response, prior.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    shares, _ = reference.prior_of_partitions(DISTANCE, 1, MOST)
    for labels in shares:
        for members in np.equal.outer(range(max(labels) + 1), labels):
            spread, total = 1 + members.sum() * snr, BASIS @ y[members].sum(axis=0)
            factors = 1 - chance + chance * np.exp(total**2 * snr / spread) / np.sqrt(spread)
            for level in range(3):
                shares[labels] *= factors[:, np.equal(LEVEL, level)].prod(axis=1).mean()
    total = sum(shares.values())
    with model.build():
        points, _ = draws_of(ClusterJump(sweeps=1, temperatures=3), 8000)
    assert (
        abs(partition_z_scores(labels_of(points), {x: shares[x] / total for x in shares})).max() < Z
    )


@pytest.mark.thorough
def test_the_comparisons_fail_when_a_term_of_the_exchange_is_dropped(monkeypatch):
    """One mutant has all the faults, to be compiled once. The number of rungs chooses one."""
    faults = {
        "log_target[rung] = state.power": "log_target[rung] = (rungs != 4) * state.power",
        "log_ratio += state.power": "log_ratio += (rungs != 4) * state.power",
        "count: int, reward: Floats)": "count: int, reward: Floats, rungs: int)",
        "plan.reward[rung]\n            )": "plan.reward[rung], rungs\n            )",
        "plan.reward[rung]\n                )": "plan.reward[rung], rungs\n                )",
        "reward[count] + ": "(rungs != 5) * reward[count] + (rungs != 3) * ",
        "total += codes": "total += (rungs != 6) * codes",
        "- side]\n                design = designs[min(rung, 1)]": (
            "- side]\n                design = designs[min(rung, 1) * (rungs != 2)]"
        ),
    }
    monkeypatch.setattr(cluster_jump, "sweep", mutated(tempered_centres, faults).sweep)
    found = {
        "the marginal likelihood": errors(4).max(),
        "the rungs' rewards": errors(5).max(),
        "the higher rungs' own data": errors_in_a_users_model(2, 8).max(),
        "the prior of the count": errors_in_a_users_model(3, 24).max(),
        "the prior of sigma2": errors_in_a_users_model(6, 8).max(),
    }
    assert min(found.values()) > Z, found
