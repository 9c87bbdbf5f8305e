"""The spatial residual, the transforms and the censored family, against dense formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import stzoo
from stzoo import InputError, Prior
from stzoo.diagnostics.likelihood import function_of
from stzoo.fitting.trace_size import bytes_a_draw
from stzoo.models.gsdfm.scales import Response
from tests.support import QUICK, Z, brief, z_score

RUN = QUICK | {"draws": 600, "tune": 60, "chains": 2, "cores": 1}
FIXED = {"sigma2": 0.2, "W": 0.3, "residual_tau2": 0.8, "residual_phi": 0.6}
FIXED |= {
    "field_tau2": 0.5,
    "field_phi": 0.9,
    "field_nugget": 0.4,
    "mu": Prior("Normal", mu=1, sigma=2),
}
FORM = {
    "n_factors": 0,
    "common": True,
    "static_field": True,
    "residual": True,
    "kernel": "exponential",
}


@pytest.fixture(scope="module")
def panel():
    """Six times and nine sites. Times lack from none to all of the seven that are fitted."""
    data, sites, _ = stzoo.GSDFM.simulate(9, 6, 1, residual=True, random_seed=0)
    y = data["value"].to_numpy().reshape(6, 9).copy()
    y[:, 7:] = y[1, :1] = y[2] = y[3, 2:4] = y[4, 1:6] = np.nan
    data = data.assign(value=y.ravel())
    return data[data["station"] <= "S7"], sites, y


def test_the_density_with_gaps_and_each_cell_given_the_others_are_the_dense_ones(panel):
    data, sites, y = panel
    options = FORM | {"common": False, "static_field": False}
    priors = {name: FIXED[name] for name in ("sigma2", "residual_tau2", "residual_phi", "mu")}
    built = stzoo.GSDFM(data, sites, priors=priors, **options).build()
    terms = [pm.logp(built["y"], y[~np.isnan(y)]), built["y"].tag.left_out]
    joint, each = function_of(terms, {built["mu"]: "mu"})({"mu": 0.3})
    within = 0.8 * (
        np.exp(-cdist(*[sites[["x", "y"]]] * 2) / 0.6) + 1e-6 * np.eye(9)
    ) + 0.2 * np.eye(9)
    seen = ~np.isnan(y.ravel())
    covariance, errors = np.kron(np.eye(6), within)[seen][:, seen], y.ravel()[seen] - 0.3
    assert joint == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(errors))
    precision = np.linalg.inv(covariance)
    own = precision.diagonal()
    np.testing.assert_allclose(each, stats.norm.logpdf(precision @ errors / own, 0, own**-0.5))


def test_kriging_forecasts_and_fitted_values_are_the_dense_normals(panel):
    data, sites, y = panel
    distance, steps = cdist(*[sites[["x", "y"]]] * 2), np.arange(1, 9)
    covariance = np.kron(4 + 0.3 * np.minimum.outer(steps, steps), np.ones((9, 9)))
    covariance += np.kron(np.ones((8, 8)), 0.5 * (0.6 * np.exp(-distance / 0.9) + 0.4 * np.eye(9)))
    covariance += np.kron(np.eye(8), 0.8 * np.exp(-distance / 0.6))
    y = np.append(y, np.full(18, np.nan))
    seen = ~np.isnan(y)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + 0.2 * np.eye(seen.sum()))
    mean, left = (1 + gain @ (y[seen] - 1)).reshape(8, 9), covariance - gain @ covariance[seen]
    left, cells = left.reshape(8, 9, 8, 9), np.arange(72).reshape(8, 9)

    model = stzoo.GSDFM(data, sites, priors=FIXED, **FORM)
    idata = model.fit(**RUN)
    assert "residual" not in idata["posterior"]
    for new, ahead in ((None, 0), (sites[7:], 0), (None, 2), (sites[7:], 2)):
        at = cells[slice(6, 8) if ahead else slice(6), slice(7) if new is None else slice(7, 9)]
        drawn = model.predict(idata, new, ahead, random_seed=0)
        errors, own = drawn["mean"].to_numpy() - mean.flat[at], left.reshape(72, 72)
        assert abs(z_score(errors, 0)).max() < Z
        assert abs(z_score(errors**2, own[at, at])).max() < Z
        assert abs(z_score(errors[..., 0] * errors[..., 1], own[at[:, 0], at[:, 1]])).max() < Z
        assert abs(z_score((drawn["y"] - drawn["mean"]) ** 2, 0.2)).max() < Z


@pytest.mark.parametrize("family", brief(["poisson", "censored"], "censored"))
def test_a_stored_residual_is_kriged_as_if_those_cells_were_missing(family):
    data, sites, _ = stzoo.GSDFM.simulate(5, 8, 1, family=family, residual=True, random_seed=2)
    priors = {
        "mu": Prior("Normal", mu=0, sigma=1),
        "residual_tau2": Prior("Gamma", alpha=8, beta=10),
    }
    priors |= {"residual_phi": 0.6} | ({"sigma2": 0.2} if family == "censored" else {})
    options = {"family": family, "n_factors": 0, "residual": True, "priors": priors}
    known = (data["station"] != "S5") & (data["date"] < "2001-01-07")
    whole = stzoo.GSDFM(data.assign(value=data["value"].where(known)), sites, **options)
    part = stzoo.GSDFM(data[known], sites, **options)
    filled, idata = whole.predict(whole.fit(**RUN), random_seed=0)["mean"], part.fit(**RUN)
    assert idata["posterior"]["residual"].dtype == "float32"
    for new, steps in ((None, 0), (sites[4:], 0), (sites[4:], 2)):
        drawn = part.predict(idata, new, steps, random_seed=1)["mean"]
        same = filled.sel(time=drawn["time"], site=drawn["site"])
        for power in (0.25, 0.5):
            assert abs(z_score(drawn**power - same**power, 0)).max() < Z


@pytest.mark.parametrize("power", [0.3, 1, 2, 3, 10])
def test_the_censored_mean_is_the_integral(power):
    theta = np.array([-30, -5, -0.61, 0, 0.33, 4, 5.9, 6.1, 40, np.nan])
    found = Response("censored", power).mean(theta, 0.25)
    for x, mean in zip(theta[1:-1], found[1:-1], strict=True):
        ends = max(x - 7, 0), max(x, 0) + 7
        exact = integrate.quad(
            lambda z, x=x: z**power * stats.norm.pdf(z, x, 0.5), *ends, epsabs=0
        )[0]
        assert mean == pytest.approx(exact, rel=1e-5)
    assert found[0] == 0
    assert np.isnan(found[-1])


@pytest.mark.parametrize(("transform", "forward"), [("sqrt", np.sqrt), ("log", np.log)])
def test_a_transform_is_the_normal_family_there_and_answers_on_the_datas_scale(transform, forward):
    truth = {"mu": 3.0, "lambda": 0.05}
    data, sites, _ = stzoo.GSDFM.simulate(5, 9, 1, transform=transform, truth=truth, random_seed=0)
    options = {"n_factors": 1, "residual": True}
    model = stzoo.GSDFM(data, sites, transform=transform, **options)
    plain = stzoo.GSDFM(data.assign(value=forward(data["value"])), sites, **options)
    assert model.priors == plain.priors
    fits = {x: x.fit(**RUN | {"draws": 300}) for x in (model, plain)}
    for steps in (0, 2):
        own, there = (x.predict(fits[x], steps=steps, random_seed=0) for x in (model, plain))
        np.testing.assert_allclose(
            forward(own["y"]), np.maximum(there["y"], -np.inf if transform == "log" else 0)
        )
        assert abs(z_score(own["y"] / own["mean"], 1)).max() < Z


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (
            [1, -2],
            {"transform": "sqrt"},
            r"holds -2 in row 3 \(b, 2\).*no square root.*leave out transform=.*raise the mean",
        ),
        ([1, -2], {"transform": "log"}, r"holds -2 in row 3.*no logarithm.*make it blank"),
        (
            [0, 2],
            {"transform": "log"},
            r"holds 0 in row 2 \(a, 2\).*would raise the mean.*transform='sqrt'.*'censored'",
        ),
        ([1, -2], {"family": "censored"}, "holds -2 in row 3.*use the normal family"),
        ([1, 2], {"transform": "cube"}, "no transform 'cube'.*'sqrt', 'log'"),
        ([1, 2], {"transform": "sqrt", "family": "censored"}, "needs family='normal'.*power=2"),
        ([1, 2], {"power": 3}, "needs family='censored'"),
        ([1, 2], {"family": "censored", "power": 0}, "above 0"),
        ([1, 2], {"residual": "yes"}, "residual must be True or False"),
        ([1, 2], {"priors": {"residual_phi": 1}}, "residual_phi"),
    ],
)
def test_bad_input_is_named_with_a_cure(values, options, message):
    data = pd.DataFrame({"station": list("abab"), "date": [1, 1, 2, 2], "value": [1, 3, *values]})
    with pytest.raises(InputError, match=message):
        stzoo.GSDFM(data, pd.DataFrame({"station": ["a", "b"], "x": [0, 1], "y": 0}), **options)


def test_a_zero_has_a_square_root_but_only_zeros_have_no_scale():
    data = pd.DataFrame({"station": list("abab"), "date": [1, 1, 2, 2], "value": [0, 1, 0, 4]})
    sites = pd.DataFrame({"station": ["a", "b"], "x": [0, 1], "y": 0})
    assert stzoo.GSDFM(data, sites, transform="sqrt")._layout.modelled.tolist() == [[0, 1], [0, 2]]
    with pytest.raises(InputError, match="no value above zero"):
        stzoo.GSDFM(data.assign(value=0), sites, family="censored")


def test_a_large_panels_default_fit_keeps_its_residual_within_bounds():
    data, sites, _ = stzoo.GSDFM.simulate(109, 1827, 0, family="bernoulli", random_seed=0)
    model = stzoo.GSDFM(data, sites, family="bernoulli", residual=True)
    usual = model._sampling()
    assert usual.draws == usual.most_draws >= 500
    assert 4 * (usual.draws + usual.tune) * bytes_a_draw(model.build()) < 2.2e9


@pytest.mark.parametrize(("most", "expected"), [(5, 5), (12, 10)])
def test_a_default_fit_goes_on_only_as_far_as_its_record_says(panel, monkeypatch, most, expected):
    model = stzoo.GSDFM(*panel[:2], **FORM)
    short = replace(model._sampling(), draws=5, tune=5, most_draws=most)
    monkeypatch.setattr(stzoo.GSDFM, "_sampling", lambda _: short)
    idata = model.fit(chains=2, cores=1, progressbar=False, random_seed=0)
    assert idata["posterior"].sizes["draw"] == expected


@pytest.mark.thorough
@pytest.mark.parametrize(
    "family", ["normal", pytest.param("censored", marks=pytest.mark.every_stack), "poisson"]
)
@pytest.mark.usefixtures("rough_dic4")
def test_a_fit_with_a_residual_is_stored_extended_compared_and_reported(family, tmp_path):
    from stzoo.views.report import make_report

    data, sites, _ = stzoo.GSDFM.simulate(5, 12, 1, family=family, residual=True, random_seed=0)
    sites.loc[1, ["x", "y"]] = sites.loc[0, ["x", "y"]]  # two sites at one place
    data = data.drop(index=[3, 10, 11, 12, 13, 14])
    model = stzoo.GSDFM(data, sites, family=family, **FORM | {"n_factors": range(2)})
    stzoo.save(model.fit(**RUN | {"draws": 15, "tune": 20}), tmp_path / "fit.nc")
    idata = stzoo.extend(stzoo.load(tmp_path / "fit.nc"), 5, cores=1, **QUICK)
    assert stzoo.model_of(idata) == model
    assert np.isfinite(stzoo.compare({"fit": idata}).to_numpy(float)).all()
    assert "residual_tau2" in make_report(idata).html
    assert len(stzoo.backtest(model, 2, **RUN | {"draws": 5, "tune": 5}).cells) == 10
