import re
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import stzoo
from tests.support import Page
from tests.zoo import NAMES, case_of

SHORT = ["--draws", "20", "--tune", "20", "--chains", "2"]
HOSTILE = {"Country 01": "<script>x</script>", "Country 02": "=1+1", "Country 03": "$a_$ [/b] é"}


def test_import_and_help_do_not_load_pymc():
    script = (
        "import sys, runpy, stzoo; sys.argv = ['stzoo', '--help']\n"
        "try: runpy.run_module('stzoo', run_name='__main__')\n"
        "finally: print(*{'pymc', 'pytensor', 'arviz', 'numba', 'pandas'} & set(sys.modules))"
    )
    *help_text, loaded = subprocess.check_output([sys.executable, "-c", script]).splitlines()
    assert loaded == b""
    assert all(name in b"".join(help_text) for name in (b"demo", b"fit", b"priors", b"report"))


def test_every_public_name_loads():
    assert all(getattr(stzoo, name) for name in stzoo.__all__)
    assert not hasattr(stzoo, "STN")


def test_fit_forecast_and_report(run, rates, tmp_path):
    renamed = rates.replace({"country": HOSTILE}).rename(columns={"tfr": "rate"})
    renamed.to_csv("odd.csv", index=False)
    printed = run(
        *["fit", "tfr", "odd.csv", "-o", "fit.nc", "--column", "value=rate", "--seed", "1", *SHORT],
        *["--prior", "chi=Normal(mu=-1, sigma=0.5)", "--prior", "S=4", "--option", "phase3=fixed"],
    )
    assert re.search("has not converged.*Fit again with draws=", printed)
    priors = {"chi": stzoo.Prior("Normal", mu=-1, sigma=0.5), "S": 4}
    idata = stzoo.load("fit.nc")
    assert stzoo.model_of(idata) == stzoo.TFR(
        "odd.csv", value="rate", phase3="fixed", priors=priors
    )

    assert "has not converged" in run("forecast", "fit.nc", "--steps", "3", "--seed", "1")
    run("forecast", "fit.nc", "--until", "2035", "--seed", "1", "-o", "draws.nc")
    table = pd.read_csv("forecast.csv", index_col=["country", "period"])
    draws = xr.load_dataset("draws.nc")["tfr"].sel(country="=1+1", period="2030-2035")
    assert len(table) == 20 * 3
    assert table.loc[("'=1+1", "2030-2035"), "upper80"] == pytest.approx(
        draws.quantile(0.9).item(), 1e-5
    )

    run("report", "fit.nc", "-o", "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert all(name in page.text for name in [*HOSTILE.values(), "has not converged", "fixed at 4"])
    assert len(page.sources) > 5
    assert all(source.startswith("data:image/png") for source in page.sources)


def test_a_spec_file_declares_everything_and_flags_overrule_it(run, rates, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/phases.csv").write_text("country,phase3_start\nCountry 01,2010-2015\n")
    (tmp_path / "study/spec.toml").write_text(
        'model = "TFR"\ndata = "../rates.csv"\npaper = true\n[columns]\nvalue = "tfr"\n'
        '[options]\naggregates = ["Country 02"]\nphases = "phases.csv"\n'
        '[priors]\nS = 4\npsi = "HalfNormal(sigma=1)"\n'
        'chi = {dist = "Normal", kwargs = {mu = -1}}\n'
        "[sampling]\ndraws = 7\ntune = 5\nchains = 3\nrandom_seed = 1\n",
        encoding="utf-8-sig",
    )
    run("fit", "study/spec.toml", "--chains", "2", "--prior", "S=5", "--no-progress")
    idata = stzoo.load("fit.nc")
    phases = {"Country 01": {"phase3_start": "2010-2015"}}
    expected = stzoo.TFR(rates, priors="paper", aggregates=["Country 02"], phases=phases)
    swaps = {"S": 5, "psi": "HalfNormal(sigma=1)", "chi": "Normal(mu=-1)"}
    assert stzoo.model_of(idata) == expected.with_priors(swaps)
    assert idata["posterior"]["chi"].shape == (2, 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit tfr absent.csv", "absent.csv"),
        ("fit trf rates.csv", "Did you mean 'tfr'"),
        ("fit rates.csv", "a model and its data"),
        ("fit tfr rates.csv --prior chii=1", "Did you mean 'chi'"),
        ("fit tfr rates.csv --prior chi", "NAME=VALUE"),
        ("fit tfr rates.csv --prior S=4 --prior S=5", "twice"),
        ("fit tfr rates.csv --column valu=x", "Did you mean 'value'"),
        ("fit tfr rates.csv --option phase3=fix", "Did you mean 'fixed'"),
        ("fit tfr rates.csv --option phase3=1", "must be text"),
        ("fit tfr rates.csv -o absent/fit.nc", "folder does not exist"),
        ("fit tfr rates.csv -o .", "is a folder"),
        ("fit tfr rates.csv -o ./rates.csv", "also an input"),
        ("forecast rates.csv", "not a stored fit"),
        ("forecast fit.nc -o out.txt", ".csv or a .nc"),
        ("report absent.nc", "no such file"),
        ("demo zoo", "no model 'zoo'"),
    ],
)
def test_bad_arguments_stop_before_sampling(run, tmp_path, arguments, message):
    printed = run(*arguments.split(), status=2)
    assert message in printed
    assert "Fitting" not in printed
    assert [path.name for path in tmp_path.iterdir()] == ["rates.csv"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("model = ", "not valid TOML"),
        ('model = "tfr"', "needs a line such as data"),
        ('model = "tfr"\ndata = 3', "'data' must be text"),
        ("[prior]\nS = 4", "Did you mean 'priors'"),
        ("[sampling]\nseed = 1", "'random_seed'"),
        ('[sampling]\ndraws = "9"', "whole number"),
    ],
)
def test_a_bad_spec_is_refused(run, tmp_path, spec, message):
    (tmp_path / "spec.toml").write_text(spec)
    assert message in run("fit", "spec.toml", status=2)


