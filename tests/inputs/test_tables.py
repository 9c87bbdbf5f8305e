"""An ordinary file gives the same model as a clean table, and a bad one says what is wrong."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stzoo import TFR, InputError, InputWarning
from stzoo.inputs.periods import Period, parse_period
from stzoo.models.tfr.reading import read_rates
from tests.support import table_of

pytestmark = pytest.mark.every_stack

CLEAN = table_of(
    {
        "Côte d'Ivoire": [7.5, 7.6, 7.125, 6.5, 5.9],
        "Korea, Rep.": [2.2, 1.3, 1.4, 1.5, 1.6],
        "NA": [6.0, 6.1, None, 5.2, 4.4],
    }
)
WIDE = CLEAN.pivot(index="country", columns="period", values="tfr")
CSV = CLEAN.to_csv(index=False)

FILES = {
    "plain": CSV.encode(),
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r").encode(),
    "decomposed accent": CSV.replace("ô", "o\u0302").encode(),
    "semicolons": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "excel's hint": ("sep=;\n" + CLEAN.to_csv(index=False, sep=";")).encode(),
    "title and footer": f"Rates, by country, 1950-75\n,,\n{CSV}\nSource: UN, 2019\nEnd\n".encode(),
    "total": (CSV + "Total,,55.5\n").encode(),
    "headers": CSV.replace("country,period,tfr", " Country ,PERIOD, TFR").encode(),
    "empty rows and columns": CSV.replace("\n", ",,\n\n").encode(),
    "index column": CLEAN.to_csv().encode(),
    "dashes": CSV.replace("-19", "\N{EN DASH}").encode(),
    "missing spelt out": (CSV + "NA,1960-1965,..\n").encode(),
    "wide": WIDE.to_csv(na_rep="n/a").encode(),
    "wide with a title": ("Total fertility\n\n" + WIDE.rename_axis("Name").to_csv()).encode(),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("name", FILES)
def test_text_files(tmp_path, name):
    (tmp_path / "rates.csv").write_bytes(FILES[name])
    assert TFR(tmp_path / "rates.csv") == TFR(CLEAN)


def test_workbooks_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "rates.xlsx") as book:
        pd.DataFrame({"About": ["Rates"]}).to_excel(book, sheet_name="Notes")
        CLEAN.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
    CLEAN.to_parquet(tmp_path / "rates.parquet")
    assert TFR(tmp_path / "rates.xlsx") == TFR(str(tmp_path / "rates.parquet")) == TFR(CLEAN)


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.rename_axis(index=None, columns=None),
        CLEAN.set_index(["country", "period"]).to_xarray(),
        CLEAN.set_index(["country", "period"])["tfr"].to_xarray().rename(None),
        CLEAN.convert_dtypes(),
        CLEAN.astype({"country": "category"}),
        CLEAN[::-1],
    ],
)
def test_frames_and_arrays(table):
    assert TFR(table) == TFR(CLEAN)


def test_columns_are_named_by_keyword_and_the_table_is_left_alone():
    table = CLEAN.set_axis(["land", "when", "rate"], axis="columns")
    original = table.copy()
    assert TFR(table, "land", "when", "rate").phases.equals(TFR(CLEAN).phases)
    assert table.equals(original)


@pytest.mark.parametrize(
    ("ids", "labels"), [(["10", "2", "1"], [1, 2, 10]), (["010", "02", "1"], ["010", "02", "1"])]
)
def test_ids_are_numbers_only_if_nothing_is_lost(tmp_path, ids, labels):
    renamed = CLEAN.replace({"country": dict(zip(WIDE.index, ids, strict=True))})
    renamed.to_csv(tmp_path / "rates.csv", index=False)
    assert TFR(tmp_path / "rates.csv").phases.index.tolist() == labels


def with_cell(column, value):
    table = CLEAN.astype(object)
    table.loc[3, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CLEAN.drop(columns="tfr"), "no column 'tfr'.*value="),
        (CLEAN.rename(columns={"country": "contry"}), "Did you mean 'contry'"),
        (CLEAN.drop(columns="period"), "no column 'period'"),
        (pd.concat([CLEAN, CLEAN["tfr"]], axis="columns"), "2 columns named 'tfr'"),
        (pd.concat([CLEAN, CLEAN[6:7]], ignore_index=True), "Duplicate.*Korea.*1955-1960.*6.*14"),
        (with_cell("tfr", -2.0), "-2 in row 3 .Côte.*negative"),
        (with_cell("tfr", 0), "0 in row 3.*above zero"),
        (with_cell("tfr", 6500), "6500 in row 3.*children per woman"),
        (with_cell("tfr", "6.5e"), "'tfr' holds '6.5e' in row 3.*not a finite number"),
        (with_cell("tfr", np.inf), "inf in row 3"),
        (with_cell("tfr", True), "True in row 3"),
        (with_cell("country", None), "'country' is blank in row 3"),
        (with_cell("period", "soon"), "'soon' in row 3"),
        (with_cell("period", None), "None in row 3"),
        (with_cell("period", "1965"), "differ in length"),
        (with_cell("period", "1967-1972"), "uneven.*1967-1972"),
        (CLEAN.assign(period=1950 + 10 * CLEAN.groupby("country").cumcount()), "10 years apart"),
        (CLEAN[:0], "empty"),
        (pd.DataFrame(), "empty"),
        (CLEAN.assign(tfr=np.nan), "empty"),
        (CLEAN[CLEAN["period"] == "1950-1955"], "nothing to fit"),
        ([1, 2], "must be a DataFrame"),
        ("absent.csv", "absent.csv.*No such file"),
    ],
)
def test_a_bad_table_is_refused_by_name(table, message):
    with pytest.raises(InputError, match=message):
        TFR(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"country,period,tfr\n", "empty"),
        (CSV.replace("7.125", "7,125").encode(), "Row 4.*4 cells"),
        (CSV.replace("7.125", "high").encode(), "'high' in row 4"),
        (CSV.replace("NA,1950", '"NA,1950').encode(), "line 12 is not closed"),
        (CSV.encode().replace(b"NA,1950", b"N\xc4,1950"), "mixes encodings: line 12"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (b"PAR1 cut short", "Parquet"),
        (b"\x1f\x8b cut short", "Cannot read"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "rates.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        TFR(tmp_path / "rates.csv")


def test_a_country_without_rates_is_named():
    with pytest.warns(InputWarning, match="no rates: 'Atlantis'") as caught:
        assert TFR(WIDE.reindex([*WIDE.index, "Atlantis"])) == TFR(CLEAN)
    assert caught[0].filename == __file__


def test_two_spellings_of_a_name_are_pointed_out():
    with pytest.warns(InputWarning, match="'Korea Rep' and 'Korea, Rep.' are kept apart"):
        TFR(CLEAN.assign(country=CLEAN["country"].mask(CLEAN.index == 5, "Korea Rep")))


def test_the_template_of_bayestfr(tmp_path):
    (tmp_path / "tfr.txt").write_text(
        '"country_code"\t"name"\t"1955-1960"\t"1960-1965"\t"last.observed"\t"include_code"\n'
        '4\t"masked"\t6\t5\t1962\t2\n8\t"kept"\t6\t5\t1963\t2\n12\t"late"\t\t5\t2020\t\n'
        '900\t"region"\t6\t5\t2020\t1\n16\t"out"\t6\t5\t2020\t0\n'
    )
    panel, pooled, _ = read_rates(tmp_path / "tfr.txt", "country", "period", "tfr", None)
    assert panel.units == ["kept", "late", "masked", "region"]
    assert panel.periods == ["1955-1960", "1960-1965"]
    np.testing.assert_array_equal(panel.values, [[6, 5], [np.nan, 5], [6, np.nan], [6, 5]])
    assert pooled.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("cell", "period"),
    [
        *((cell, (1995, 0)) for cell in (1995, 1995.0, "X1995", "1995 [YR1995]", "1995-07-01")),
        *((cell, (1995, 0)) for cell in (pd.Timestamp("1995-01-01"), pd.Period("1995", "Y"))),
        *((cell, (1995, 5)) for cell in ("1995-2000", "1995 - 00", "X1995.2000", "1995/2000")),
        *((cell, None) for cell in ("2000-1995", 1995.5, 1995.25, "include_code", pd.NaT, 95)),
    ],
)
def test_spellings_of_periods(cell, period):
    assert parse_period(cell) == (period and Period(*period))


names = st.text(st.characters(categories=["L"]) | st.sampled_from(",;\"'|="), min_size=1)
series = st.lists(st.none() | st.integers(1, 9000).map(lambda n: n / 1000), min_size=3, max_size=3)


@given(
    st.dictionaries(names.map(lambda name: f"x{name}"), series, min_size=1, max_size=4),
    st.sampled_from([(",", "."), (",", ","), (";", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.randoms(),
)
def test_any_table_survives_any_dialect(tmp_path_factory, rates, dialect, encoding, random):
    table = table_of({name: [*values, 2.0, 3.0] for name, values in rates.items()})
    path = tmp_path_factory.getbasetemp() / "any.csv"
    shuffled = table.iloc[random.sample(range(len(table)), len(table))]
    shuffled.to_csv(path, index=False, sep=dialect[0], decimal=dialect[1], encoding=encoding)
    read, clean = (read_rates(x, "country", "period", "tfr", None)[0] for x in (path, table))
    assert (read.units, read.periods) == (clean.units, clean.periods)
    np.testing.assert_array_equal(read.values, clean.values)
