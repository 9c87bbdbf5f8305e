"""The kernels as PyMC steps: seeds, processes, tuning and statistics."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numba.core import event
from pytensor.link.c.basic import CLinker

import stzoo
from stzoo.models.tfr.steps import DeclineStep
from stzoo.samplers.evaluation import uncompiled
from tests.sharing import shared_fit
from tests.support import QUICK, thorough
from tests.zoo import NAMES, fit_of, model_of

SHORT = QUICK | {"draws": 15, "tune": 60, "chains": 2}  # past the first update of the axes


@pytest.fixture(scope="module")
def serial(model):
    return shared_fit(__name__, model, cores=1, **SHORT)


@pytest.mark.parametrize("method", ["fork", *thorough("spawn")])
def test_one_seed_gives_the_same_draws_in_any_process(model, serial, method):
    np.random.seed(len(method))  # noqa: NPY002  (the global seed must not matter)
    parallel = model.fit(cores=2, mp_ctx=method, **SHORT)
    assert parallel["posterior"]["Delta"].equals(serial["posterior"]["Delta"])
    assert parallel["posterior"]["mu_c"].equals(serial["posterior"]["mu_c"])
    assert parallel["sample_stats"]["accept_curve"].equals(serial["sample_stats"]["accept_curve"])


@pytest.mark.thorough
def test_chains_and_seeds_differ_and_a_generator_is_a_seed(model, serial):
    chi = serial["posterior"]["chi"].to_numpy()
    assert not np.isin(chi[0], chi[1]).any()
    for seed, same in ((1, False), (np.random.default_rng(0), True)):
        other = model.fit(cores=1, **SHORT | {"random_seed": seed})["posterior"]["chi"]
        assert np.array_equal(other, chi) == same


def test_tuning_stops(model):
    pm_model = model.build()
    step = model.steps(pm_model)[0]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = pm_model.initial_point()
    for _ in range(55):
        point, _ = step.step(point)
    step.stop_tuning()
    learnt = [part.copy() for part in (step.tuning.scale, step.tuning.axes, step._archive)]
    for _ in range(55):
        point, _ = step.step(point)
    assert all(map(np.array_equal, learnt, (step.tuning.scale, step.tuning.axes, step._archive)))
    assert np.count_nonzero(step.tuning.axes) > len(step.tuning.axes)


def test_each_move_reports_its_acceptance(idata):
    acceptance = stzoo.diagnose(idata).acceptance
    assert set(acceptance.index) == {
        *DeclineStep.moves,
        "phase3_world",
        "phase3_world_with_countries",
    }
    assert acceptance.between(0.1, 0.99).all()


def test_steps_refuse_a_model_that_they_would_not_honour(model, rates):
    with model.build() as extended:
        pm.Potential("my_belief", -(extended["chi"] ** 2))
    other = stzoo.TFR(rates.assign(tfr=rates["tfr"] * 1.001)).build()
    for pm_model in (extended, other):
        with pytest.raises(stzoo.InputError, match="would ignore"):
            model.steps(pm_model)


@pytest.mark.parametrize("name", NAMES)
def test_a_second_fit_compiles_nothing(monkeypatch, name):
    fit_of(name)
    monkeypatch.setattr(CLinker, "cthunk_factory", lambda *_, **__: pytest.fail("It used C."))
    with event.install_recorder("numba:compile") as compiled:
        model_of(name).fit(2, 2, 1, **QUICK)
    assert not compiled.buffer


@pytest.mark.every_stack
def test_a_bad_parameter_has_no_density_in_a_graph_that_is_not_simplified():
    with pm.Model() as pm_model, uncompiled(simplified=False):
        pm.Normal("y", 0, pm.Normal("sd"), observed=1)
        assert pm_model.compile_logp()({"sd": -1.0}) == -np.inf
