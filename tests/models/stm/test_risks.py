"""The tables and maps of risk, against NumPy on draws that are planted."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.collections import PathCollection

import stzoo
from stzoo import InputError, InputWarning
from stzoo.models.registry import records_of
from stzoo.models.stm import risks
from stzoo.results.container import from_groups
from stzoo.views.report import make_report
from tests.support import Page
from tests.zoo import HOSTILE

REGIONS = ["A", "B", "C", HOSTILE]
GRAPH = nx.path_graph(REGIONS)
SUMMARIES = ["mean", "lower", "upper", "exceedance"]
FORMS = {
    "expected": {"family": "poisson", "value": "y", "expected": "e"},
    "exposure": {"family": "poisson", "value": "y", "exposure": "n"},
    "trials": {"family": "binomial", "value": "y", "trials": "n"},
    "births": {"family": "poisson", "births": "y", "women": "n"},
    "normal": {"value": "y"},
}


def table(regions=REGIONS, years=(2001, 2002, 2003), **groups):
    levels = {"region": regions, "year": years, **groups}
    data = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rng, rows = np.random.default_rng(0), len(data)
    n = rng.integers(50, 500, rows)
    return data.assign(y=rng.binomial(n, 0.1), n=n, e=n / 10, x=rng.normal(size=rows))


def planted(model, draws=50, without=()):
    """A result whose every variable is noise, about a mean of each entry's own."""
    pm_model, rng, variables = model.build(), np.random.default_rng(1), {}
    coords = {"chain": range(2), "draw": range(draws)}
    for name in (x.name for x in pm_model.unobserved_RVs if x.name not in without):
        dims = pm_model.named_vars_to_dims.get(name, ())
        coords |= {dim: list(pm_model.coords[dim]) for dim in dims}
        shape = [len(coords[dim]) for dim in dims]
        values = rng.normal(rng.normal(0, 0.5, shape), 0.3, (2, draws, *shape))
        variables[name] = ("chain", "draw", *dims), values if dims else abs(values) % 1
    return from_groups({"posterior": xr.Dataset(variables, coords)}, {})


def fitted(form="expected", data=None, **options):
    model = stzoo.STM(table() if data is None else data, GRAPH, **FORMS[form], **options)
    return model, planted(model)


def summaries(draws, threshold=0):
    return [np.mean(draws), *np.percentile(draws, [2.5, 97.5]), np.mean(draws > threshold)]


def dots(figure):
    """What each panel of a map on a graph has drawn."""
    return [x for ax in figure.axes for x in ax.collections if isinstance(x, PathCollection)]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes[:-1]]


@pytest.mark.parametrize(
    ("form", "name", "inverse_link", "threshold"),
    [
        ("expected", "log_rate", np.exp, None),
        ("exposure", "log_rate", np.exp, 1.2),
        ("trials", "log_odds", lambda x: 1 / (1 + np.exp(-x)), 0.55),
        ("births", "log_rate", lambda x: 1000 * np.exp(x), 900),
    ],
)
def test_each_row_summarises_its_own_cell(form, name, inverse_link, threshold, monkeypatch):
    monkeypatch.setattr(risks, "_CHUNK", 300)  # three of the four regions
    data = table(sex=["f", "m"], age=[5, 10])
    model, idata = fitted(form, data.drop(7), group=["sex", "age"])
    found = model.risk(idata, threshold)
    assert list(found) == ["region", "year", "sex", "age", *SUMMARIES]
    assert len(found) == len(data.merge(found)) == len(data)
    for region, year, sex, age, *row in found.itertuples(index=False):
        cell = {"region": region, "time": year, "stratum": f"sex={sex}, age={age}"}
        draws = inverse_link(idata["posterior"][name].sel(cell).to_numpy())
        np.testing.assert_allclose(row, summaries(draws, threshold or 1))
    assert found["exceedance"].std() > 0.2


@pytest.mark.parametrize(("form", "per"), [("exposure", 1), ("trials", 1), ("births", 1000)])
def test_the_default_threshold_is_the_rate_of_the_observed_cells(form, per):
    data = table()
    model, idata = fitted(form, data.assign(y=data["y"].mask(data.index == 0)))
    overall = per * data["y"][1:].sum() / data["n"][1:].sum()
    assert model.risk(idata).attrs["threshold"] == pytest.approx(overall)


