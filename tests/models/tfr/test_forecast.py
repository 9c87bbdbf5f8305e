import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import stzoo
from stzoo import InputError
from stzoo.models.tfr.trajectories import truncated_normal
from tests.models.tfr.reference import curve
from tests.support import QUICK, Z, table_of, z_score

SERIES = {
    "falls": [6.4, 6.5, 6.1, 5.2, 4.4],
    "stops": [7.0, 6.7, 6.0, None, None],
    "recovers": [2.2, 1.3, 1.4, 1.5, 1.6],
    "turns": [2.2, 1.6, 1.2, 0.9, 0.95],
    "waits": [5.8, 5.9, 6.0, 6.1, 6.2],
}
WORLD = {"a": 0.02, "b": 0.03, "S": 4, "sigma0": 0.15, "c1975": 2, "m_tau": -0.2, "s_tau": 0.3}


@pytest.fixture(scope="module")
def small():
    model = stzoo.TFR(table_of(SERIES, first=1930), phase3="fixed", priors=WORLD)
    return model, model.fit(1000, chains=2, **QUICK)


def expected_fall(posterior, country, f):
    own = posterior.sel(country=country)
    delta, start = own["Delta"].to_numpy(), own["U"].to_numpy()
    shares = delta[..., :3] / (start - delta[..., 3])[..., None]
    return curve(f, own["d"].to_numpy(), start, delta[..., 3], shares, clip=True)


def assert_drawn_from(draws, mean, sd, upper=np.inf):
    uniform = stats.truncnorm.cdf(draws, (0.5 - mean) / sd, (upper - mean) / sd, mean, sd)
    assert abs(z_score(uniform, 1 / 2)) < Z
    assert abs(z_score((uniform - 1 / 2) ** 2, 1 / 12)) < Z


def test_each_kind_of_country_takes_its_own_first_step(small):
    model, idata = small
    first = model.forecast(idata, 1, random_seed=0)["tfr"].squeeze("period")
    falls, waits = (
        SERIES[name][-1] - expected_fall(idata["posterior"], name, SERIES[name][-1])
        for name in ("falls", "waits")
    )
    assert_drawn_from(first.sel(country="falls"), falls, 0.15 - 0.02 * 0.4, 6.5)  # never c1975
    assert_drawn_from(first.sel(country="waits"), waits - 0.2, 0.3, 6.2)
    assert_drawn_from(first.sel(country="recovers"), 2.1 + 0.8859 * (1.6 - 2.1), 0.1016)
    assert_drawn_from(first.sel(country="turns"), 2.1 + 0.8859 * (0.95 - 2.1), 0.1016)


def test_a_series_that_ends_early_is_carried_through_its_missing_periods(small):
    model, idata = small
    later = model.forecast(idata, 1, country="stops", random_seed=0)["tfr"]
    rng, f = np.random.default_rng(0), np.full((2, 1000), 6.0)
    for _ in range(3):
        sd = 0.15 - np.where(f > 4, 0.02, 0.03) * abs(f - 4)
        f = rng.normal(f - expected_fall(idata["posterior"], "stops", f), sd)
    assert later["period"].item() == "1955-1960"
    assert abs(z_score(later.squeeze() - f, 0)) < Z


def test_every_path_ends_in_recovery_within_its_bounds(small):
    model, idata = small
    paths = model.forecast(idata, 150, random_seed=0)["tfr"]
    with pytest.warns(stzoo.InputWarning, match=r"'turns' is below the floor.*minimum=1.*0\.95"):
        assert 0.5 <= paths.min() < 1 <= model.forecast(idata, 5, minimum=1)["tfr"].min()
    with pytest.warns(stzoo.InputWarning, match="'turns' is below the floor"):
        model.plot(idata, country="turns", minimum=1)
    assert paths.sel(country="waits").max() <= 6.2
    assert_drawn_from(paths.sel(country="falls")[..., -1], 2.1, 0.1016 / np.sqrt(1 - 0.8859**2))


def test_an_annual_forecast_carries_on_the_last_residual():
    table = table_of({"falls": [6.5, 6.4, 6.3, 5.9], "low": [3, 2.9, 2.8, 2.7]}, 2000, step=1)
    model = stzoo.TFR(table, phase3="fixed", priors=WORLD | {"phi": 0.8})
    idata = model.fit(1000, chains=2, **QUICK)
    forecast = model.forecast(idata, until=2010, random_seed=0)
    assert forecast["period"].to_numpy().tolist() == list(range(2004, 2011))
    path = [6.3, 5.9, *np.moveaxis(forecast["tfr"].sel(country="falls").to_numpy(), -1, 0)]
    for before, f, following in (path[:3], path[1:4]):
        residual = f - before + expected_fall(idata["posterior"], "falls", before)
        mean = f - expected_fall(idata["posterior"], "falls", f) + 0.8 * residual
        assert_drawn_from(following, mean, 0.15 - 0.02 * (f - 4), 6.5)


