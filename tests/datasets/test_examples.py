"""The example data, as the demo takes them."""

import sys

import stzoo
from stzoo.cli.fitting import example_of


def test_the_demo_has_real_data_or_says_that_it_has_not(monkeypatch):
    model, note = example_of(stzoo.TFR)
    assert "World Bank" in note
    assert len(model.phases) > 190
    assert not model.phases.index.str.contains("OECD|small states|income").any()
    monkeypatch.setitem(sys.modules, "statsmodels.datasets", None)
    assert "simulated" in example_of(stzoo.TFR)[1]