@pytest.mark.parametrize(
    "times",
    [
        ["2001", "2002", "2003"],
        ["2020-W52", "2020-W53", "2021-W01"],
        pd.period_range("2001Q3", periods=3, freq="Q"),
        pd.date_range("2001-07-01", periods=3, freq="12MS"),
        pd.date_range("2001-03-24", periods=3, tz="Europe/London"),
        pd.date_range("2001-03-24", periods=3).date,
    ],
)
def test_the_table_merges_with_the_users_own(times):
    data = table(["7", "10", "11"], times, smokes=[False, True], age=[20, 60])
    data = data.rename(columns={"region": "Region"}).assign(age=pd.cut(data["age"], [0, 40, 99]))
    graph = nx.path_graph([7, 10, 11, 12])
    declared = stzoo.STM(data, graph, group=["smokes", "age"], **FORMS["expected"])
    model = stzoo.STM.from_description(records_of(declared).description)
    found = model.risk(planted(model, 2))
    assert len(data.merge(found, on=["Region", "year", "smokes", "age"])) == len(data)
    assert set(found["Region"]) == {"7", "10", "11", "12"}


def test_a_column_named_like_a_summary_is_kept():
    model, idata = fitted(data=table(lower=[0, 40]), group="lower")
    with pytest.warns(InputWarning, match="'lower_label'"):
        assert set(model.risk(idata)["lower_label"]) == {0, 40}


def test_a_cell_without_its_covariate_has_no_risk_and_is_grey():
    model, idata = fitted(data=table().drop(4), covariates="x")
    blanks = model.risk(idata).set_index(["region", "year"]).isna().sum(axis=1)
    assert blanks[blanks > 0].to_dict() == {("B", 2002): 4}
    for kind in ("risk", "exceedance"):
        figure = model.plot(idata, kind, time=2002)
        figure.canvas.draw()
        is_grey = np.ptp(dots(figure)[0].get_facecolor()[:, :3], axis=1) == 0
        assert is_grey.tolist() == np.ma.getmaskarray(dots(figure)[0].get_array()).tolist()
        assert is_grey.sum() == 1
        assert figure.legends[0].texts[0].get_text() == "no estimate"


def test_the_draws_are_not_copied():
    model = stzoo.STM(table(range(50), range(40)), nx.path_graph(50), **FORMS["expected"])
    idata = planted(model, 500, without=["alpha"])
    model.risk(idata)  # which builds the model once
    tracemalloc.start()
    model.risk(idata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < idata["posterior"]["log_rate"].nbytes / 4


@pytest.mark.parametrize(
    ("form", "threshold", "message"),
    [
        ("normal", None, "family='poisson' or 'binomial'"),
        ("expected", 0, "above 0"),
        ("expected", np.nan, "finite"),
        ("expected", "1", "must be a number"),
        ("trials", 5, "below 1, not 5"),
    ],
)
def test_a_risk_that_has_no_meaning_is_refused(form, threshold, message):
    model, idata = fitted(form)
    with pytest.raises(InputError, match=message):
        model.risk(idata, threshold)


def test_a_variable_that_the_fit_lacks_is_named():
    model, _ = fitted("births", covariates="x")
    idata = planted(model, without=["log_rate", "effect"])
    for method, name in ((model.risk, "log_rate"), (model.effects, "effect")):
        with pytest.raises(InputError, match=f"needs the draws of '{name}'"):
            method(idata)
    sections = {x.title: x.text for x in records_of(model).display.sections(idata)}
    assert list(sections) == ["Trends", "Regions", "Risk", "Effects"]
    assert "'log_rate'" in sections["Risk"]


@pytest.mark.parametrize(
    ("form", "name"),
    [("expected", "risk ratio"), ("trials", "odds ratio"), ("normal", "coefficient")],
)
def test_effects_are_ratios_for_counts(form, name):
    data = table(years=range(6))
    data["kind"] = np.where(data.index % 5, "rural", "urban")
    model, idata = fitted(form, data, covariates=["x", "kind"], harmonics=4)
    found = model.effects(idata)
    assert (found.index.name, *found.index) == ("covariate", "x", "kind[urban]")
    for label, row in found.iterrows():
        draws = idata["posterior"]["effect"].sel(covariate=label).to_numpy()
        expected = summaries(draws if form == "normal" else np.exp(draws))[:3]
        np.testing.assert_allclose(row[SUMMARIES[:3]], expected)
    ax = model.plot(idata, "effects").axes[0]
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, found[["lower", "upper"]])
    assert ax.get_xlabel().startswith(name)
    null = (0, "linear") if form == "normal" else (1, "log")
    assert (ax.lines[0].get_xdata()[0], ax.get_xscale()) == null


def test_harmonics_alone_are_no_covariates():
    model, idata = fitted(data=table(years=range(6)), harmonics=4)
    with pytest.raises(InputError, match="no covariates"):
        model.effects(idata)


