"""A program written against an earlier release keeps working."""

import json

import pytest

from tests import surface
from tests.zoo import NAMES, fit_of, model_of

pytestmark = pytest.mark.every_stack


@pytest.fixture(scope="module")
def today():
    return surface.current()


def test_nothing_that_was_released_is_lost_or_moved(today):
    released = surface.recorded()
    assert {"stzoo.TFR.forecast", "$ stzoo fit", "SFC: posterior cluster"} <= set(released)
    assert surface.breaks(released, today) == []


def test_all_that_is_public_is_on_record(today):
    assert today == surface.recorded(), "If these are meant to be kept for good: make surface"


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_stores_the_variables_that_its_built_model_lists(name):
    stored = {
        f"{name}: {group} {variable}": [dim for dim in array.dims if dim not in ("chain", "draw")]
        for group in ("posterior", "constant_data")
        for variable, array in fit_of(name)[group].data_vars.items()
    }
    assert stored == surface.of_variables(name, model_of(name).build())


def _released(data, steps=3, *, seed=None, **options): ...


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda data, steps=3, until=None, *, seed=None, draws=1, **options: 0, None),
        (lambda data=None, steps=3, seed=None, **others: 0, None),
        (lambda data, until=None, steps=3, *, seed=None, **options: 0, "steps has moved"),
        (lambda data, *, steps=3, seed=None, **options: 0, "steps has moved"),
        (lambda table, steps=3, *, seed=None, **options: 0, "data is lost"),
        (lambda data, steps=3, **options: 0, "seed is lost"),
        (lambda data, steps=3, *, seed=None: 0, "**kwargs is lost"),
        (lambda data, steps, *, seed=None, **options: 0, "steps no longer defaults to 3"),
        (lambda data, steps=4, *, seed=None, **options: 0, "steps no longer defaults to 3"),
        (lambda data, steps=3, *, seed=None, unit, **options: 0, "unit is new, and required"),
    ],
)
def test_a_change_of_arguments_is_judged_by_the_calls_that_it_breaks(later, fault):
    found = surface.breaks({"f": surface.arguments(_released)}, {"f": surface.arguments(later)})
    assert found[:1] == ([f"f: {fault}"] if fault else [])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("stzoo.diagnose().advice", None),
        ("stzoo.samplers.FactorJump", None),
        ("TFR: constant_data tfr", None),
        ("STM, full: posterior alpha", lambda dims: dims[::-1]),
        ("SPPM: plot partition", lambda words: words[:-1]),
        ("$ stzoo fit", lambda words: [x for x in words if not x.startswith("-o=")]),
    ],
)
def test_each_kind_of_loss_is_noticed(name, change):
    later = surface.recorded()
    words = later.pop(name)
    if change:
        later[name] = change(words)
    (found,) = surface.breaks(surface.recorded(), later)
    assert found.startswith(name)


def test_the_record_grows_and_never_shrinks(tmp_path, monkeypatch):
    monkeypatch.setattr(surface, "RECORD", tmp_path / "surface.json")
    wider = {"f": ["a", "b=1"], "g": None}
    for release in ({"f": ["a"]}, wider):
        monkeypatch.setattr(surface, "current", release.copy)
        surface.add_to_the_record()
    monkeypatch.setattr(surface, "current", lambda: {"f": ["a", "b=1"]})
    with pytest.raises(SystemExit, match="g is lost"):
        surface.add_to_the_record()
    assert json.loads(surface.RECORD.read_text("utf-8")) == wider
