"""Under default priors, other units of a response or a covariate give the same conclusions."""

import numpy as np
import pytest

import stzoo
from stzoo import InputWarning, Prior
from stzoo.samplers.evaluation import uncompiled
from tests.support import QUICK, Z, brief, mean_and_error, z_score
from tests.zoo import case_of


class Units:
    """The response is multiplied by `y`. A covariate is shifted by some sds, and then by `x`."""

    def __init__(self, y=1.0, x=1.0, shift=0.0):
        self.y, self.x, self.shift = y, x, shift

    def table(self, table, column="value", gain=0.0, is_scaled=True, is_shifted=True):
        z = np.random.default_rng(0).normal(size=len(table))
        table = table.assign(z=self.x * (z + self.shift * is_shifted))
        if is_scaled:
            table[column] = self.y * (table[column] + gain * z)
        return table


def stm(units, run):
    table, graph, _ = stzoo.STM.simulate(9, 8, 2, random_seed=0)
    table = units.table(table, gain=0.5).drop(index=range(3, 140, 11))
    model = stzoo.STM(table, graph, value="value", covariates="z")
    posterior = (idata := model.fit(**run))["posterior"]
    later = units.table(table.query("year == 2008").assign(year=2009).reset_index())
    later = later.merge(table[["age_group", "region"]].drop_duplicates(), how="right")
    later = later.assign(year=2009, z=units.x * (1 + units.shift))
    return idata, {
        "effect": posterior["effect"] * units.x / units.y,
        "variances": np.log(posterior[["sigma2", "tau2"]].to_dataarray() / units.y**2),
        "correlations": posterior[["rho", "phi"]].to_dataarray(),
        "forecast": model.forecast(idata, 1, data=later, random_seed=0)["eta"] / units.y,
    }


