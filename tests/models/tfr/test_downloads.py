"""Aggregates, namesakes and projections in tables that are laid out as publishers do it."""

import datetime

import numpy as np
import pandas as pd
import pytest

import stzoo
from stzoo import InputError, InputWarning
from stzoo.models.tfr.reading import read_rates

YEARS = {2000: 4.4, 2001: 4.3, 2002: 4.1}
COUNTRIES = [
    *(
        "South Africa",
        "Central African Republic",
        "French Polynesia",
        "American Samoa",
        "Australia",
    ),
    *("New Zealand", "Micronesia", "Caribbean Netherlands", "Western Sahara", "North Macedonia"),
    *(
        "United States of America",
        "Basque Country",
        "Pacific",
        "Caribbean",
        "North East",
        "Trinidad",
    ),
]
GROUPS = [
    *("World", "WORLD", "High income", "Low & middle income", "Upper-middle-income countries"),
    *("Africa (UN)", "Sub-Saharan Africa", "Africa Eastern and Southern", "Australia/New Zealand"),
    *("Latin America & Caribbean", "Middle East & North Africa", "South-Eastern Asia", "IDA only"),
    *("Less developed regions, excluding China", "European Union (27)", "Euro area", "Arab World"),
    *("OECD members", "Pre-demographic dividend", "Small states", "Central Europe and the Baltics"),
]


def long(period="period", **columns):
    rates = pd.DataFrame({period: list(YEARS), "tfr": list(YEARS.values())})
    return pd.DataFrame(columns).merge(rates, how="cross")


def model_of(table, **options):
    return stzoo.TFR(table, phase3="fixed", **options)


@pytest.mark.parametrize(
    ("table", "found", "evidence"),
    [
        (long(country=COUNTRIES + GROUPS), GROUPS, "their names"),
        (long(country=["Fiji", "Micronesia", "Polynesia"]), ["Micronesia", "Polynesia"], "names"),
        (long("Time", LocID=[404, 1200], Location=["Kenya", "ACP"]), ["ACP"], "their codes"),
        (
            long(
                "Time", LocTypeName=["Country/Area", None, "Region"], Location=["Kenya", "G7", "X"]
            ),
            ["G7", "X"],
            "the column 'LocTypeName'",
        ),
        (
            long(country=["Kenya", "Africa", "G7"], country_code=[404, 903, 1111]),
            ["Africa", "G7"],
            "codes",
        ),
        (long(country=["KEN", "PSE", "WLD", "TSS"]), ["TSS", "WLD"], "their codes"),
        (
            pd.DataFrame(
                {"Country Name": ["Kenia", "Mundo"], "Country Code": ["KEN", "WLD"], **YEARS}
            ),
            ["Mundo"],
            "their codes",
        ),
        (
            long(
                "Year",
                Entity=["Kosovo", "Namibia", "Earth", "G7"],
                Code=["OWID_KOS", "NAM", "OWID_WRL", None],
            ),
            ["Earth", "G7"],
            "their codes",
        ),
    ],
    ids=[
        "names",
        "namesakes",
        "UN ids",
        "UN types",
        "UN codes",
        "codes alone",
        "World Bank",
        "OWID",
    ],
)
@pytest.mark.parametrize("as_file", [False, True])
def test_aggregates_are_found_told_and_overruled(table, found, evidence, as_file, tmp_path):
    if as_file:
        table.to_csv(table := tmp_path / "download.csv", index=False)
    with pytest.warns(InputWarning, match=f"Taken as aggregates, by .*{evidence}.*aggregates="):
        assert model_of(table).aggregates == sorted(found)
    assert model_of(table, aggregates=[]).aggregates == []
    assert model_of(table, aggregates=found[0]).aggregates == found[:1]


@pytest.mark.parametrize(
    "table",
    [
        long(country=["Oslo", "Bergen"], country_code=[301, 4601]),
        long(country=["EAS", "NOR", "PRE"]),
        long(country=["Kenya", "Kosovo"], iso3=["KEN", None], Type=["Country", "Territory"]),
    ],
    ids=["high codes", "three letters", "other columns"],
)
def test_a_table_of_ones_own_has_no_aggregates(table):
    assert model_of(table).aggregates == []


def test_a_table_of_aggregates_alone_is_fitted_as_it_is():
    with pytest.warns(InputWarning, match="Every place seems to be a group"):
        assert model_of(long(country=["Africa", "Asia"])).aggregates == []


def test_namesakes_get_their_codes_but_a_code_that_changes_splits_nothing():
    table = long("Time", LocID=[736, 908, 917], Location=["Sudan", "Europe", "Europe"])
    table.loc[2, "LocID"] = 729
    with pytest.warns(InputWarning, match="aggregates"):
        assert list(model_of(table).phases.index) == ["Europe (908)", "Europe (917)", "Sudan"]
    with pytest.raises(InputError, match="Duplicate rows: 'Europe'"):
        model_of(table.assign(LocID=table["LocID"].replace(917, 908)), aggregates=[])


@pytest.mark.parametrize("width", [0, 5])
def test_the_future_is_pointed_out_and_dropped_only_when_asked(width):
    now = datetime.date.today().year
    starts = now - 3 * bool(width) + max(width, 1) * np.arange(-1, 3)
    periods = [f"{start}-{start + width}" if width else start for start in starts]
    table = pd.DataFrame({"country": "Kenya", "period": periods, "tfr": [4.5, 4.0, 3.5, 3.0]})
    with pytest.warns(
        InputWarning, match=rf"future \({periods[2]} to {periods[3]}\).*last_observed="
    ):
        assert read_rates(table, "country", "period", "tfr", None).panel.periods == periods
    assert model_of(table, last_observed=now) == model_of(table[:2])
    with pytest.raises(InputError, match="last_observed=1900 is before every period"):
        model_of(table, last_observed=1900)


def test_a_fit_that_was_saved_without_the_codes_is_still_this_models(rates, model, idata):
    coded = stzoo.TFR(rates.assign(country_code=rates["country"].str[-2:]))
    assert coded == model
    assert coded.forecast(idata, 1, random_seed=0).equals(model.forecast(idata, 1, random_seed=0))
