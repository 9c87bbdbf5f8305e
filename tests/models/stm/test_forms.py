"""`trend`, `by_stratum` and `sampling_error` as a user meets them."""

import io

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import stzoo
from stzoo import STM, InputError, Prior
from stzoo.samplers.kernels.stm.gaussian.fields import OneByOne, Rotation, SharedField
from tests.sharing import shared_fit
from tests.support import QUICK, Z, mean_and_error, z_score

FORM = {"trend": "damped", "by_stratum": True, "sampling_error": True}
DATA, GRAPH, TRUTH = STM.simulate(6, 6, 2, **FORM, random_seed=0)
OF_VALUES = {"value": "value", "sampling_error": "standard_error"}
SHORT = QUICK | {"draws": 20, "tune": 20, "chains": 2, "cores": 1}


def with_error(value):
    return DATA.assign(standard_error=DATA["standard_error"].mask(DATA.index == 3, value))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_error(-0.1), OF_VALUES, r"-0.1 in row 3 \(R4, 2001, G1\).*cannot be negative"),
        (with_error(np.nan), OF_VALUES, "standard error.*blank in row 3"),
        (with_error(np.inf), OF_VALUES, "row 3"),
        (DATA, {"sampling_error": "standard_eror"}, "Did you mean 'standard_error'"),
        (DATA, {"sampling_error": 0.3}, "True, False or the name of a column"),
        (DATA, {"value": "value", "sampling_error": True}, "name a column of standard errors"),
        (DATA, {"family": "poisson", "sampling_error": True}, "counts' own sampling error"),
        (DATA, {"trend": "dampened"}, "Did you mean 'damped'"),
        (DATA, {"by_stratum": "age_group"}, "True or False"),
        (DATA.query("age_group == 'G1'"), {"by_stratum": True}, "two strata"),
        (DATA.query("year < 2003"), {"trend": "damped"}, "data at 3 times"),
        (
            DATA.assign(births=DATA["births"].where(DATA["year"] == 2002)),
            {"trend": "random_walk"},
            "2 times",
        ),
        (DATA.assign(x=1), {"trend": "none", "covariates": "x"}, r"nothing of effect\[x\]"),
        (DATA, {"trend": "damped", "priors": {"beta": 0}}, "no prior named 'beta'"),
        (DATA, {"by_stratum": True, "priors": {"sigma2": 0}}, "outside its support"),
        (with_error(0), OF_VALUES | {"priors": {"sigma2": 0}}, "outside its support"),
    ],
)
def test_bad_input_is_refused_by_name(table, options, message):
    with pytest.raises(InputError, match=message):
        STM(table, GRAPH, **options)


def test_the_defaults_are_the_papers_form():
    assert STM(DATA, GRAPH, trend="linear", by_stratum=False, sampling_error=False) == STM(
        DATA, GRAPH
    )
    papers = STM(DATA, GRAPH, **FORM, priors="paper").priors
    assert papers["sigma2"] == papers["tau2"] == Prior("InverseGamma", alpha=2, beta=0.01)


def test_with_sigma2_at_zero_a_forecasts_noise_is_the_sampling_error():
    """It is that of the last women or standard error, unless the forecast's data give another."""
    fixed = {"trend": "none", "structure": "none", "priors": {"sigma2": 0}}
    last = DATA.query("year == 2006").sort_values(["age_group", "region"])
    later = last.assign(year=2007, women=100, standard_error=2.0)
    for options, given in (({"sampling_error": True}, 10), (OF_VALUES, 4)):
        model = STM(DATA, GRAPH, **fixed, **options)
        idata = model.fit(**SHORT | {"draws": 300})
        for data, variance in ((None, 1000 / last["women"].to_numpy()), (later, given)):
            eta = model.forecast(idata, 1, data=data, random_seed=0)["eta"]
            noise = (eta - idata["posterior"]["mu"]).to_numpy().reshape(2, 300, -1)
            assert np.abs(z_score(noise**2, variance)).max() < Z


@pytest.fixture(scope="module")
def fitted():
    model = STM(DATA.query("region != 'R5'"), GRAPH, **FORM)
    return model, shared_fit(__name__, model, 40, 20, 2, cores=1, **QUICK)


def test_diagnose_judges_every_path(fitted):
    judged = {label.partition("[")[0] for label in stzoo.diagnose(fitted[1]).table.index}
    assert judged == {*fitted[0].priors, "level", "alpha", "delta"}


def test_a_region_without_data_or_women_is_forecast(fitted):
    model, idata = fitted
    assert np.isfinite(model.forecast(idata, 2).to_dataarray()).all()


