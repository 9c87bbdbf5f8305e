"""A large fit's result, which is put together without a second copy of its draws."""

import gc
import weakref

import pytest
import xarray as xr

from stzoo.fitting import gathering
from stzoo.fitting.gathering import take_draws
from stzoo.results.container import groups_of
from tests.forms import model_in
from tests.support import QUICK

pytestmark = pytest.mark.every_stack
SHORT = QUICK | {"draws": 8, "tune": 5, "chains": 2}


@pytest.mark.parametrize("cores", [1, 2])
def test_it_is_pymcs_own_and_frees_each_chain_at_once(cores, monkeypatch):
    model, blocks, alive = model_in("STM, full"), [], []
    plain = groups_of(model.fit(**SHORT, cores=cores))

    def taking(traces, *others):
        blocks.extend(weakref.ref(trace.samples["alpha"]) for trace in traces)
        posterior = take_draws(traces, *others)
        alive.extend(block() is not None for block in blocks)
        return posterior

    monkeypatch.setattr(gathering, "_LARGE", 0)
    monkeypatch.setattr(gathering, "take_draws", taking)
    gc.disable()  # as it nearly is in a fit
    try:
        found = groups_of(model.fit(**SHORT, cores=cores))
    finally:
        gc.enable()
    assert alive == [False, False]
    assert set(found) == set(plain)
    for name, group in plain.items():
        xr.testing.assert_equal(found[name], group)
        assert list(found[name]) == list(group)
        assert set(found[name].attrs) == set(group.attrs)


def test_a_result_of_another_form_is_left_to_pymc(monkeypatch):
    monkeypatch.setattr(gathering, "_LARGE", 0)
    idata = model_in("STM, full").fit(**SHORT, cores=1, discard_tuned_samples=False)
    assert groups_of(idata)["warmup_posterior"].sizes["draw"] == 5


def test_ctrl_c_in_the_middle_of_it_loses_nothing(monkeypatch):
    class Interrupting(dict):
        def __getitem__(self, name):
            if name == "alpha":
                raise KeyboardInterrupt
            return super().__getitem__(name)

    def taking(traces, *others):
        traces[1].samples = Interrupting(traces[1].samples)
        return take_draws(traces, *others)

    model = model_in("STM, full")
    plain = model.fit(**SHORT, cores=1)["posterior"]
    monkeypatch.setattr(gathering, "_LARGE", 0)
    monkeypatch.setattr(gathering, "take_draws", taking)
    xr.testing.assert_equal(model.fit(**SHORT, cores=1)["posterior"], plain)