def stm_of_counts(units, run):
    table, graph, _ = stzoo.STM.simulate(9, 8, 2, family="poisson", random_seed=0)
    table = table.assign(births=table["births"] // 100, women=table["women"] // 100)
    table = units.table(table, is_scaled=False).drop(index=range(3, 140, 11))
    idata = stzoo.STM(table, graph, family="poisson", covariates="z").fit(**run)
    posterior = idata["posterior"]
    return idata, {"effect": posterior["effect"] * units.x, "rates": posterior["log_rate"][:, :, 0]}


def sfc(units, run):
    table, graph, _ = stzoo.SFC.simulate(9, 4, 2, truth={"snr": 1.0}, random_seed=0)
    model = stzoo.SFC(units.table(table, gain=0.5, is_shifted=False), graph, covariates="z")
    posterior = (idata := model.fit(**run))["posterior"]
    return idata, {
        "curve": posterior["curve"] / units.y,
        "count": posterior["n_clusters"],
        "noise": np.log(posterior["sigma2"] / units.y**2),
    }


def sppm(units, run):
    table, graph, _ = stzoo.SPPM.simulate(16, 2, random_seed=0)
    posterior = (idata := stzoo.SPPM(units.table(table), graph).fit(**run))["posterior"]
    return idata, {"mean": posterior["mean"] / units.y, "count": posterior["n_clusters"]}


def gsdfm(family="normal", **options):
    def conclusions(units, run):
        table, sites, _ = stzoo.GSDFM.simulate(6, 14, 1, family=family, random_seed=0)
        y = units.y if family in ("normal", "gamma") else 1.0
        table = units.table(
            table, gain=0.5 * (family == "normal"), is_scaled=y != 1 or family == "normal"
        )
        sites = sites.assign(x=sites["x"] * units.x, y=sites["y"] * units.x)
        model = stzoo.GSDFM(table, sites, family=family, n_factors=1, covariates="z", **options)
        posterior = (idata := model.fit(**run))["posterior"]
        effect = posterior["effect"] if "effect" in posterior else posterior["drift"][..., 1]
        later = table.tail(6).assign(date="2001-01-15")
        means = [model.predict(idata), model.forecast(idata, 1, data=later, random_seed=0)]
        link = np.positive if family == "normal" else np.log
        return idata, {
            "effect": effect * units.x / (y if family == "normal" else 1),
            "means": link(means[0]["mean"][:, :, ::3] / y),
            "forecast": link(means[1]["mean"] / y),
        }

    return conclusions


def imputation(trend):
    def conclusions(units, run):
        case = case_of("Imputation")
        model = stzoo.Imputation(units.table(case.table), trend=trend, covariates="z")
        draws = model.draws(idata := model.fit(**run)).stack(cell=["region", "time"]) / units.y
        # In its own sds, since an effect is summarised by its median.
        effects = model.effects(idata) * units.x / (1 if trend == "auto" else units.y)
        per_sd = idata["posterior"]["effect"]
        ratio = effects["median"].to_xarray() / per_sd.median(["chain", "draw"])
        return idata, {
            "values": draws[..., np.ptp(draws.data, (0, 1)) > 1e-6],
            "effect": per_sd * ratio,
        }

    return conclusions


CASES = {
    "STM": stm,
    "STM, Poisson": stm_of_counts,
    "SFC": sfc,
    "SPPM": sppm,
    "GSDFM": gsdfm(),
    "GSDFM, gamma": gsdfm("gamma"),
    "GSDFM, residual": gsdfm(residual=True, static_field=True),
    "GSDFM, dynamic": gsdfm(dynamic=True),
    "GSDFM, Poisson and common": gsdfm("poisson", common=True, exposure="exposure"),
    "Imputation": imputation("auto"),
    "Imputation, linear": imputation("linear"),
}


@pytest.mark.parametrize("case", brief(CASES, "STM", "SFC", "SPPM", "GSDFM", "Imputation"))
def test_units_do_not_matter(case):
    found = []
    for seed, units in enumerate([Units(), Units(1e-6, 1e6, 1000), Units(1e6, 1e-6, -1000)]):
        run = QUICK | {"draws": 400, "tune": 200, "chains": 2, "cores": 1, "random_seed": seed}
        idata, conclusions = CASES[case](units, run)
        assert all(np.isfinite(draws).all() for draws in idata["posterior"].values())
        found.append({x: y.transpose("chain", "draw", ...) for x, y in conclusions.items()})
    for other in found[1:]:
        for name, usual in found[0].items():
            assert abs(z_score(other[name], *mean_and_error(usual))).max() < Z, name
            # Their spreads too, which a chain that is stuck would get wrong.
            gaps = [abs(x - usual.mean(["chain", "draw"])) for x in (usual, other[name])]
            assert abs(z_score(gaps[1], *mean_and_error(gaps[0]))).max() < Z, name


@pytest.mark.parametrize("name", ["STM", "SFC"])
def test_the_papers_priors_stay_on_the_papers_scale_and_when_asked_for(name):
    table, graph, _ = stzoo.STM.simulate(6, 4, 1, random_seed=0)
    papers, declare = Prior("InverseGamma", alpha=2, beta=0.01), getattr(stzoo, name)
    assert declare(table, graph, births="births", women="women").priors["sigma2"] == papers
    assert declare(table, graph, value="value", priors="paper").priors["sigma2"] == papers
    assert declare(table, graph, value="value").priors["sigma2"] != papers


def earlier_stm(table, graph):
    model = stzoo.STM(table, graph, value="value")
    return model, stzoo.STM(table, graph, value="value", priors="paper")


def earlier_gsdfm(table, graph):
    case = case_of("GSDFM")
    table = case.table.assign(z=3.0 + case.table.index % 5)
    model = stzoo.GSDFM(table, **case.others, n_factors=1, covariates="z", common=True)
    z, y = table["z"], table["value"]
    effect = Prior(
        "Normal", mu=0.0, sigma=[float(f"{2 * y.std(ddof=0) / (z @ z / len(z)) ** 0.5:.8g}")]
    )
    priors = {"mu": model.priors["mu"], "effect": effect}
    return model, model._with_inputs(model._inputs, centred=False).with_priors(priors)


@pytest.mark.parametrize("pair", [earlier_stm, earlier_gsdfm])
def test_a_fit_under_the_earlier_defaults_is_read_with_those(pair):
    model, earlier = pair(*stzoo.STM.simulate(6, 4, 1, random_seed=0)[:2])
    idata = earlier.fit(10, 5, 1, **QUICK)
    assert stzoo.model_of(idata).priors == earlier.priors != model.priors
    assert model.predict(idata, random_seed=0).equals(earlier.predict(idata, random_seed=0))
    with pytest.raises(stzoo.InputError, match="other data, options or priors"):
        model.with_priors({"sigma2": 1}).predict(idata)


@pytest.mark.parametrize("options", [{}, {"common": True}, {"dynamic": True}])
def test_gsdfms_intercept_is_stored_for_covariates_at_zero(options):
    case = case_of("GSDFM")
    table = case.table.assign(z=1013.0 + case.table.index % 5)
    model = stzoo.GSDFM(table, **case.others, n_factors=0, covariates="z", **options)
    idata = model.fit(20, 20, 1, **QUICK)
    draw = idata["posterior"].isel(chain=0, draw=-1)
    mu = draw["drift"][:, :1] if "drift" in draw else draw["mu"]
    effect = draw["effect"] if "effect" in draw else draw["drift"][:, 1:]
    theta = mu.to_numpy() + effect.to_numpy() * table["z"].to_numpy().reshape(14, 6)
    np.testing.assert_allclose(model.predict(idata)["mean"][0, -1], theta, atol=1e-8)
    assert abs(theta.mean() - table["value"].mean()) < table["value"].std()

    own = {"mu": Prior("Normal", mu=0, sigma=1)}
    with pytest.warns(InputWarning, match="'z' lies near 1015.*Subtract its mean"):
        swapped = model.with_priors(own)
    assert swapped.priors == model.priors | own
    with pytest.warns(InputWarning, match="'z' lies near 1015"):
        assert swapped == stzoo.GSDFM(
            table, **case.others, n_factors=0, covariates="z", priors=own, **options
        )


@pytest.mark.parametrize("walks", ["common", "dynamic"])
def test_a_centred_walk_is_the_plain_model_of_a_centred_covariate(walks):
    """The plain model is the one that the exact tests check."""
    case = case_of("GSDFM")
    z, options = 1013.0 + case.table.index.to_numpy() % 4, {walks: True, "n_factors": 1}
    centred, plain = (
        stzoo.GSDFM(case.table.assign(z=x), **case.others, covariates="z", **options)
        for x in (z, z - z.mean())
    )
    fits = [model.fit(5, 5, 1, **QUICK)["posterior"] for model in (centred, plain)]
    np.testing.assert_allclose(fits[0]["centred_drift"], fits[1]["drift"], atol=1e-6)
    built = [model.build() for model in (centred, plain)]
    point = built[1].initial_point(0) | {"drift": fits[1]["drift"][0, -1].to_numpy()}
    renamed = {x.replace("drift", "centred_drift"): value for x, value in point.items()}
    with uncompiled():
        assert built[0].compile_logp()(renamed) == pytest.approx(built[1].compile_logp()(point))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_slice_step_takes_its_width_from_the_prior(unit):
    table, graph, _ = stzoo.STM.simulate(6, 5, 1, random_seed=0)
    priors = {"mu": Prior("StudentT", nu=4, mu=12 * unit, sigma=5 * unit)}
    table = table.assign(value=table["value"] * unit)
    model = stzoo.STM(table, graph, value="value", structure="none", priors=priors)
    (width,) = model.steps(model.build())[-1].w
    assert unit / 10 < width < 100 * unit
    mu = model.fit(200, 50, 1, **QUICK)["posterior"]["mu"] / unit
    assert abs(mu.mean() - 12) < Z * mu.std() < 5


@pytest.mark.thorough
def test_incomes_in_dollars_converge_by_default():
    income = stzoo.datasets.us_income().query("year >= 2000")
    model = stzoo.STM(income, stzoo.datasets.us_states(), group=None, value="income")
    assert stzoo.diagnose(model.fit(random_seed=0, progressbar=False)).ok
