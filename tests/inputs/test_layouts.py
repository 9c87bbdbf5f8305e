"""Tables as offices publish them: titles, headers on several rows, legends, notes and marks."""

import csv
import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import stzoo
from stzoo import File, InputError, InputWarning
from stzoo.inputs.table import Table
from tests.inputs import samples

BODY = "North,10,11,12\nSouth,20,21,22\nEast,30,31,32\n"
WIDE = "Area,2019,2020,2021\n" + BODY
LEGEND = (
    "Legend\nSymbol,Meaning\n-,Nothing at all\n0,Rounds to zero\nX,Withheld\n...,Not available\n"
)
HEADERS = {
    "titles": "Table 1\nPersons, thousands\n\nArea,2019,2020,2021\n",
    "a title as wide as the table": "Persons, by area, by year, in all\n\nArea,2019,2020,2021\n",
    "years under a span": "Area,Estimate,,\n,2019,2020,2021\n",
    "years under a repeated span": "Area,Year,Year,Year\nArea,2019,2020,2021\n",
    "the labels' heading said twice": "Title\nArea,Year\nArea,2019,2020,2021\n",
    "a span above the header": ",Persons,,\nArea,2019,2020,2021\n",
    "three rows": "Area,Persons,,\n,Estimate,,Forecast\n,2019,2020,2021\n",
    "units": "Area,2019,2020,2021\n,persons,persons,persons\n",
    "comments": "# made up\nArea,2019,2020,2021\n# revised\n",
}
FOOTERS = {
    "a legend": "Source: made up\n\n" + LEGEND,
    "a legend without a title": "-,Nothing at all\n..,Not available\n",
    "numbered notes": "\n1),Provisional\n2),Revised in 2020\n",
    "a note of several lines": 'Notes\n"One, two, three.\nFour, five.\nSix, 2020."\n' + LEGEND,
    "more notes than rows": "".join(f'"Note {n}, of 2020"\n' for n in range(30)),
    "remarks with commas": "* provisional, 2021\n© The office, 2024\n",
}


@pytest.fixture
def saved(tmp_path):
    def saved(text, form="csv", **options):
        rows = list(csv.reader(io.StringIO(text)))
        if form == "xls":
            typed = [
                [int(x) if x.isdecimal() else x for x in row]
                for row in rows
                if row[:1] != ["# revised"]
            ]
            content = samples.xls({"A": typed})
        elif form == "padded":  # as a spreadsheet saves it on the Continent
            width, lines = max(map(len, rows)), io.StringIO()
            csv.writer(lines, delimiter=";").writerows(x + [""] * (width - len(x)) for x in rows)
            content = lines.getvalue().encode("cp1252")
        else:
            content = text.encode()
        (tmp_path / "a").write_bytes(content)
        return File(tmp_path / "a", **options)

    return saved


def declared(data):
    return stzoo.Imputation(data, "Area", parents={})


@pytest.mark.parametrize("form", ["csv", "padded", "xls"])
@pytest.mark.parametrize("name", [*HEADERS, *FOOTERS])
def test_a_published_table_reads_like_the_clean_one(saved, name, form):
    clean = pd.read_csv(io.StringIO(WIDE))
    path = saved(HEADERS[name] + BODY if name in HEADERS else WIDE + FOOTERS[name], form)
    assert declared(path) == declared(clean)
    table = stzoo.read_table(path)
    assert list(map(str, table)) == list(clean)
    assert table.to_numpy().tolist() == clean.to_numpy().tolist()


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Area,2019,,2020,\n,M,F,M,F\n", ["2019 M", "2019 F", "2020 M", "2020 F"]),
        (",M,,F,\nArea,2019,2020,2019,2020\n", ["M 2019", "M 2020", "F 2019", "F 2020"]),
        ("Area,By sex\nArea,2019,,2020\nArea,M,F,M,F\n", ["2019 M", "2019 F", "2020 M", "2020 F"]),
        ("Area,Code,Age,,\n,,0-4,5-9,10+\n", ["Code", "0-4", "5-9", "10+"]),
        ("Area,A1,A2,A3,A4\nThe area,Men,Women,Boys,Girls\n", ["A1", "A2", "A3", "A4"]),
    ],
)
def test_the_names_under_a_header_of_several_rows(saved, header, names):
    table = stzoo.read_table(saved(header + "North,1,2,3,4\nSouth,5,6,7,8\n"))
    assert list(table) == ["Area", *names]
    assert table.iloc[:, 1:].to_numpy().tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_values_beside_their_flags_under_each_year(saved):
    text = "Area,2019,,2020,\n,value,flag,value,flag\nNorth,1,b,2,\nSouth,3,,4,e\n"
    assert declared(saved(text)) == declared(saved("Area,2019,2020\nNorth,1,2\nSouth,3,4\n"))


