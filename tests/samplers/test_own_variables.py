"""A step moves and reads only its model's variables, whatever a user's own are called."""

import numpy as np
import pymc as pm
import pytest

import stzoo
from stzoo.samplers import ClusterJump, FactorJump, SpanningTreeGibbs
from tests.forms import model_in
from tests.support import QUICK

pytestmark = pytest.mark.every_stack
OF_GSDFM = ("sigma2", "shape", "effect", "W", "drift", "field", "is_unit_root", "seasonal_zeta")


def chain_beside(names, model, step_of, embeds):
    """Some draws of the step, in a model with these variables of the user's in the offset."""
    with pm.Model() if embeds else model.build() as pm_model:
        own = [pm.Normal(name) for name in names]
        if embeds:
            model.embed(offset=0.1 * sum(own))
        steps = step_of(pm_model)
    point = pm_model.initial_point(random_seed=0) | dict.fromkeys(names, np.array(0.7))
    for step in steps:
        assert not set(names) & {value.name for value in step.vars}
        step.rng = np.random.default_rng(0)
    for _ in range(3):
        for step in steps:
            point, _ = step.step(point)
    assert [point.pop(name) for name in names] == [0.7] * len(names)
    return point


def one_time_sfc():
    table, graph, _ = stzoo.SFC.simulate(6, 1, 2, random_seed=0)
    return stzoo.SFC(table, graph)


def plain_gsdfm(family, **options):
    table, sites, _ = stzoo.GSDFM.simulate(5, 8, 1, family=family, random_seed=0)
    return stzoo.GSDFM(table, sites, family=family, **{"n_factors": 1} | options)


@pytest.mark.parametrize(
    ("declare", "step", "names"),
    [
        (lambda: plain_gsdfm("poisson"), FactorJump, OF_GSDFM),
        (lambda: plain_gsdfm("normal", intercept=False), FactorJump, ["mu", "effect"]),
        (lambda: plain_gsdfm("normal", n_factors=0), FactorJump, ["gamma", "tau2", "factors"]),
        (lambda: model_in("SPPM, Poisson"), SpanningTreeGibbs, ["mean", "precision"]),
        (lambda: model_in("SPPM"), SpanningTreeGibbs, ["risk"]),
        (one_time_sfc, ClusterJump, ["inclusion"]),
        (lambda: model_in("STM, spatial"), None, ["phi", "omega2", "effect", "v", "log_rate"]),
        (lambda: model_in("TFR, fixed recovery"), None, ["phi", "sigma_mu", "mu_phase3"]),
        (lambda: model_in("Imputation"), None, ["effect", "sigma2", "rho"]),
    ],
)
def test_the_names_of_a_users_variables_change_no_draw(declare, step, names):
    model = declare()
    step_of = model.steps if step is None else lambda pm_model: [step()]
    clashing, apart = (
        chain_beside([f"{prefix}{name}" for name in names], model, step_of, step is not None)
        for prefix in ("", "my_")
    )
    np.testing.assert_equal(clashing, apart)


def test_predictions_pass_over_a_users_variable_of_the_same_name():
    model = plain_gsdfm("normal")
    with model.build() as pm_model:
        pm.Normal("field", 100)
        steps = [*model.steps(pm_model), pm.Metropolis([pm_model["field"]])]
        idata = pm.sample(5, tune=20, chains=1, step=steps, **QUICK)
    assert abs(model.predict(idata)["mean"]).max() < 20


def test_a_users_term_is_not_taken_for_the_models_own_by_its_name():
    with pm.Model() as pm_model:
        plain_gsdfm("normal").embed()
        pm.Normal("field", pm_model["mu"], observed=1.0)
        with pytest.raises(stzoo.InputError, match="would ignore 'field'"):
            FactorJump()