@pytest.mark.parametrize("mean", [-20.0, 0.4, 3.0, 40.0])
def test_truncated_noise_is_exact_even_far_outside_its_bounds(mean):
    means, uniforms = np.full(4000, mean), np.random.default_rng(0).random(4000)
    draws = truncated_normal(means, np.full(4000, 0.5), 0.5, np.full(4000, 3.2), uniforms)
    assert_drawn_from(draws.reshape(2, -1), mean, 0.5, 3.2)


def test_labels_horizons_thinning_and_seeds(model, idata):
    whole = model.forecast(idata, until=2100, random_seed=1)["tfr"]
    assert whole.dims == ("chain", "draw", "country", "period")
    assert whole["period"].to_numpy()[[0, -1]].tolist() == ["2020-2025", "2095-2100"]
    part = model.forecast(idata, steps=3, country=["Country 07"], random_seed=1)["tfr"]
    assert part.equals(whole.sel(country=["Country 07"]).isel(period=slice(3)))
    assert not part.equals(model.forecast(idata, 3, country="Country 07", random_seed=2)["tfr"])
    assert model.forecast(idata, 1, draws=50).sizes["draw"] == 50


def test_a_new_country_is_projected_from_its_own_history(model, idata, rates):
    new = table_of({"fast": [7, 7.1, 6, 4.9, 3.8], "slow": [5, 5.1, 4.7, 4.2, 3.8]}, first=1995)
    forecast = model.forecast(idata, 2, data=new, draws=250, random_seed=0)["tfr"]
    assert forecast["period"].to_numpy().tolist() == ["2020-2025", "2025-2030"]
    lead = forecast.sel(country="slow") - forecast.sel(country="fast")
    assert (z_score(lead, 0) > Z).all()
    with pytest.raises(InputError, match="not like the fitted"):
        model.forecast(idata, 2, data=table_of({"annual": [5, 4.9]}, step=1))


def test_aggregates_do_not_inform_the_world(rates):
    without = stzoo.TFR(rates.query("country != 'Country 03'"))
    beside = stzoo.TFR(rates, aggregates=["Country 03"])
    fits = [model.fit(10, tune=10, chains=1, **QUICK) for model in (without, beside)]
    assert fits[0]["posterior"]["Delta"].equals(fits[1]["posterior"]["Delta"])
    assert "Country 03" in beside.forecast(fits[1], 1)["country"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be a whole number"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"steps": 2100}, "use until="),
        ({"until": 2020}, "not after the last period, 2015-2020"),
        ({"steps": 1, "until": 2100}, "not both"),
        ({"country": "Country 7"}, "no country 'Country 7'. Did you mean"),
        ({"draws": 0}, "draws must be"),
        ({"random_seed": -1}, "random_seed must be"),
    ],
)
def test_a_bad_request_is_refused(model, idata, options, message):
    with pytest.raises(InputError, match=message):
        model.forecast(idata, **options)


def test_a_result_of_another_model_is_refused(small, idata):
    with pytest.raises(InputError, match="model_of"):
        small[0].forecast(idata, 1)


def test_pymc_and_arviz_take_the_model_and_its_result(small):
    model, idata = small
    assert az.summary(idata, var_names=["chi", "d"]).shape[0] == 6
    few = idata.isel(draw=slice(5), missing_dims="ignore")
    with model.build(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        pointwise = pm.compute_log_likelihood(few, extend_inferencedata=False, progressbar=False)
    found = pointwise["phase2_tfr"].sel(phase2_step="falls, 1950-1955")
    fall = expected_fall(few["posterior"], "falls", 5.2)
    np.testing.assert_allclose(found, stats.norm.logpdf(4.4, 5.2 - fall, 2 * (0.15 - 0.02 * 1.2)))


@pytest.mark.thorough
def test_simulated_truth_is_recovered():
    data, truth = stzoo.TFR.simulate(60, truth={"chi": -0.8}, random_seed=0)
    assert truth["chi"] == -0.8
    model = stzoo.TFR(data, phases=truth[["phase2_start", "phase3_start"]].to_dataframe())
    posterior = model.fit(300, chains=2, **QUICK)["posterior"]
    for name in ("chi", "psi", "sigma0", "c1975", "m_tau", "s_tau", "mu", "sigma_eps", "d"):
        draws = posterior[name]
        distance = (draws.mean(("chain", "draw")) - truth[name]) / draws.std(("chain", "draw"))
        assert abs(distance).max() < Z, name  # in posterior sds
