"""Estimates of past rates: how they are read, and what a fit to them gives."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import stzoo
from benchmarks.tfr_surveys import SOURCES, simulated_coverage
from stzoo import TFR, InputError, InputWarning
from tests import sharing
from tests.forms import model_in
from tests.support import QUICK, Z, table_of, z_score

SERIES = {"Alba": [6.5, 6.6, 6.0, 5.0, 4.2, 3.0], "Bree": [3.2, 2.7, 2.3, 1.6, 1.7, 1.8]}
DATA = table_of(SERIES).assign(country_code=lambda x: x["country"].map({"Alba": 4, "Bree": 8}))


def estimates(*rows):
    """Each row is a country, a period's position, a source, and the error from the data."""
    return pd.DataFrame(
        [
            (name, 1952.5 + 5 * t, SERIES[name][t] + error, source)
            for name, t, source, error in rows
        ],
        columns=["country", "year", "tfr", "source"],
    )


ESTIMATES = estimates(
    *[("Alba", t, "DHS", error) for t, error in enumerate((0.3, -0.1, 0.4, -0.2))],
    *[("Alba", t, "Census", error) for t, error in enumerate((-0.9, -1.1))],
    ("Alba", 5, "MICS", 0.15),
    *[("Bree", t, "VR", error) for t, error in enumerate((0.05, -0.03))],
)


def test_bias_and_sd_follow_bayestfrs_rules():
    def by_source(**options):
        table = TFR(DATA, observations=ESTIMATES, **options).observations
        return table.groupby("source")[["bias", "sd"]].first().T.to_dict("list")

    expected = {
        "DHS": [0.1, np.sqrt(np.pi / 2) * 0.25],
        "Census": [-1, 1],  # its sd would be under half its bias
        "MICS": [0.15, 0.1],  # one estimate has no spread
        "VR": [0.01, np.sqrt(np.pi / 2) * 0.04],
    }
    assert by_source() == {name: pytest.approx(x) for name, x in expected.items()}
    assert by_source(unbiased=["Alba", "Bree"]) == by_source() | {"VR": [0, 0.016]}


def test_five_year_rates_are_interpolated_between_their_middles():
    table = pd.DataFrame({"country": ["Alba", "Bree"], "year": [1964, 1950], "tfr": [5.0, 3.0]})
    bias = TFR(DATA, observations=table).observations["bias"]
    assert bias.tolist() == pytest.approx([5 - (0.7 * 6 + 0.3 * 5), 3 - 3.2])


def test_estimates_may_be_in_any_order_by_code_and_in_a_file(tmp_path):
    by_code = ESTIMATES[::-1].replace({"country": {"Alba": "004", "Bree": "8.0"}})
    by_code = by_code.rename(columns={"country": "country_code"})
    by_code.loc[0, "source"] = "dhs"
    by_code.to_csv(path := tmp_path / "estimates.csv", sep=";", decimal=",", index=False)
    pd.testing.assert_frame_equal(
        TFR(DATA, observations=path).observations, TFR(DATA, observations=ESTIMATES).observations
    )
    assert TFR(DATA).observations is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observations": ESTIMATES.assign(country="Erewhon")}, "Erewhon"),
        ({"observations": ESTIMATES.drop(columns="year")}, "year"),
        ({"observations": ESTIMATES.assign(year=1900)}, "in a year that its data span"),
        ({"observations": ESTIMATES.assign(tfr=45.0)}, "holds 45"),
        ({"observations": ESTIMATES, "unbiased": ["Albs"]}, "Did you mean 'Alba'"),
        ({"unbiased": ["Alba"]}, "observations="),
    ],
)
def test_bad_estimates_are_refused_with_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        TFR(DATA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observations": ESTIMATES[:7]}, "no estimate for 'Bree'"),
        ({"observations": ESTIMATES.replace({"year": {1952.5: 1940}})}, "3 of the observations"),
        ({"observations": ESTIMATES, "unbiased": "Alba"}, "unbiased has no effect"),
    ],
)
def test_what_is_left_out_is_told(options, message):
    with pytest.warns(InputWarning, match=message):
        TFR(DATA, **options)


@pytest.fixture(scope="module")
def fitted():
    model = model_in("TFR, surveys")
    return model, sharing.shared_fit(
        "TFR to surveys", model, draws=500, tune=200, chains=2, **QUICK
    )


def test_the_past_is_uncertain_only_where_there_are_estimates(fitted, model, idata):
    surveyed, fit = fitted
    past = surveyed.estimates(fit)["tfr"]
    assert past.dims == ("chain", "draw", "country", "period")
    spread = (past.max(("chain", "draw")) - past.min(("chain", "draw"))).to_pandas()
    is_latent = spread.index.isin(surveyed.observations["country"])
    assert (spread[is_latent] > 0).all(axis=None)
    assert (spread[~is_latent] == 0).all(axis=None)
    assert (~is_latent).any()
    assert float(model.estimates(idata, draws=3)["tfr"].std("draw").max()) < 1e-12


def test_a_forecast_starts_from_each_draws_own_last_rate(fitted):
    model, idata = fitted
    phases = model.phases.loc[model.observations["country"].unique()]
    own = idata["posterior"].sel(country=(name := phases["phase3_start"].dropna().index[0]))
    last = model.estimates(idata, country=name)["tfr"][:, :, 0, -1]
    following = model.forecast(idata, 1, country=name, random_seed=0)["tfr"][:, :, 0, 0]
    shock = (following - own["mu_c"] - own["rho_c"] * (last - own["mu_c"])) / own["sigma_eps"]
    standard = (last - last.mean()) / last.std()
    assert abs(z_score(shock * standard, 0)) < Z
    assert abs(z_score(shock**2, 1)) < Z
    assert z_score((following - following.mean()) * standard, 0) > Z


@pytest.mark.every_stack
def test_a_saved_fit_has_its_estimates_and_their_plot(fitted, tmp_path):
    model, idata = fitted
    stzoo.save(idata, tmp_path / "fit.nc")
    loaded = stzoo.load(tmp_path / "fit.nc")
    again = stzoo.model_of(loaded)
    assert again == model
    pd.testing.assert_frame_equal(again.observations, model.observations)
    assert again.estimates(loaded).equals(model.estimates(idata))
    axes = again.plot(loaded, kind="estimates", country="Country 02").axes
    shown = [line.get_xdata() for line in axes[0].lines if line.get_label() in SOURCES]
    assert sum(map(len, shown)) == (model.observations["country"] == "Country 02").sum()


@pytest.mark.thorough
@pytest.mark.long
def test_the_other_workflows_take_a_model_with_estimates(fitted, rough_dic4):
    model, idata = fitted
    assert np.isfinite(stzoo.dic4(idata, draws=4).dic4)
    prior = pm.sample_prior_predictive(5, model=model.build(), random_seed=0)
    assert np.isfinite(prior["prior_predictive"]["estimated_tfr"]).all()
    assert model.fit(5, tune=5, chains=1, prior_only=True, **QUICK)["posterior"]["chi"].size == 5
    score = stzoo.backtest(model, 1, draws=20, tune=20, chains=1, random_seed=0)
    assert (len(score.cells), score.failures) == (12, {})


@pytest.mark.thorough
def test_intervals_cover_the_true_past_behind_biased_and_noisy_surveys():
    scores = simulated_coverage(60, 0.0, draws=300, tune=200, chains=2)
    assert 0.90 < scores["95% coverage"] < 0.99
    assert scores["MAE"] < scores["MAE of the raw estimates"] / 2
