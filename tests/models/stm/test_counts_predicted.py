"""Predictions and LOO's likelihoods for counts, from draws that are given and not sampled."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg, special, stats

from stzoo import STM, InputError, InputWarning
from stzoo.models.registry import records_of
from stzoo.models.stm import left_out
from stzoo.results.container import from_groups
from tests.models.stm import reference
from tests.models.stm.test_counts_declared import BINOMIAL, BIRTHS, CROSSED, GRAPH, POISSON
from tests.support import Z, z_score

OPTIONS = {"group": ["urban", "age"], "structure": "none", "harmonics": 4}
MU, EFFECT = np.array([-1.0, 0.0, 0.2, 0.5]), np.array([0.3, -0.2])
TABLE = CROSSED.assign(cases=CROSSED.index % 3, n=CROSSED["year"] - 1990)
TABLE["E"] = TABLE["n"] / 2


def result_at(model, draws, **values):
    """A posterior whose draws all have these values, unless a value has draws of its own."""
    pm_model, samples = model.build(), {"chain": range(2), "draw": range(draws)}
    posterior = xr.Dataset(coords=samples | {x: list(y) for x, y in pm_model.coords.items()})
    for name, value in values.items():
        dims = (*samples, *pm_model.named_vars_to_dims.get(name, ()))
        posterior[name] = dims, np.broadcast_to(value, [posterior.sizes[dim] for dim in dims])
    return from_groups({"posterior": posterior}, {})


@pytest.mark.parametrize(("options", "size"), [(POISSON, "E"), (BINOMIAL, "n"), (BIRTHS, "n")])
def test_a_forecast_has_the_moments_of_its_counts(options, size):
    model = STM(TABLE, GRAPH, **options, **OPTIONS)
    idata = result_at(model, 2000, mu=MU, beta=0.05, effect=EFFECT, sigma2=0.2)
    later = TABLE.query("year == 2005").assign(year=2007, **{size: 40})
    forecast = model.forecast(idata, 2, data=later, random_seed=0).sel(region="R2")
    t, sizes = np.array([6, 7]), np.array([TABLE[size].max(), 40])
    mean = MU[:, None] + 0.05 * t + EFFECT @ [np.cos(np.pi * t / 2), np.sin(np.pi * t / 2)]
    x = mean + np.sqrt(0.2) * stats.norm.ppf(np.arange(0.5, 1e5) / 1e5)[:, None, None]
    risk = np.exp(x) if options is POISSON else special.expit(x)
    variance = sizes * (risk if options is POISSON else risk * (1 - risk))
    y = forecast["rate"] * sizes / 1000 if options is BIRTHS else forecast["y"]
    assert abs(z_score(y, sizes * risk.mean(axis=0))).max() < Z
    assert abs(z_score(y**2, (variance + (sizes * risk) ** 2).mean(axis=0))).max() < Z
    if options is not BIRTHS:
        assert abs(z_score(forecast["risk"] ** 2, (risk**2).mean(axis=0))).max() < Z
        with pytest.raises(InputError, match=r"-1 in row 16 \(R1, 2007, urban=False, age=5\)"):
            model.forecast(idata, 2, data=later.assign(**{size: -1}))
        with pytest.warns(InputWarning, match=f"no column '{size}'"):
            model.forecast(idata, 2, data=later.drop(columns=size), draws=1)


def test_a_prediction_has_the_posteriors_own_risk_and_each_cells_own_expected():
    table = TABLE.query("region != 'R4'").astype({"cases": float})
    table.loc[[0, 1], ["cases", "E"]] = [[np.nan, 300], [0, 0]]
    model = STM(table, GRAPH, **POISSON, **OPTIONS)
    log_rate = np.random.default_rng(0).normal(0, 0.1, (2, 500, 4, 5, 4))
    predicted = model.predict(result_at(model, 500, log_rate=log_rate), random_seed=0)
    np.testing.assert_allclose(predicted["risk"], np.exp(log_rate))
    blank, nobody, _, unknown = predicted["y"].to_numpy()[:, :, 0, 0].transpose(2, 0, 1)
    assert abs(z_score(blank - 300 * np.exp(log_rate[:, :, 0, 0, 0]), 0)) < Z
    assert (nobody == 0).all()
    assert np.isnan(unknown).all()


def test_a_backtest_forecasts_counts_with_the_sizes_that_it_held_out():
    table = TABLE.assign(E=TABLE["E"] * (1 + 9 * TABLE["urban"]), x=np.sin(TABLE.index))
    whole = STM(table, GRAPH, **POISSON, **OPTIONS, covariates="x", trend="none")
    model, options, _, truth, _ = records_of(whole).forecasting.hold_out(1, 0)
    idata = result_at(model, 500, mu=0.0, effect=[0.5, 0, 0], sigma2=0.0)
    y = model.forecast(idata, 1, random_seed=0, **options)[truth.name]
    last = table.query("year == 2005")
    np.testing.assert_array_equal(truth.to_numpy().ravel(), last["cases"])
    expected = (last["E"] * np.exp(0.5 * last["x"])).to_numpy().reshape(truth.shape)
    assert abs(z_score(y, expected)).max() < Z


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_quadrature_is_accurate_for_small_and_large_counts(family):
    cases = [(0, 5, 0.5, 2.0), (3, 3, -1, 1.0), (900, 2000, -6, 0.5), (0, 4000, 1, 1.0)]
    cases += [(40, 100, -1, 1e-8), (50_000, 10**6, -2, 0.01)]

    def log_likelihood(y, n, x):
        if family == "poisson":
            return stats.poisson.logpmf(y, n * np.exp(x))
        return stats.binom.logpmf(y, n, special.expit(x))

    found, z = left_out.log_marginal(family, *np.transpose(cases)), np.linspace(-14, 14, 40_001)
    for own, (y, n, mean, variance) in zip(found, cases, strict=True):
        terms = log_likelihood(y, n, mean + np.sqrt(variance) * z) + stats.norm.logpdf(z)
        area = integrate.trapezoid(np.exp(terms - terms.max()), z)
        assert own == pytest.approx(np.log(area) + terms.max(), abs=1e-4)
    exact = left_out.log_marginal(family, *np.array([[3.0], [9], [-1], [0]]))
    assert exact == pytest.approx(log_likelihood(3, 9, -1))


@pytest.mark.parametrize(
    ("strata", "structure"),
    [(1, "full"), (1, "random_walk"), (1, "from_zero"), (1, "additive"), (2, "full")],
)
def test_loo_integrates_out_what_only_one_cell_has(strata, structure):
    """Against the dense conditional normal, given the other cells' fields."""
    table = reference.CELLS.assign(births=reference.CELLS["births"].where(reference.OBSERVED))
    table = table.query("year <= 2004")[: 20 * strata]
    options = {"structure": structure, "by_stratum": strata > 1, "trend": "none"}
    model = STM(table, reference.GRAPH, value="births", family="poisson", **options)
    rng = np.random.default_rng(0)
    p = {"sigma2": 0.1, "tau2": 0.5, "omega2": 0.3, "rho": 0.8, "phi": 0.6, "tau2_time": 1.0}
    p |= {"tau2_stratum": 0.5, "rho_stratum": 0.8, "phi_stratum": 0.6, "mu": 0.2}
    draw = {name: p[name] for name in model.priors} | {"alpha": rng.normal(size=(4, 5))}
    draw |= {"delta": rng.normal(size=(2, 4, 5))} if strata > 1 else {}
    mean, variance = (0.2 + draw["alpha"] + draw.get("delta", 0)).ravel(), np.full(len(table), 0.1)
    if structure != "additive":
        covariance = linalg.block_diag(*[reference.field_covariance(structure, p, 4)] * strata)
        precision, own = np.linalg.inv(covariance), draw.get("delta", draw["alpha"]).ravel()
        mean -= precision @ own / precision.diagonal()
        variance += 1 / precision.diagonal()
    seen = table["births"].notna().to_numpy()
    y = table["births"].to_numpy()[seen]
    expected = left_out.log_marginal("poisson", y, y * 0 + 1, mean[seen], variance[seen])
    found = records_of(model).leave_one_out.pointwise(result_at(model, 1, **draw))(slice(2, None))
    np.testing.assert_allclose(found[1, 0], expected[2:], atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_simulated_counts_follow_their_truth(family):
    form = {"family": family, "spatial": "leroux", "trend": "damped", "by_stratum": True}
    data, _, truth = STM.simulate(9, 6, 2, **form, truth={"sigma2": 0, "mu": 0}, random_seed=0)
    x = (truth["level"] + truth["alpha"] + truth["delta"]).transpose("stratum", "time", "region")
    np.testing.assert_allclose(truth["log_rate" if family == "poisson" else "log_odds"], x)
    counts = stats.binom(data["women"], special.expit(x.to_numpy().ravel()))
    if family == "poisson":
        counts = stats.poisson(data["expected"] * np.exp(x.to_numpy().ravel()))
    assert abs((data["births"] - counts.mean()) / counts.std()).max() < Z