def test_either_row_of_a_header_can_be_named(saved):
    path = saved("GEO,B01,B02\nArea,Men,Women\nNorth,1,2\nSouth,3,4\n")
    assert list(Table(path, ["Area", "B02"]).frame) == ["Area", "B01", "B02"]
    path = saved(
        "Rates,,\nCOUNTRY,Northland,Southland\nPERIOD,NOR,SOU\n1960,7,6\n1961,6,5\n1962,5,4\n"
    )
    assert stzoo.TFR(path, phase3="fixed").phases.index.tolist() == ["Northland", "Southland"]


def test_births_and_women_under_their_years(saved):
    text = "region,2019,,2020,,2021,\n,births,women,births,women,births,women\n"
    path = saved(text + "a,1,10,2,20,3,30\nb,4,40,5,50,6,60\n")
    women = stzoo.STM(path, nx.path_graph("ab"))._inputs["women"].squeeze()
    assert women.to_numpy().tolist() == [[10, 40], [20, 50], [30, 60]]


def test_titles_over_columns_between_spaces(saved):
    text = "Someland, rates by age 40\nLast modified: 25/03/2025\n\n  Year  TFR  TFR40\n"
    table = stzoo.read_table(saved(text + "  2015  2.1  2.0\n  2016  2.2  .\n"))
    assert list(table) == ["Year", "TFR", "TFR40"]
    assert table["TFR"].tolist() == [2.1, 2.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("10,11,12", "n.v.,n.v.,n.v."), r"'n\.v\.' in row 2.*missing=\['n\.v\.'\]"),
        (WIDE.replace("10,11,12", "ten,,"), "'ten' in row 2"),
        (WIDE.replace("30,31,32", "many,more,most") + LEGEND, "'many' in row 4"),
        (WIDE.replace("North", "", 1), "'Area' is blank in row 2"),
        (WIDE.replace("North", '"North').replace("32", '32"'), "line 2 is not closed"),
        (WIDE.replace("21", "k") + "\nk,Kept secret\n", "'k' is 'Kept secret'"),
    ],
)
def test_a_faulty_row_is_not_taken_for_a_header_or_a_note(saved, text, message):
    with pytest.raises(InputError, match=message):
        declared(saved(text))


@pytest.mark.parametrize(
    "last", ["*West,1,2,3", "West,..,..,..", "Section\nWest,1,2,3", "\nWest,1"]
)
def test_a_last_row_of_data_is_kept(saved, last):
    assert stzoo.read_table(saved(f"{WIDE}{last}\n{LEGEND}"))["Area"].iloc[-1].endswith("West")


def test_rows_that_start_with_a_hash(saved):
    table = stzoo.read_table(
        saved("code,name,x\n4,a,1\n#8,b,2\n12,c,3\n#16,d,4\n20,e,5\n#24,f,6\n")
    )
    assert table["name"].tolist() == ["a", "c", "e"]
    with pytest.warns(InputWarning, match="'#7 Mine' start with #, and are read as data"):
        assert len(stzoo.read_table(saved(WIDE.replace("South", "#7 Mine")))) == 3
    assert len(stzoo.read_table(saved("id,x\n#1,1\n#2,2\n"))) == 2


@pytest.mark.parametrize("dash", ["-", "\N{EN DASH}"])
def test_a_dash_can_be_zero_or_missing(saved, dash):
    text = WIDE.replace(",21,", f",{dash},") + LEGEND.replace("-", dash)

    def column(**options):
        return Table(saved(text, **options), ["Area"]).numbers("2020")

    with pytest.warns(InputWarning, match="dash.*'Nothing at all'.*zero='-'.*--zero=-"):
        np.testing.assert_array_equal(column(), [11, np.nan, 31])
    np.testing.assert_array_equal(column(missing="-"), [11, np.nan, 31])
    np.testing.assert_array_equal(column(zero="-"), [11, 0, 31])
    with pytest.raises(InputError, match="both missing and zero"):
        column(zero="-", missing=["-"])


