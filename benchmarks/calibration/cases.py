"""A small case of each model and of each public step."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import stzoo
from benchmarks.calibration.ranks import Case, Replicate
from benchmarks.calibration.replicates import Measurer, of_model, of_public_step, of_series
from stzoo.diagnostics.likelihood import Values
from stzoo.priors.variables import draw_prior
from stzoo.samplers import ClusterJump, FactorJump, SpanningTreeGibbs

Generator = np.random.Generator
Replicates = Iterator[Replicate]


def _last(values: Values, names: str) -> dict[str, Any]:
    return {name: values[name].flat[-1] for name in names.split() if name in values}


def _tfr(rng: Generator) -> Replicates:
    """Rates depend on those before, so they come from `simulate`. Every other set is annual."""
    # Narrower than the defaults, under which most series would leave the possible rates.
    priors = {
        "psi": "InverseGamma(alpha=4, beta=2, transform='sqrt')",
        "s_tau": "InverseGamma(alpha=4, beta=0.3, transform='sqrt')",
        "sigma0": "Uniform(lower=0.05, upper=0.3)",
        "mu": "Uniform(lower=1.2, upper=2.1)",
        "sigma_eps": "Uniform(lower=0.03, upper=0.2)",
    }
    warnings.simplefilter("ignore", stzoo.InputWarning)  # of sets in which no country recovers
    examples = [stzoo.TFR.simulate(8, annual=annual, random_seed=0)[0] for annual in (False, True)]
    templates = [stzoo.TFR(example, priors=priors) for example in examples]
    draws = [
        {x: draw_prior(t._parameters[x], p, 2000, rng) for x, p in t.priors.items() if x != "U"}
        for t in templates
    ]
    for at in range(2000):
        world = {name: x[at].squeeze().tolist() for name, x in draws[at % 2].items()}
        data, true = stzoo.TFR.simulate(8, 10, annual=bool(at % 2), truth=world, random_seed=rng)
        if len(data) < 80:  # turning down whole data sets for what is in them leaves ranks uniform
            continue
        phases = true[["phase2_start", "phase3_start"]].to_dataframe()
        model = stzoo.TFR(data, phases=phases, priors=priors)
        built, names = model.build(), [*world, "d", "Delta", "U", "mu_c", "rho_c"]
        truth = {name: true[name].to_numpy() for name in names}
        truth |= {rv.name: built.rvs_to_values[rv].data for rv in built.observed_RVs}
        measurer = Measurer(built, names, partial(_last, names=" ".join(names[:-3])))
        measure, start = partial(measurer.of_points(built), truth), built.initial_point(0)
        yield Replicate(model._steps(built), start, measure, measurer(truth))


def stm(family: str, rng: Generator, blind: bool = False) -> Replicates:
    data, graph, _ = stzoo.STM.simulate(6, 5, 2, family=family, random_seed=0)
    data = data.assign(women=20, births=1).drop(index=[3, 40])
    variance = "InverseGamma(alpha=4, beta=0.3)"
    priors = {"mu": "Normal(mu=-1, sigma=0.5)", "beta": "Normal(mu=0, sigma=0.1)"}
    priors |= {"sigma2": variance, "tau2": variance, "rho": "Uniform(lower=-0.5, upper=0.95)"}
    value, column = ("value", "response") if family == "normal" else (None, "birth_count")
    model = stzoo.STM(data, graph, value=value, family=family, priors=priors)
    summary = partial(_last, names="mu beta sigma2 tau2 rho phi alpha log_rate")
    return of_model(model, column, summary, rng, blind)


def stm_that_forecasts(rng: Generator) -> Replicates:
    form: dict[str, Any] = {"trend": "damped", "by_stratum": True}
    data, graph, _ = stzoo.STM.simulate(6, 5, 2, random_seed=0)
    data = data.assign(se=np.resize([0.1, 0.3, 0.2, 0.5, 0.15], len(data))).drop(index=[3, 40])
    variances = "sigma2 tau2 tau2_stratum omega2_level omega2_slope"
    priors = dict.fromkeys(variances.split(), "LogNormal(mu=-2.5, sigma=1)")
    priors |= {"mu": "Normal(mu=-1, sigma=0.5)", "damping": "Uniform(lower=0, upper=0.9)"}
    model = stzoo.STM(data, graph, value="value", sampling_error="se", priors=priors, **form)
    names = f"{variances} mu rho phi rho_stratum phi_stratum damping level alpha delta"
    return of_model(model, "response", partial(_last, names=names), rng)


def _stm_of_proportions(rng: Generator) -> Replicates:
    data, graph, _ = stzoo.STM.simulate(6, 5, 2, family="binomial", random_seed=0)
    data = data.assign(women=20, births=1, x=np.resize([-1, 0.5, 1], len(data))).drop(index=[3, 40])
    variances = "sigma2 omega2 tau2_stratum omega2_level"
    priors = dict.fromkeys(variances.split(), "LogNormal(mu=-2.5, sigma=1)")
    priors |= dict.fromkeys(("mu", "effect"), "Normal(mu=0, sigma=0.5)")
    form: dict[str, Any] = {"trend": "random_walk", "by_stratum": True, "spatial": "leroux"}
    form |= {"structure": "from_zero", "family": "binomial", "trials": "women", "covariates": "x"}
    model = stzoo.STM(data, graph, value="births", priors=priors, **form)
    names = f"{variances} mu effect rho phi rho_stratum phi_stratum level alpha delta log_odds"
    return of_model(model, "response", partial(_last, names=names), rng)


def _of_clusters(values: Values) -> dict[str, Any]:
    cluster, names = values["cluster"], "n_clusters sigma2 penalty curve rho mean precision risk"
    quantities = _last(values, names) | {"size": (cluster == cluster[2]).sum()}
    if "included" in values:
        quantities |= {name: values[name][0].flat[-1] for name in ("snr", "inclusion")}
        quantities["included"] = values["included"].sum()
    return quantities


def _sfc(covariates: int) -> stzoo.SFC:
    data, graph, _ = stzoo.SFC.simulate(8, 5, 2, n_covariates=covariates, random_seed=0)
    priors = {"sigma2": "InverseGamma(alpha=4, beta=3)", "snr": "InverseGamma(alpha=3, beta=4)"}
    priors["inclusion"] = "Beta(alpha=2, beta=2)"
    return stzoo.SFC(data, graph, covariates=["x1"][:covariates], priors=priors)


def _sfc_with_a_covariate(rng: Generator) -> Replicates:
    return of_model(_sfc(1), "response", _of_clusters, rng)


def _cluster_jump(rng: Generator) -> Replicates:
    return of_public_step(_sfc(0), partial(ClusterJump, temperatures=2), _of_clusters, rng)


def _sppm(family: str, priors: dict[str, Any]) -> stzoo.SPPM:
    data, graph, _ = stzoo.SPPM.simulate(64, family=family, random_seed=0)
    return stzoo.SPPM(data, graph, family=family, expected_clusters=5, priors=priors)


def _sppm_of_counts(rng: Generator) -> Replicates:
    model = _sppm("poisson", {"risk": "Gamma(alpha=8, beta=8)"})
    return of_model(model, "response", _of_clusters, rng)


def spanning_tree_gibbs(rng: Generator) -> Replicates:
    model = _sppm("normal", {"precision": "Gamma(alpha=5, beta=5)", "location": 0, "weight": 0.3})
    return of_public_step(model, SpanningTreeGibbs, _of_clusters, rng)


def _of_factors(values: Values) -> dict[str, Any]:
    active = {x: values[x][: values["n_factors"]].mean() for x in ("gamma", "lambda", "phi")}
    theta = values["factors"][3] @ values["loadings"][2] + values["mu"]
    shared = _last(values, "n_factors mu sigma2 residual_tau2 residual_phi")
    return shared | active | {"theta": theta}


def _gsdfm(family: str, residual: bool = False) -> stzoo.GSDFM:
    data, sites, _ = stzoo.GSDFM.simulate(5, 8, family=family, random_seed=0)
    priors: dict[str, Any] = {"mu": "Normal(mu=0, sigma=1)"}
    if family != "bernoulli":  # equal values leave the default priors at a scale of 1
        data, priors["sigma2"] = data.assign(value=1.0), "InverseGamma(alpha=6, beta=6)"
    priors |= {"residual_tau2": "InverseGamma(alpha=4, beta=3)"} if residual else {}
    return stzoo.GSDFM(
        data, sites, family=family, n_factors=range(1, 4), residual=residual, priors=priors
    )


def _gsdfm_alone(family: str, residual: bool, rng: Generator) -> Replicates:
    return of_model(_gsdfm(family, residual), "response", _of_factors, rng)


def _factor_jump(rng: Generator) -> Replicates:
    return of_public_step(_gsdfm("normal"), FactorJump, _of_factors, rng)


def _imputation(trend: str, rng: Generator) -> Replicates:
    data, _, _ = stzoo.Imputation.simulate(1, [3], 10, missing=0.3, random_seed=0)
    names = "gap typical spread damping jump noise shock volatility sigma2 rho growth intercept"
    return of_series(stzoo.Imputation(data, trend=trend), partial(_last, names=names), rng)


CASES = {
    "TFR": Case(_tfr, 100, 5),
    "STM": Case(partial(stm, "normal"), 100, 3),
    "STM, Poisson": Case(partial(stm, "poisson"), 100, 5),
    "STM, binomial": Case(_stm_of_proportions, 60, 3),
    "STM, to forecast": Case(stm_that_forecasts, 30, 3),
    "SFC, with a covariate": Case(_sfc_with_a_covariate, 20, 2),
    "SPPM, Poisson": Case(_sppm_of_counts, 10, 2),
    "GSDFM, Bernoulli": Case(partial(_gsdfm_alone, "bernoulli", False), 10, 4),
    "GSDFM, normal with a residual": Case(partial(_gsdfm_alone, "normal", True), 10, 1),
    "GSDFM, censored with a residual": Case(partial(_gsdfm_alone, "censored", True), 10, 2),
    "Imputation": Case(partial(_imputation, "auto"), 100, 25),
    "Imputation, exponential": Case(partial(_imputation, "exponential"), 100, 15),
    "ClusterJump": Case(_cluster_jump, 15, 2),
    "SpanningTreeGibbs": Case(spanning_tree_gibbs, 10, 2),
    "FactorJump": Case(_factor_jump, 10, 4),
}
