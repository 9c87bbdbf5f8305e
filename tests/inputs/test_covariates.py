"""One reader of covariates serves every model that takes them."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

import stzoo
from stzoo import InputError, InputWarning
from tests.support import QUICK, Z
from tests.zoo import case_of

NAMES = ["STM", "SFC", "GSDFM", "Imputation"]


def declared(name, cells, dtype=None, **options):
    case = case_of(name)
    column = pd.Series(np.resize(np.array(cells, object), len(case.table)), case.table.index)
    table = case.table.assign(kind=column.astype(dtype) if dtype else column.infer_objects())
    return getattr(stzoo, name)(table, **case.others, **case.options, covariates="kind", **options)


def labels(model):
    return model._inputs["covariate"].to_numpy().tolist()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("cells", "dtype", "expected"),
    [
        (["urban", "rural", " coast"], None, ["kind[rural]", "kind[urban]"]),
        ([3, 1, 2], "category", ["kind[2]", "kind[3]"]),
        (["lo", "hi", "hi"], pd.CategoricalDtype(["no", "lo", "hi"]), ["kind[hi]"]),
        (["0-4", "5-9", "5-9"], "string", ["kind[5-9]"]),
        (["a", "b", "b"], "string[pyarrow]", ["kind[b]"]),
        (["a", "b", "b"], pd.ArrowDtype(pyarrow.string()), ["kind[b]"]),
        (["yes", "no", "missing"], "category", ["kind[no]", "kind[yes]"]),
        (["masks", "none", "masks"], None, ["kind[none]"]),
        (["yes", "no", "unsure"], None, ["kind[unsure]", "kind[yes]"]),
        ([True, False, False], None, ["kind"]),
        ([True, False, False], "category", ["kind"]),
        (["TRUE", "FALSE", "false"], None, ["kind"]),
        (["1,5", "2", "007"], None, ["kind"]),
    ],
)
def test_categories_become_contrasts_with_their_first_level(name, cells, dtype, expected):
    assert labels(declared(name, cells, dtype)) == expected


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "high", "2"], "mixes numbers.*'high' in row.*categorical"),
        ([1.5, "<0.1", 2], "mixes numbers.*'<0.1'"),
        (["12%", "7.5%", "3%"], "'12%'. Write the number alone"),
        (["urban"], "always 'urban'"),
        (["urban", None, "rural"], "'kind' is blank"),
    ],
)
def test_what_is_neither_numbers_nor_categories_is_refused(name, cells, message):
    with pytest.raises(InputError, match=message):
        declared(name, cells)


def test_levels_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(InputWarning, match="'Urban', 'urban' are kept apart"):
        declared("STM", ["urban", "Urban", "rural"])


@pytest.mark.parametrize("name", ["STM", "GSDFM"])
def test_levels_effects_are_found_and_forecast_with(name, tmp_path):
    case, rng = case_of(name), np.random.default_rng(0)
    time, variable = ("year", "eta") if name == "STM" else ("date", "y")
    kind = rng.choice(["coast", "rural", "urban"], len(case.table))
    table = case.table.assign(kind=kind, value=case.table["value"] + 30 * (kind == "rural"))
    is_last = table[time] == table[time].max()
    model = getattr(stzoo, name)(table[~is_last], **case.others, value="value", covariates="kind")
    stzoo.save(model.fit(100, 100, 1, **QUICK), tmp_path / "fit.nc")
    idata = stzoo.load(tmp_path / "fit.nc")
    model, effect = stzoo.model_of(idata), idata["posterior"]["effect"][0]
    assert effect[effect.dims[1]].to_numpy().tolist() == ["kind[rural]", "kind[urban]"]
    assert (abs(effect.mean("draw") - [30, 0]) < Z * effect.std("draw")).all()

    def forecast(level):  # the new table shows only one of the levels
        return model.forecast(idata, 1, data=table[is_last].assign(kind=level), random_seed=0)

    gain = (forecast("rural") - forecast("coast"))[variable]
    np.testing.assert_allclose(gain.mean(), effect[:, 0].mean())
    with pytest.raises(InputError, match=r"'alpine'.*only the effects of 'coast'"):
        forecast("alpine")
    assert stzoo.backtest(model, 1, draws=100, tune=100, **QUICK).table.loc["model", "MAE"] < 5


@pytest.mark.parametrize("name", ["STM", "SFC", "GSDFM"])
def test_a_level_that_has_no_data_is_no_reference(name):
    case = case_of(name)
    table = case.table.assign(
        kind=np.resize(["open", "open", "part", "part", "part"], len(case.table))
    )
    table.loc[[2, 7], ["value", "kind"]] = np.nan, "closed"
    model = getattr(stzoo, name)(table, **case.others, value="value", covariates="kind")
    assert labels(model) == ["kind[part]"]
    assert model._inputs["covariates"].isnull().sum() == 2


@pytest.mark.parametrize(("name", "time"), [("STM", "year"), ("GSDFM", "date")])
def test_a_backtest_names_a_covariate_that_only_the_held_out_times_vary(name, time):
    case = case_of(name)
    table = case.table.assign(policy=case.table[time] == case.table[time].max())
    with pytest.raises(InputError, match="policy"):
        stzoo.backtest(getattr(stzoo, name)(table, **case.others, covariates="policy"), 1)


def test_a_sites_category_is_a_contrast_too():
    case = case_of("GSDFM")
    sites = case.others["sites"].assign(land=["park", "road", "yard"] * 2)
    model = stzoo.GSDFM(case.table, sites, n_factors=1, site_covariates="land")
    idata = model.fit(5, 5, 1, **QUICK)
    names = idata["posterior"]["site_predictor"].to_numpy().tolist()
    assert names == ["intercept", "land[road]", "land[yard]"]
    kriged, own = (model.predict(idata, x)["mean"].sel(site="S3") for x in (sites[2:3], None))
    np.testing.assert_allclose(kriged, own, atol=0.05)  # but for the nugget


def test_a_covariate_that_is_constant_in_each_series_has_no_effect_on_imputation():
    case = case_of("Imputation")
    table = case.table.assign(x=0.1 * case.table["geo"].str.len() + 1000.1)
    with pytest.warns(InputWarning, match="'x' never changes within a series"):
        model = stzoo.Imputation(table, **case.others, covariates="x")
    assert not model._layout.covariates.any()