def test_a_stratums_map_shows_its_own_field(fitted):
    model, idata = fitted
    figure = model.plot(idata, "map", time=2003, stratum=["G2", "G1"])
    figure.savefig(io.BytesIO())
    assert [ax.get_title(loc="left") for ax in figure.axes[:2]] == ["G2, 2003", "G1, 2003"]
    own = idata["posterior"].sel(time=2003, stratum="G2").mean(("chain", "draw"))
    total = own["alpha"] + own["delta"]
    np.testing.assert_allclose(figure.axes[0].collections[-1].get_array(), total - total.mean())


@pytest.mark.every_stack
def test_a_stored_fit_forecasts_alike(fitted, tmp_path):
    model, idata = fitted
    stzoo.save(idata, tmp_path / "fit.nc")
    loaded = stzoo.load(tmp_path / "fit.nc")
    assert stzoo.model_of(loaded) == model
    xr.testing.assert_equal(*(model.forecast(x, 2, random_seed=1) for x in (idata, loaded)))


def test_a_backtest_knows_the_later_standard_errors():
    table = DATA.assign(standard_error=np.where(DATA["year"] == 2006, 1000, 0.1))
    model = STM(table, GRAPH, trend="random_walk", **OF_VALUES)
    assert stzoo.backtest(model, 1, **SHORT).cells["CRPS"].min() > 50


@pytest.mark.thorough
@pytest.mark.parametrize(
    "priors",
    [
        {"mu": 12, "sigma2": 0, "damping": 0, "rho_stratum": 0.5},
        {"mu": Prior("Normal", mu=Prior("Normal", mu=12, sigma=3), sigma=2)},
    ],
    ids=["fixed", "nested"],
)
def test_one_seed_gives_the_same_draws_on_any_cores_and_across_a_continuation(priors):
    model = STM(DATA, GRAPH, **FORM, priors=priors)
    going_on = model.fit(**SHORT | {"cores": 2, "_goes_on": True})["posterior"]
    assert going_on.sizes["draw"] > SHORT["draws"]
    at_once = model.fit(**SHORT | {"draws": going_on.sizes["draw"]})["posterior"]
    for name in going_on:
        np.testing.assert_array_equal(going_on[name], at_once[name])


def test_a_graph_with_no_edges_has_no_rho():
    model = STM(DATA, nx.empty_graph(GRAPH), **FORM)
    assert not {"rho", "rho_stratum"} & set(model.priors)
    assert np.isfinite(model.forecast(model.fit(**SHORT), 1)["eta"]).all()


@pytest.mark.parametrize(
    ("regions", "spread", "by_stratum", "expected", "is_evened"),
    [
        (9, 1.2, True, OneByOne, False),
        (100, 1.0, True, Rotation, False),
        (100, 1.2, True, Rotation, True),
        (100, 9.0, True, OneByOne, False),
        (100, 9.0, False, SharedField, False),
    ],
)
def test_noise_is_evened_out_only_on_a_large_panel_where_it_differs_little(
    regions, spread, by_stratum, expected, is_evened
):
    table, graph, _ = STM.simulate(regions, 6, 2, random_seed=0)
    table["standard_error"] = np.where(table["age_group"] == "G1", spread, 1.0)
    model = STM(table, graph, by_stratum=by_stratum, **OF_VALUES)
    (step,) = model.steps(model.build())
    assert type(step.elimination) is expected
    assert (step.evened < step.variances).any() == is_evened


@pytest.mark.thorough
def test_units_do_not_matter():
    found = []
    for seed, unit in enumerate((1e-6, 1e6)):
        table = DATA.assign(x=(np.cos(DATA.index) + 1000 * seed) / unit)
        table[list(OF_VALUES.values())] *= unit
        model = STM(table, GRAPH, covariates="x", **FORM | OF_VALUES)
        posterior = model.fit(400, chains=2, cores=1, **QUICK | {"random_seed": seed})["posterior"]
        variances = ["sigma2", "tau2", "tau2_stratum", "omega2_level", "omega2_slope"]
        parts = [np.log(posterior[name] / unit**2) for name in variances]
        parts += [posterior["effect"][..., 0] / unit**2, posterior["damping"]]
        found.append(np.dstack([*parts, posterior["delta"][:, :, 0, 0] / unit]))
    assert np.abs(z_score(found[0], *mean_and_error(found[1]))).max() < Z


@pytest.mark.thorough
@pytest.mark.long
def test_portugal_is_forecast_better_than_by_the_last_value(shared_data):
    folder = shared_data / "fertility"
    model = STM(folder / "portugal_1991_2000.csv", folder / "portugal_adjacency.csv", **FORM)
    table = stzoo.backtest(model, 3, draws=200, chains=2, **QUICK).table
    assert table.loc["model", "MSE"] < 0.65 * table.loc["naive", "MSE"]
    assert 0.88 < table.loc["model", "coverage95"] < 0.99