@pytest.mark.parametrize(("kind", "column"), [("risk", "mean"), ("exceedance", "exceedance")])
def test_maps_show_the_table_on_one_scale(kind, column):
    model, idata = fitted(data=table(age_group=["old", "young"]))
    found = model.risk(idata, 1.1).set_index(["age_group", "year", "region"])[column].sort_index()
    regions = idata["posterior"]["region"].to_numpy()
    for options, panels in (
        ({}, [("old", 2003), ("young", 2003)]),
        ({"stratum": "young"}, [("young", 2001), ("young", 2002), ("young", 2003)]),
        ({"stratum": "old", "time": [2002, 2001]}, [("old", 2002), ("old", 2001)]),
    ):
        figure = model.plot(idata, kind, threshold=1.1, **options)
        assert titles(figure) == [f"{stratum}, {year}" for stratum, year in panels]
        for drawn, panel in zip(dots(figure), panels, strict=True):
            np.testing.assert_allclose(drawn.get_array(), found[panel][regions])
            assert drawn.norm is dots(figure)[0].norm


@pytest.mark.parametrize(
    ("form", "half", "threshold", "twice"),
    [("expected", 0.6, 1.2, 2.4), ("trials", 3 / 7, 0.6, 3 / 4)],  # odds of 0.75, 1.5 and 3
)
def test_halving_and_doubling_are_equally_far_from_the_threshold(form, half, threshold, twice):
    model, idata = fitted(form)
    drawn = dots(model.plot(idata, "risk", threshold=threshold))
    low, middle, high = drawn[0].norm(np.array([half, threshold, twice]))
    np.testing.assert_allclose([middle, low + high], [0.5, 1])
    shades = drawn[0].norm(np.concatenate([x.get_array() for x in drawn]))
    assert abs(shades - 0.5).max() == pytest.approx(0.5)


def test_only_new_declarations_lead_with_risk_and_write_tables():
    for form, first, tables in (
        ("births", "trend", []),
        ("normal", "trend", []),
        ("trials", "risk", ["risk", "effects"]),
    ):
        display = records_of(stzoo.STM(table(), GRAPH, covariates="x", **FORMS[form])).display
        assert (next(iter(display.plots)), list(display.tables)) == (first, tables)


@pytest.mark.parametrize("form", ["expected", "trials"])
def test_the_trend_pools_the_counts_that_are_known(form):
    data = table().drop(1)
    model, idata = fitted(form, data)
    observed, median = model.plot(idata, "trend", steps=2).axes[0].lines[:2]
    totals = data.groupby("year").sum(numeric_only=True)
    size = "e" if form == "expected" else "n"
    np.testing.assert_allclose(observed.get_ydata(), totals["y"] / totals[size])
    weights = data.set_index(["year", "region"])[size].to_xarray().fillna(0).rename(year="time")
    risk = model.predict(idata, random_seed=0)["risk"].weighted(weights).mean("region")
    np.testing.assert_allclose(median.get_ydata()[:3], risk.median(["chain", "draw"])[0])
    assert np.isfinite(median.get_ydata()[3:]).sum() == 2


def test_one_time_goes_from_the_command_line_to_tables_and_a_report(run):
    table(years=[2001]).drop(columns="year").to_csv("cases.csv", index=False)
    nx.to_pandas_edgelist(GRAPH).to_csv("edges.csv", index=False)
    options = [
        f"--option={key}={x}" for key, x in (FORMS["expected"] | {"covariates": "x"}).items()
    ]
    short = ["--draws=30", "--tune=30", "--chains=2", "--cores=1", "--seed=0"]
    run("fit", "stm", "cases.csv", "--graph=edges.csv", *options, *short)
    idata = stzoo.load("fit.nc")
    model = stzoo.model_of(idata)
    risk = model.risk(idata)
    assert list(risk) == ["region", *SUMMARIES]
    pd.testing.assert_frame_equal(pd.read_csv("fit-risk.csv"), risk)
    pd.testing.assert_frame_equal(pd.read_csv("fit-effects.csv", index_col=0), model.effects(idata))

    report = make_report(idata)
    page = Page(report.html)
    assert report.headline.table.index.tolist() == risk.sort_values("mean")["region"].tolist()[::-1]
    assert "script" not in page.tags
    assert all(part in page.text for part in (HOSTILE, "Exceedance", "risk ratio"))
    assert not any(part in page.text for part in ("Trends", "Forecast"))
    for kind in ("map", "trend"):
        assert model.plot(idata, kind).axes[0].collections


@pytest.mark.filterwarnings("error::stzoo.InputWarning")
def test_a_trend_warns_of_unknown_covariates_only_in_the_regions_that_it_shows():
    model, idata = fitted(data=table().query("region != 'B'"), covariates=["x"])
    model.plot(idata, kind="trend", region="A")
    for region in ("B", None):
        with pytest.warns(InputWarning, match="There are some in 'B'"):
            model.plot(idata, kind="trend", region=region)
    with pytest.warns(InputWarning, match="There are some in 'B'"):
        model.predict(idata)