@pytest.mark.parametrize("mark", ["X", "(D)", "[c]", "Suppressed", "**"])
def test_a_suppressed_value_is_missing_with_a_warning(saved, mark):
    text = WIDE.replace(",21,", f",{mark},").replace("31", "(NA)")
    with pytest.warns(InputWarning, match="suppressed.*not missing at random.*missing="):
        told = declared(saved(text))
    assert told == declared(saved(text, missing=mark))
    assert told._inputs["given"].count() == 7
    with pytest.warns(InputWarning, match="'2020' stays text"):
        assert stzoo.read_table(saved(text))["2020"][1] == mark


@pytest.mark.parametrize("mark", ["-", "X"])
def test_a_mark_in_many_columns_gets_one_warning(saved, mark):
    with pytest.warns(InputWarning, match="missing=") as caught:
        stzoo.read_table(saved(f"{WIDE}West,{mark},{mark},{mark}\n"))
    assert len(caught) == 1


def test_the_command_line_takes_marks_of_zero(run, saved):
    path = saved("region,value,trials\na,-,9\nb,1,-\n")
    pd.DataFrame({"source": ["a"], "target": ["b"]}).to_csv("edges.csv", index=False)
    options = ["--option", "family=binomial", "--column", "trials=trials", "--zero=-"]
    said = run("fit", "sppm", str(path), "--graph", "edges.csv", *options, "-o", "a.nc", status=2)
    assert "trials 0" in said


DECLARATIONS = {
    "TFR": lambda table: stzoo.TFR(table, "region", "year", "value", phase3="fixed"),
    "STM": lambda table: stzoo.STM(table, nx.path_graph(table["region"].unique()), value="value"),
    "SFC": lambda table: stzoo.SFC(table, table, value="value"),
    "GSDFM": lambda table: stzoo.GSDFM(table, table, site="region", time="year"),
    "Imputation": lambda table: stzoo.Imputation(table, "region", "year", parents={}),
}


def of_places(*places):
    rows = [(x, 2000 + t, 7 - t / 2 + at, at, 0) for at, x in enumerate(places) for t in range(4)]
    return pd.DataFrame(rows, columns=["region", "year", "value", "x", "y"])


@pytest.mark.parametrize("name", DECLARATIONS)
@pytest.mark.parametrize("twin", ["SÃO PAULO", "Sao Paulo", "São-Paulo"])
def test_two_spellings_are_never_silently_two_places(name, twin):
    with pytest.warns(InputWarning, match="kept apart") as caught:
        DECLARATIONS[name](of_places("São Paulo", twin, "Santos"))
    assert twin in str(caught[0].message)


def test_cells_of_a_grid_are_no_twins():
    places = ["1_11", "11_1", "(1, 2)", "(-1, 2)"]
    assert DECLARATIONS["Imputation"](of_places(*places))._inputs.sizes["region"] == 4


def test_one_frequency_of_a_eurostat_file_with_several(saved):
    path = saved(
        "freq,geo\\TIME_PERIOD\t2019 \t2019-Q2 \t2020 \nA,AT\t1 \t: \t: \nQ,AT\t: \t2 \t:\n"
    )
    assert stzoo.read_eurostat(path, freq="A")["year"].tolist() == [2019, 2020]
    assert stzoo.read_eurostat(path, freq="Q")["year"].tolist() == [pd.Timestamp("2019-04-01")]


def test_an_include_code_of_minus_one_leaves_the_default(saved):
    path = saved(
        "name,1950-1955,1955-1960,1960-1965,include_code\n"
        "Kenya,7,6.5,6,-1\nWorld,5,4.5,4,-1\nEurope,6,5.5,5,2\n"
    )
    with pytest.warns(InputWarning, match="aggregates, by .*: 'World'. They"):
        assert list(stzoo.TFR(path, phase3="fixed").aggregates) == ["World"]
