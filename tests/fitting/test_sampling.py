"""Starts, thinning, and fits that meet Ctrl-C or a lack of memory."""

import gc
import re

import numpy as np
import pymc as pm
import pytensor
import pytest

import stzoo
from stzoo import InputError, InputWarning, memory
from stzoo.fitting import sampling
from stzoo.fitting.starts import dispersed_starts
from stzoo.models.tfr.steps import DeclineStep
from stzoo.samplers.evaluation import rare_collections
from stzoo.samplers.step import KernelStep
from tests.support import QUICK, thorough
from tests.zoo import model_of


def test_chains_start_apart(model):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        starts = dispersed_starts(model.build(), 4, np.random.default_rng(0))
    assert all(np.std([start[name] for start in starts], axis=0).min() > 0 for name in starts[0])


@pytest.mark.every_stack
@pytest.mark.parametrize("cores", [1, 2])
def test_each_chain_begins_at_its_own_start_or_at_the_users(monkeypatch, cores):
    monkeypatch.setattr(KernelStep, "step", lambda self, point: (point, [{}]))
    options = QUICK | {"draws": 3, "tune": 0, "chains": 3, "cores": cores}
    given = model_of("STM").fit(initvals=[{"sigma2": x} for x in (1, 2, 3)], **options)
    np.testing.assert_allclose(given["posterior"]["sigma2"][:, 0], [1, 2, 3])
    starts = []

    def recorded(*arguments):
        starts.extend(dispersed_starts(*arguments))
        return starts

    monkeypatch.setattr(sampling, "dispersed_starts", recorded)
    found = model_of("STM").fit(**options)["posterior"]["mu"][:, 0]
    np.testing.assert_array_equal(found, [start["mu"] for start in starts])


def test_by_default_only_brief_draws_stay_on_one_core(monkeypatch):
    def stop(cores, **_):
        raise LookupError(cores)

    monkeypatch.setattr(pm, "sample", stop)
    monkeypatch.setattr(sampling, "_usable_cores", lambda: 3)
    small, large = (stzoo.STM(*stzoo.STM.simulate(n, random_seed=0)[:2]) for n in (9, 100))
    sliced = small.with_priors({"tau2": stzoo.Prior("Weibull", alpha=2, beta=1)})
    for model, cores, used in (
        (small, None, 1),
        (small, 2, 2),
        (large, None, 3),
        (sliced, None, 3),
    ):
        with pytest.raises(LookupError, match=f"^{used}$"):
            model.fit(cores=cores, **QUICK)


@pytest.mark.parametrize("first", [0, 700, 10**6])
def test_the_collector_of_garbage_is_left_as_it_was(first):
    usual = gc.get_threshold()
    gc.set_threshold(first, *usual[1:])
    try:
        with rare_collections():
            assert (gc.get_threshold()[0] == first) == (first != 700)
        assert gc.get_threshold() == (first, *usual[1:])
    finally:
        gc.set_threshold(*usual)


@pytest.mark.parametrize("wrapped", [True, *thorough(False)])
@pytest.mark.every_stack
def test_ctrl_c_keeps_the_draws_so_far(monkeypatch, model, wrapped):
    advance, calls = DeclineStep.advance, iter(range(1000))

    def interrupted(self, *arguments):
        if next(calls) == 41:  # one call compiles, and ten tune
            raise SystemError() if wrapped else KeyboardInterrupt() from KeyboardInterrupt()
        advance(self, *arguments)

    monkeypatch.setattr(DeclineStep, "advance", interrupted)
    with pytest.warns(stzoo.FitWarning, match="interrupted"):
        idata = model.fit(100, tune=10, chains=2, cores=1, **QUICK)
    assert idata["posterior"]["chi"].shape == (1, 30)
    assert stzoo.model_of(idata) == model


def test_draws_that_would_not_fit_are_refused_with_a_thinning_that_does(monkeypatch):
    model = model_of("STM")
    with pytest.raises(InputError, match="GB of memory"):
        model.fit(10**10)
    monkeypatch.setattr(memory, "free_bytes", lambda: 100_000)
    with pytest.raises(InputError, match="thin=") as refused:
        model.fit(200, 10, 1)
    draws, thin = map(int, re.findall(r"(?:draws|thin)=(\d+)", str(refused.value)))
    assert draws * thin > 180
    assert model.fit(draws, 10, 1, thin=thin, **QUICK)["posterior"].sizes["draw"] == draws
    with pytest.warns(InputWarning, match="thin="):
        model.fit(2 * draws, 10, 1, **QUICK)


@pytest.mark.every_stack
def test_thinning_keeps_every_third_draw_after_tuning(monkeypatch):
    made, step = [], KernelStep.step

    def recorded(self, point):
        point, stats = step(self, point)
        made.append(point["mu"])
        return point, stats

    monkeypatch.setattr(KernelStep, "step", recorded)
    kept = model_of("STM").fit(5, 10, 2, thin=3, cores=1, **QUICK)["posterior"]["mu"]
    np.testing.assert_array_equal(kept, np.reshape(made, (2, 25, -1))[:, 12::3])
