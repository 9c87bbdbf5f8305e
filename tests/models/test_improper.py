"""A posterior that does not exist is refused, with its cause and a prior that cures it."""

import ast
import re

import numpy as np
import pymc as pm
import pytest

import stzoo
from stzoo import STM, InputError, InputWarning, Prior
from tests.support import QUICK
from tests.zoo import NAMES, model_of

DATA, GRAPH, _ = STM.simulate(6, 5, 2, family="poisson", random_seed=0)
DATA = DATA.assign(kind=np.resize(["coast", "rural", "urban", "urban"], len(DATA)))
DATA = DATA.assign(dose=DATA.index % 7 * 1e4 + 1e7)
JEFFREYS = Prior("Flat", transform="exp")


def without_events(where):
    return DATA.assign(births=DATA["births"].mask(DATA.eval(where), 0))


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("age_group == 'G2'", "the stratum 'G2' has no events"),
        ("age_group == 'G1' and year < 2005", "'G1' has events only at its first or its last time"),
        ("kind == 'rural'", r"the level 'kind\[rural\]' has no"),
        ("kind == 'coast'", r"the level 'kind\[coast\]' has no"),
        ("dose > 1e7", "one end.* of 'dose',"),
    ],
)
def test_counts_that_leave_a_coefficient_unbounded(where, cause):
    with pytest.warns(InputWarning, match=cause):
        model = STM(without_events(where), GRAPH, family="poisson", covariates=["kind", "dose"])
    with pytest.raises(InputError, match=cause):
        model.steps(model.build())
    with pytest.raises(InputError, match=cause) as refusal:
        model.fit()
    cure = ast.literal_eval(re.search(r"priors=(\{.*\})", str(refusal.value))[1])
    posterior = model.with_priors(cure).fit(100, 100, 1, **QUICK)["posterior"]
    seen = without_events(where).set_index(["age_group", "year", "region"]).sort_index()
    expected = np.exp(posterior["log_rate"]).mean(["chain", "draw"]).data.ravel() * seen["women"]
    assert (abs(expected - seen["births"]) < 5 * np.sqrt(seen["births"] + 1)).all()


@pytest.mark.parametrize(
    "where", ["age_group == 'G1' and year != 2003", "region == 'R1'", "dose != 1e7 + 3e4"]
)
def test_zeros_that_bound_every_coefficient_are_fitted(where):
    model = STM(without_events(where), GRAPH, family="poisson", covariates="dose")
    assert np.isfinite(model.fit(5, 5, 1, **QUICK)["posterior"]["beta"]).all()


def test_a_prior_that_is_flat_only_on_the_harmless_side_is_fitted():
    priors = {"mu": Prior("HalfFlat"), "beta": Prior("Normal", mu=0, sigma=1)}
    model = STM(without_events("age_group == 'G2'"), GRAPH, family="poisson", priors=priors)
    assert model.steps(model.build())


@pytest.mark.parametrize(
    ("name", "key", "prior"),
    [
        ("STM", "tau2", JEFFREYS),
        ("STM", "phi", Prior("Flat", transform="tanh")),
        ("STM", "mu", Prior("Normal", mu=0, sigma=JEFFREYS)),
        ("TFR", "Delta4", Prior("Flat")),
        ("TFR", "delta4", Prior("HalfFlat")),
        ("TFR", "psi", JEFFREYS),
        ("TFR", "alpha", Prior("Normal", mu=Prior("Flat"), sigma=1)),
        ("SFC", "penalty", Prior("Flat", transform="sigmoid")),
        ("SPPM", "weight", Prior("HalfFlat")),
        ("Imputation", "shock", Prior("HalfFlat")),
    ],
    ids=str,
)
def test_a_flat_prior_that_no_data_can_make_up_for(name, key, prior):
    with pytest.raises(InputError, match=rf"improper: the prior of '{key}'.*its default"):
        model_of(name).with_priors({key: prior}).fit()


@pytest.mark.parametrize(("key", "prior"), [("chi", "Flat()"), ("psi", "HalfFlat()")])
def test_a_flat_prior_that_ordinary_data_hold_is_sampled_with_a_warning(key, prior):
    model = model_of("TFR").with_priors({key: prior})
    with pytest.warns(InputWarning, match=rf"'{key}'.*improper.*its default") as caught:
        idata = model.fit(**QUICK)
    assert sum("improper" in str(warning.message) for warning in caught) == 1
    assert np.isfinite(idata["posterior"][key]).all()


def test_jeffreys_prior_on_the_noise_needs_more_than_one_value_a_cell():
    replicated = STM(DATA, GRAPH, priors={"sigma2": JEFFREYS, "tau2": Prior("HalfFlat")})
    assert replicated.steps(replicated.build())
    for table, family in ((DATA.query("age_group == 'G1'"), "normal"), (DATA, "poisson")):
        with pytest.warns(InputWarning, match="improper: the prior of 'sigma2'"):
            STM(table, GRAPH, family=family, priors={"sigma2": JEFFREYS})


@pytest.mark.parametrize(
    "declare",
    [
        lambda table: STM(table, GRAPH, family="poisson", covariates="kind"),
        lambda table: STM(table, GRAPH),
        lambda table: stzoo.SFC(table.query("age_group == 'G1'"), GRAPH),
    ],
)
def test_no_events_among_nobody_say_nothing(declare):
    tables = [DATA.astype({"births": float, "women": float}) for _ in range(2)]
    for table, count in zip(tables, (0, np.nan), strict=True):
        table.loc[3, ["births", "women", "kind"]] = count, count, None
    assert declare(tables[0]) == declare(tables[1])


@pytest.mark.every_stack
@pytest.mark.parametrize("name", NAMES)
def test_pymc_draws_every_models_graph_even_with_flat_priors(name):
    pm_model = model_of(name).build()
    assert {rv.name for rv in pm_model.basic_RVs} <= set(pm.model_to_networkx(pm_model))
