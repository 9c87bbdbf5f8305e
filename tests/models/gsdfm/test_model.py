"""GSDFM as users meet it: input, predictions, aligned factors and plots."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stzoo
from stzoo import InputError, Prior
from stzoo.results.container import from_groups, groups_of
from tests.sharing import shared_fit
from tests.support import QUICK, Z, z_score

SHORT = QUICK | {"draws": 40, "tune": 30, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def world():
    return stzoo.GSDFM.simulate(12, 60, truth={"sigma2": 0.1}, random_seed=0)


@pytest.fixture(scope="module")
def fitted(world):
    model = stzoo.GSDFM(*world[:2])
    return model, shared_fit(__name__, model, **SHORT)


def test_clear_factors_are_counted_and_theta_is_found(world, fitted):
    (model, idata), truth = fitted, world[2]
    assert model.factor_counts(idata)[2] > 0.6
    posterior = idata["posterior"]
    assert ((posterior["loadings"] != 0).all("site") == posterior["active"]).all()
    mean = model.predict(idata, random_seed=0)["mean"]
    assert float(((mean.mean(("chain", "draw")) - truth["theta"]) ** 2).mean()) < 0.1 / 2


@pytest.mark.thorough
@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_chains_from_every_count_reach_that_of_clear_factors_in_tuning(family):
    data, sites, _ = stzoo.GSDFM.simulate(25, 120, 2, family=family, random_seed=2)
    exposure = "exposure" if family == "poisson" else None
    model = stzoo.GSDFM(data, sites, family=family, exposure=exposure)
    starts = [{"n_factors": count} for count in range(1, 5)]
    idata = model.fit(initvals=starts, **SHORT | {"tune": 60, "chains": 4})
    assert (idata["posterior"]["n_factors"] == 2).mean("draw").min() > 0.6


def test_order_sign_and_scale_change_neither_the_verdict_nor_the_aligned_factors(fitted):
    (model, idata), groups = fitted, groups_of(fitted[1])
    posterior = groups["posterior"].copy(deep=True)
    for name, scale in (("factors", -4), ("loadings", -1 / 4)):  # exact in binary
        posterior[name][0, :, :, :2] = scale * posterior[name].to_numpy()[0, :, :, 1::-1]
    turned = from_groups(groups | {"posterior": posterior}, {})
    # Rounding breaks the folded ranks' ties, so R-hat is not equal to the last digit.
    pd.testing.assert_frame_equal(
        *(stzoo.diagnose(x).table[["mean", "sd", "ess_bulk"]] for x in (turned, idata))
    )
    aligned = model.aligned(idata)
    np.testing.assert_allclose(model.aligned(turned)["factors"], aligned["factors"], atol=1e-9)
    own = groups["posterior"].sel(chain=aligned["chain"], draw=aligned["draw"])
    np.testing.assert_allclose(
        *(x["factors"].dot(x["loadings"], dim="factor") for x in (aligned, own)), atol=1e-9
    )


@pytest.mark.thorough
def test_kriging_and_forecasts_equal_fitting_with_those_cells_missing():
    data, sites, _ = stzoo.GSDFM.simulate(4, 9, 1, random_seed=1)
    data["z"] = np.cos(np.arange(len(data)))
    fixed = {
        "sigma2": 0.3,
        "lambda": 0.4,
        "phi": 0.5,
        "seasonal_phi": 0.5,
        "seasonal_lambda": 0.1,
        "W": 0.05,
    }
    fixed |= {name: Prior("InverseGamma", alpha=6, beta=3) for name in ("tau2", "seasonal_tau2")}
    fixed |= {
        name: Prior("Normal", mu=0, sigma=0.7) for name in ("mu", "effect", "zeta", "seasonal_zeta")
    }
    options = {
        "n_factors": range(3),
        "common": True,
        "covariates": "z",
        "harmonics": 5,
        "seasonal": 4,
        "priors": fixed,
    }
    known = (data["station"] != "S4") & (data["date"] < "2001-01-08")
    whole = stzoo.GSDFM(data.assign(value=data["value"].where(known)), sites, **options)
    part = stzoo.GSDFM(data[known], sites, **options)
    filled = whole.predict(whole.fit(**SHORT | {"draws": 400}), random_seed=0)["y"]
    idata = part.fit(**SHORT | {"draws": 400})
    for new, steps in ((sites[3:], 0), (None, 2), (sites[3:], 2)):
        drawn = part.predict(idata, new, steps, data=data, random_seed=1)["y"]
        assert drawn.shape[2:] == (steps or 7, 3 if new is None else 1)
        same = filled.sel(time=drawn["time"], site=drawn["site"])
        for power in (1, 2):
            assert abs(z_score(drawn**power - same**power, 0)).max() < Z
    with pytest.raises(InputError, match="need their covariate 'z'"):
        part.forecast(idata, 1)


def test_dic4_without_factors_equals_its_closed_form(world):
    data, sites, _ = world
    model = stzoo.GSDFM(
        data, sites, n_factors=0, priors={"sigma2": 2, "mu": Prior("Normal", mu=0, sigma=100)}
    )
    criterion = stzoo.dic4(model.fit(**SHORT | {"draws": 200}))
    at_mean = -2 * stats.norm(data["value"].mean(), 2**0.5).logpdf(data["value"]).sum()
    assert abs(criterion.pd4 - 1) < Z * criterion.pd4_mcse
    assert abs(criterion.dic4 - at_mean - 2) < Z * criterion.mcse


@pytest.mark.every_stack
@pytest.mark.thorough
@pytest.mark.long
def test_one_seed_gives_the_same_draws_under_spawn_and_they_survive_storage(fitted, tmp_path):
    model, idata = fitted
    stzoo.save(model.fit(**SHORT | {"cores": 2, "mp_ctx": "spawn"}), tmp_path / "fit.nc")
    loaded = stzoo.load(tmp_path / "fit.nc")
    assert stzoo.model_of(loaded) == model
    ahead = stzoo.model_of(loaded).forecast(loaded, 2, random_seed=1)
    assert ahead.equals(model.forecast(idata, 2, random_seed=1))
    assert ahead.indexes["time"].astype(str).tolist() == ["2001-03-02", "2001-03-03"]


@pytest.mark.every_stack
@pytest.mark.thorough
def test_the_richest_model_is_served_by_every_plot_and_check():
    from stzoo.views.report import make_report

    data, sites, _ = stzoo.GSDFM.simulate(5, 14, 1, family="poisson", random_seed=0)
    sites.loc[1, ["x", "y"]] = sites.loc[0, ["x", "y"]]  # two sites at one place
    options = {
        "dynamic": True,
        "harmonics": 7,
        "seasonal": 4,
        "unit_root": 0.5,
        "static_field": True,
    }
    model = stzoo.GSDFM(
        data,
        sites.assign(high=range(5)),
        family="poisson",
        exposure="exposure",
        n_factors=[1, 2],
        site_covariates="high",
        **options,
    )
    idata = model.fit(**SHORT | {"draws": 20})
    assert "Loadings" in model.plot(idata).axes[0].get_title("left")
    assert "Factors" in make_report(idata).html
    assert np.isfinite(stzoo.dic4(idata, draws=2).dic4)
    assert len(stzoo.backtest(model, 2, **SHORT | {"draws": 10}).cells) == 10


def test_a_map_across_the_180th_meridian_is_drawn_in_one_piece():
    data, sites, _ = stzoo.GSDFM.simulate(6, 5, 1, random_seed=0)
    maps = []
    for west in (18, 178):
        lon = (west + 4 * sites["x"] + 180) % 360 - 180
        places = sites[["station"]].assign(lon=lon, lat=4 * sites["y"] - 18)
        model = stzoo.GSDFM(data, places, n_factors=1)
        maps.append(model.plot(model.fit(3, 3, 1, **QUICK), "map").axes[0])
    np.testing.assert_allclose(maps[1].get_xlim(), np.add(maps[0].get_xlim(), 160))
    assert maps[1].xaxis.get_major_formatter()(181, 0) == "-179"


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2022-01-01", "2022-01-02", "2022-01-04"], ["2022-01-03", "2022-01-04"]),
        (["30/01/2022", "31/01/2022", "02/02/2022"], ["2022-02-01", "2022-02-02"]),
        (["2022-01", "2022-02", "2022-04"], ["2022-03-01", "2022-04-01"]),
        (["2022-01-31", "2022-02-28", "2022-04-30"], ["2022-03-31", "2022-04-30"]),
        ([20220130, 20220131, 20220202], ["2022-02-01", "2022-02-02"]),
        ([1990, 1995, 2005], ["2000", "2005"]),
        (["2022-01-01", "2022-01-08", "2022-01-17"], "irregular: 2022-01-08"),
        (["01/02/2022", "02/02/2022", "03/02/2022"], "day or the month"),
        (["2022-01-01", "soon", "2022-01-03"], "'soon' in row 2"),
    ],
)
def test_a_time_without_rows_is_missing_and_odd_times_are_named(times, expected):
    data = pd.DataFrame({"date": np.repeat(times, 2), "station": ["a", "b"] * 3, "value": range(6)})
    sites = pd.DataFrame({"station": ["b", "a"], "lon": [-44, -43], "lat": -19})
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            stzoo.GSDFM(data, sites)
        return
    layout = stzoo.GSDFM(data, sites)._layout
    assert layout.inputs.indexes["time"].astype(str).tolist()[2:] == expected
    assert layout.observed.any(axis=1).tolist() == [True, True, False, True]
    assert layout.distance[0, 1] == pytest.approx(111.195 * np.cos(np.radians(19)), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "bernoulli"}, r"holds 2 in row 2 \(a, 2\).*0 or 1"),
        ({"family": "gamma"}, "holds 0 in row 0.*would raise the mean.*bernoulli"),
        ({"family": "poisson", "value": "half"}, "holds 0.5.*whole"),
        ({"family": "binomial", "trials": "two"}, "holds 3.*exceed its trials"),
        ({"family": "binomial"}, "no column 'trials'"),
        ({"exposure": "two"}, "needs family='poisson'"),
        (
            {"sites": pd.DataFrame({"station": ["a", "b"], "x": [0, np.nan], "y": 0})},
            "no coordinates for 'b'",
        ),
        (
            {"sites": pd.DataFrame({"station": ["a", "b"], "x": 0, "y": 0})},
            "All sites are at one place",
        ),
        (
            {"sites": pd.DataFrame({"station": ["a", "b"], "lon": 0, "lat": [0, 120]})},
            "'b' is off the globe",
        ),
        ({"n_factors": [1, 3]}, "in a row"),
        ({"seasonal": (4, 3)}, "half as many harmonics"),
        ({"kernel": "gaussian"}, "no kernel 'gaussian'"),
        ({"time": "two"}, "Duplicate rows"),
        ({"covariates": "two"}, "repeats the intercept"),
        ({"priors": {"mu": Prior("Laplace", mu=0, b=1)}}, "Use Normal"),
        ({"priors": {"tau2": Prior("Weibull", alpha=1, beta=1)}}, "Use InverseGamma"),
        ({"priors": {"lamda": 1}}, "Did you mean 'lambda'"),
    ],
)
def test_bad_input_is_named(options, message):
    data = pd.DataFrame(
        {"station": list("abab"), "date": [1, 1, 2, 2], "value": range(4), "two": 2}
    )
    sites = pd.DataFrame({"station": ["a", "b"], "x": [0, 1], "y": 0})
    with pytest.raises(InputError, match=message):
        stzoo.GSDFM(data.assign(half=data["value"] / 2), **{"sites": sites} | options)