def test_the_listed_priors_can_be_pasted_back(run, model):
    lines = [line for line in run("priors", "tfr").splitlines() if re.match(r"\w+=", line)]
    listed = dict(line.split("=", 1) for line in lines)
    assert set(listed) == {*model.priors, "phi"}
    assert model.with_priors({name: listed[name] for name in model.priors}) == model


def test_stm_is_served_by_the_same_commands(run, tmp_path):
    data, graph, _ = stzoo.STM.simulate(6, 5, 2, random_seed=0)
    data.to_csv("births.csv", index=False)
    pd.DataFrame(graph.edges, columns=["source", "target"]).to_csv("edges.csv", index=False)
    assert "add --graph" in run("fit", "stm", "births.csv", status=2)
    run(
        "fit", "stm", "births.csv", "--graph", "edges.csv", "--option", "structure=additive", *SHORT
    )
    assert stzoo.model_of(stzoo.load("fit.nc")) == stzoo.STM(data, graph, structure="additive")
    run("forecast", "fit.nc", "--steps", "2")
    assert pd.read_csv("forecast.csv")["variable"].value_counts().to_dict() == {
        "eta": 24,
        "rate": 24,
    }
    run("report", "fit.nc")
    assert len(Page((tmp_path / "report.html").read_text(encoding="utf-8")).sources) > 4
    assert "omega2=" in run("priors", "stm")


@pytest.mark.parametrize("name", NAMES)
def test_every_model_is_fitted_from_a_continental_spreadsheets_files(run, name):
    case = case_of(name).renamed(["007", "NA", "São Tomé"])
    flags, data = [], case.table.round({"tfr": 2, "value": 2})
    for keyword, table in {"data": data, **case.others}.items():
        table.to_csv(f"{keyword}.csv", index=False, sep=";", decimal=",", encoding="cp1252")
        flags += [f"--{keyword}"] * (keyword != "data") + [f"{keyword}.csv"]
    run("fit", name, *flags, "--draws", "5", "--tune", "5", "--chains", "1")
    expected = getattr(stzoo, name)(data, **case.others)
    assert stzoo.model_of(stzoo.load("fit.nc")) == expected
    assert all(f"{prior}=" in run("priors", name) for prior in list(expected.priors)[:2])


def test_flags_settle_what_a_file_leaves_open_and_link_islands(run, tmp_path):
    rows = [f'{region},"1,2{at}5",{at},0' for at, region in enumerate("abc")]
    (tmp_path / "map.csv").write_text("\n".join(["region,value,x,y", *rows]))
    (tmp_path / "edges.csv").write_text("source,target\na,b\n")
    command = "fit sppm map.csv --graph edges.csv --link-islands --draws 5 --tune 5 --chains 1"
    assert "--decimal" in run(*command.split(), status=2)
    assert "Linked c to b." in run(*command.split(), "--decimal", ".")
    assert stzoo.load("fit.nc")["observed_data"]["y"].max() == 1225
