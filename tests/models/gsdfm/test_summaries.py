"""The paper's Table 4, its covariance, and the plots of what has no factors or no gauge."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import stzoo
from stzoo import InputError, Prior
from tests.sharing import shared_fit
from tests.support import QUICK, Z, z_score

SHORT = QUICK | {"draws": 60, "tune": 40, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def world():
    truth = {"gamma": [1.0, 0.2], "lambda": [0.3, 1.0], "sigma2": 0.1}
    return stzoo.GSDFM.simulate(12, 150, truth=truth, random_seed=1)


@pytest.fixture(scope="module")
def fitted(world):
    data, sites, _ = world
    model = stzoo.GSDFM(data[data["station"] != "S12"], sites, n_factors=2, unit_root=0.5)
    return model, shared_fit(__name__, model, **SHORT)


def test_the_table_has_each_aligned_factors_parameters_and_its_unit_root(fitted):
    model, idata = fitted
    table, aligned = model.parameter_table(idata), model.aligned(idata)
    assert list(table) == ["mean", "sd", "2.5%", "50%", "97.5%", "P(unit root)"]
    own = [f"{name}[{j}]" for name in ("gamma", "lambda", "zeta", "tau2", "phi") for j in (1, 2)]
    assert table.index.tolist() == ["mu", "sigma2", *own]
    assert table.loc["lambda[2]", "50%"] == pytest.approx(
        float(aligned["lambda"].sel(factor=2).median())
    )
    roots = table["P(unit root)"].dropna()
    assert roots.index.tolist() == own[:2]
    assert roots["gamma[1]"] == float((aligned["gamma"].sel(factor=1) == 1).mean()) > 0.5
    assert roots["gamma[2]"] == 0
    with pytest.raises(InputError, match="no draws of 1 factors"):
        model.parameter_table(idata, 1)


def test_the_covariance_is_that_of_draws_from_the_model():
    """Far from the first time, where the factors are stationary. The paper's formula would fail."""
    data, sites, _ = stzoo.GSDFM.simulate(3, 40, 1, random_seed=0)
    priors = {"gamma": 0.7, "lambda": 0.4, "tau2": 0.6, "phi": 0.3, "zeta": 0.5, "sigma2": 0.1}
    priors |= {"residual_tau2": 0.7, "residual_phi": 0.5, "field_tau2": 0.3, "field_phi": 0.8}
    options = {"n_factors": 2, "intercept": False, "residual": True, "static_field": True}
    model = stzoo.GSDFM(
        data.assign(value=1.0),
        sites,
        family="censored",
        priors=priors | {"field_nugget": 0.4},
        **options,
    )
    idata = model.fit(**SHORT | {"draws": 2000}, prior_only=True)
    drawn = idata["posterior"]
    theta = drawn["factors"].dot(drawn["loadings"], "factor") + drawn["residual"] + drawn["field"]
    theta, distances = (
        theta.transpose(..., "time", "site").to_numpy(),
        cdist(*[sites[["x", "y"]]] * 2)[0],
    )
    implied = model.covariance(idata, distances, [0, 1, 4], draws=1)[0, 0]
    for lag in (0, 1, 4):
        products = (theta[:, :, 25:35, :1] * theta[:, :, 25 + lag : 35 + lag]).mean(axis=2)
        assert abs(z_score(products, implied.sel(lag=lag).to_numpy())).max() < Z


def test_a_unit_root_adds_nothing_to_the_covariance_and_bad_lags_are_named(fitted):
    model, idata = fitted
    drawn = model.covariance(idata)
    assert drawn.sizes == {"chain": 2, "draw": 60, "distance": 41, "lag": 11}
    assert np.isfinite(drawn).all()
    assert "Covariance" in model.plot(idata, "covariance", lags=2).axes[0].get_title("left")
    for options in ({"lags": [0.5]}, {"distances": -1}, {"lags": "all"}):
        with pytest.raises(InputError, match="numbers of at least 0"):
            model.covariance(idata, **options)


def test_an_ungauged_sites_series_has_its_bands_and_any_values_that_are_given(world, fitted):
    (model, idata), (data, sites, _) = fitted, world
    (bare,), (ax,) = (
        model.plot(idata, "series", sites=sites[11:], data=x).axes for x in (None, data)
    )
    assert ax.get_title("left") == "S12, not in the fit"
    assert (len(bare.lines), len(ax.collections)) == (1, 2)
    median = model.predict(idata, sites[11:], random_seed=0)["y"].median(["chain", "draw"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), median[:, 0])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), data["value"][11::12])


@pytest.mark.parametrize("counts", [0, {0: 1e9, 1: 1}], ids=["none allowed", "none found"])
def test_the_common_component_is_drawn_without_factors(counts):
    data, sites, _ = stzoo.GSDFM.simulate(6, 20, 0, common=True, random_seed=0)
    priors = {"W": Prior("HalfNormal", sigma=1)}
    model = stzoo.GSDFM(data, sites, n_factors=counts, common=True, residual=True, priors=priors)
    idata = model.fit(**SHORT | {"draws": 10})
    assert [ax.get_title("left") for ax in model.plot(idata, "factors").axes] == [
        "common component"
    ]
    assert model.plot(idata).axes
    assert model.parameter_table(idata).index[0] == "W[intercept]"
