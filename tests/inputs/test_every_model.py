"""For every model, an ordinary file declares the same model as a clean table."""

import zipfile

import pandas as pd
import pytest

import stzoo
from tests.zoo import NAMES, case_of

TIMES = {"TFR": "period", "GSDFM": "date"}


def text(table, **options):
    return table.to_csv(index=False, **options)


def shouted(table):
    return table.rename(columns=lambda name: f" {name.replace('_', ' ').upper()} ")


def with_thousands(table):
    whole = [name for name in ("births", "women") if name in table]
    return table.assign(**{name: table[name].map("{:,}".format) for name in whole})


def workbook(table, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Data", index=False, startrow=2)


def zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", text(table))


def bytes_of(make):
    return lambda table, path: path.write_bytes(make(table))


WRITERS = {
    "mark": bytes_of(lambda x: text(x).encode("utf-8-sig")),
    "utf-16 and tabs": bytes_of(lambda x: text(x, sep="\t").encode("utf-16")),
    "windows": bytes_of(lambda x: text(x, sep=";", decimal=",").encode("cp1252")),
    "thousands": bytes_of(lambda x: text(with_thousands(x)).encode()),
    "title, footer": bytes_of(lambda x: f"A table\n\n{text(x)}\nSource: made up, 2020\n".encode()),
    "empty rows": bytes_of(lambda x: text(x, lineterminator="\r\n\r\n").encode()),
    "headers": bytes_of(lambda x: text(shouted(x)).encode()),
    "missing spelt out": bytes_of(lambda x: text(x, na_rep="n/a").encode()),
    "rows reversed": bytes_of(lambda x: text(x[::-1]).encode()),
    "xlsx": workbook,
    "parquet": lambda table, path: table.to_parquet(path),
    "zip": zipped,
}


@pytest.fixture(scope="module", params=NAMES)
def clean(request):
    case = case_of(request.param).renamed(["007", "NA", "São Tomé, Sul"])
    if request.param == "Imputation":
        case = case._replace(table=case.table.round({"value": 2}))
    declare = getattr(stzoo, request.param)
    return case, lambda table, others: declare(table, **others, **case.options), request.param


@pytest.mark.parametrize("form", WRITERS)
def test_the_table_and_its_companions_in_any_form(clean, form, tmp_path):
    case, declare, _ = clean
    paths = {name: tmp_path / f"{name}.dat" for name in ("data", *case.others)}
    for name, table in {"data": case.table, **case.others}.items():
        WRITERS[form](table, paths[name])
    assert declare(paths.pop("data"), paths) == declare(case.table, case.others)


def test_a_column_for_each_time(clean, tmp_path):
    case, declare, name = clean
    time = TIMES.get(name, "year")
    if time not in case.table:
        pytest.skip("this case has no times")
    keys = [key for key in (case.label, "age_group") if key in case.table]
    values = [x for x in ("births", "women") if x in case.table] or [case.table.columns[-1]]
    wide = case.table.astype({time: str}).pivot(index=keys, columns=time, values=values)
    wide.columns = [f"{value}_{at}" if values[1:] else at for value, at in wide.columns]
    wide.to_csv(tmp_path / "wide.csv")
    assert declare(tmp_path / "wide.csv", case.others) == declare(case.table, case.others)


@pytest.mark.parametrize("name", ["STM", "SFC", "SPPM"])
def test_integers_in_the_table_meet_text_in_the_graph(name, tmp_path):
    case = case_of(name).renamed(map(str, range(1, 100)))
    table, edges = case.table.astype({"region": int}), case.others["graph"]
    edges.to_csv(tmp_path / "edges.csv", index=False, quoting=1)
    declare = getattr(stzoo, name)
    assert declare(table, tmp_path / "edges.csv") == declare(table, edges.astype(int))
