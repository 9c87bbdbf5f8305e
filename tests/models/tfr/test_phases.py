import numpy as np
import pandas as pd
import pytest

from stzoo import TFR, InputError, InputWarning
from stzoo.inputs.periods import Period, Timeline
from stzoo.models.tfr.phases import NONE, find_lambda, find_tau
from tests.support import table_of

FIVES, YEARS = Timeline(Period(1950, 5), 5), Timeline(Period(1951, 0), 1)
GAP = np.nan
TABLE = table_of(
    {"falls": [6.4, 6.5, 6.1, 5.2, 4.4], "low": [2.2, 1.3, 1.4, 1.5, 1.6], "waits": [6, 6.1, 6.2]}
)


@pytest.mark.parametrize(
    ("series", "tau"),
    [
        ([6.0, 6.5, 6.1, 5.0], 1),
        ([7.0, 6.2, 6.5, 5.0], 2),  # a later peak within 0.53 of the top
        ([7.0, 6.2, 6.4, 5.0], 0),
        ([7.0, 7.0, 7.0005, 6.0], 2),  # moved over flat steps
        ([4.0, 4.9, 4.0, 3.0], NONE),
        ([6.0, 6.1, 6.2, 6.3], 3),
        ([GAP, 6.0, GAP, 6.5, 6.0, GAP], 3),
    ],
)
def test_the_decline_starts_at_the_latest_high_peak(series, tau):
    assert find_tau(np.array(series), FIVES) == tau


def test_a_series_from_before_any_decline_has_an_observed_start():
    assert find_tau(np.array([4.0, 4.6, 4.0, 3.0]), Timeline(Period(1850, 5), 5)) == 1


@pytest.mark.parametrize(
    ("series", "lam"),
    [
        ([3, 1.5, 1.6, 1.7, 1.8], 2),
        ([3, 1.8, 1.9, 2.0], NONE),
        ([3, 1.5, 1.6, 1.6, 1.7], NONE),
        ([3, 1.5, GAP, 1.6, 1.7], NONE),
        ([3, GAP, 1.5, 1.6, 1.7], 3),
    ],
)
def test_recovery_starts_between_two_rises_below_two(series, lam):
    assert find_lambda(np.array(series), FIVES, NONE) == lam


def test_annual_recovery_is_found_on_five_year_means():
    series = np.repeat([2.5, 1.5, 1.6, 1.7], 5) + np.tile([0, 0.01, 0.02, 0, -0.03], 4)
    assert YEARS.label(find_lambda(series, YEARS, NONE)) == 1963
    assert YEARS.label(find_lambda(series[:-2], YEARS, NONE)) == 1963
    assert find_lambda(series[:-3], YEARS, NONE) == NONE  # only four years follow


def test_the_table_of_phases():
    assert TFR(TABLE).phases.fillna("").to_numpy().tolist() == [
        ["1955-1960", "", 2, 3],
        ["", "1960-1965", 3, 2],
        ["1960-1965", "", 1, 0],
    ]


def test_overrides_by_mapping_table_and_file_agree(tmp_path):
    edited = TFR(TABLE).phases
    assert TFR(TABLE, phases=edited) == TFR(TABLE)
    edited.loc["falls", "phase2_start"] = "1950-1955"
    edited.to_csv(tmp_path / "phases.csv")
    model = TFR(TABLE, phases={"falls": {"phase2_start": "1950-1955"}})
    assert model == TFR(TABLE, phases=edited) == TFR(TABLE, phases=tmp_path / "phases.csv")
    assert model.phases["phase2_steps"].tolist() == [4, 2, 0]


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        ({"fals": {"phase2_start": None}}, "Did you mean 'falls'"),
        ({"falls": {"tau": "1950-1955"}}, "no column in phases 'tau'"),
        ({"falls": {"phase2_start": "1900-1905"}}, "not one of the data's periods"),
        ({"waits": {"phase2_start": "1970-1975"}}, "needs an observed rate"),
        ({"falls": {"phase3_start": "1950-1955"}}, "must be between 1955-1960 and"),
        ({"falls": "1950-1955"}, "phases must be"),
        (pd.DataFrame({"country": ["low", "low"], "phase3_start": None}), "duplicate rows"),
    ],
)
def test_a_bad_override_is_refused(phases, message):
    with pytest.raises(InputError, match=message):
        TFR(TABLE, phases=phases)


def test_thin_information_is_pointed_out():
    with pytest.warns(InputWarning, match="No country has begun to recover.*phase3='fixed'"):
        TFR(TABLE.query("country != 'low'"))
    with pytest.warns(InputWarning, match="no two rates in a row.*'census'"):
        TFR(pd.concat([TABLE, table_of({"census": [6, None, 5, None, 4]})]))
