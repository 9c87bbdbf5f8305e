"""A small model of each form that stores variables of its own, through the public interface."""

import warnings
from functools import cache

import numpy as np

import stzoo
from benchmarks.tfr_surveys import simulated_surveys

STRUCTURES = ("none", "spatial", "temporal", "full", "additive", "random_walk", "regional")
STRUCTURES += ("from_zero",)


def _with_covariate(table):
    return table.assign(x=np.random.default_rng(0).normal(size=len(table)))


def _tfr(annual=False, surveyed=False, **options):
    table = stzoo.TFR.simulate(12, annual=annual, random_seed=0)[0]
    if surveyed:  # all but the first country
        options["observations"] = simulated_surveys(table[14:], np.random.default_rng(0))
    # Without their first periods, some countries are in decline when the data begin.
    return stzoo.TFR(table[table.groupby("country").cumcount() >= 3], **options)


def _stm(family="normal", **options):
    table, graph, _ = stzoo.STM.simulate(6, 7, 2, family=family, random_seed=0)
    return stzoo.STM(_with_covariate(table).drop(index=[3, 40]), graph, family=family, **options)


def _stm_of_counts(family, **options):
    table, graph, _ = stzoo.STM.simulate(6, 7, 2, family=family, random_seed=0)
    table = _with_covariate(table).assign(sex="F").drop(index=[3, 40])
    return stzoo.STM(table, graph, value="births", family=family, **options)


def _stm_on_a_map():
    columns = {"group": None, "births": "murders", "women": "population"}
    return stzoo.STM(stzoo.datasets.nc_murders(), stzoo.datasets.nc_counties(), **columns)


def _sfc(**options):
    table, graph, _ = stzoo.SFC.simulate(6, 4, 2, random_seed=0)
    table = _with_covariate(table).assign(births=(table["value"] ** 2).round(), women=4000)
    return stzoo.SFC(table, graph, **options)


def _sfc_of_points():
    table = stzoo.SFC.simulate(6, 4, 2, random_seed=0)[0]
    places = table[["region"]].drop_duplicates().assign(x=range(6), y=[0, 2, 1, 5, 3, 3])
    return stzoo.SFC(table, places)


def _sppm(family="normal", **options):
    table, graph, _ = stzoo.SPPM.simulate(12, 2, family=family, random_seed=0)
    if "time" in options:
        table = table.loc[table.index.repeat(2)].assign(year=[2000, 2001] * 12)
    return stzoo.SPPM(_with_covariate(table), graph, family=family, **options)


def _gsdfm(family="normal", degrees=False, **options):
    scale = {name: options[name] for name in ("transform", "power") if name in options}
    table, sites, _ = stzoo.GSDFM.simulate(6, 14, 1, family=family, random_seed=0, **scale)
    sites = sites.assign(height=[3.0, 1, 4, 1, 5, 9])
    sites = sites.rename(columns={"x": "lon", "y": "lat"} if degrees else {})
    options = {"family": family, "n_factors": range(1, 3)} | options
    return stzoo.GSDFM(_with_covariate(table).drop(index=[3, 40]), sites, **options)


def _imputation(countries=1, has_second=False, **options):
    table = _with_covariate(stzoo.Imputation.simulate(countries, [2, 2], 10, random_seed=0)[0])
    return stzoo.Imputation(table, second_source=table if has_second else None, **options)


FORMS = {
    "TFR": _tfr,
    "TFR, annual": lambda: _tfr(annual=True),
    "TFR, surveys": lambda: _tfr(surveyed=True),
    "TFR, fixed recovery": lambda: _tfr(phase3="fixed", priors="paper", aggregates=["Country 01"]),
    **{f"STM, {name}": lambda name=name: _stm(structure=name) for name in STRUCTURES},
    "STM, Poisson": lambda: _stm("poisson"),
    "STM, value and covariate": lambda: _stm(value="value", covariates="x"),
    "STM, to forecast": lambda: _stm(trend="damped", by_stratum=True, sampling_error=True),
    "STM, walk and errors": lambda: _stm(
        value="value", trend="random_walk", sampling_error="women"
    ),
    "STM, expected counts": lambda: _stm_of_counts(
        "poisson", expected="expected", covariates="x", harmonics=4, spatial="leroux"
    ),
    "STM, exposure and no noise": lambda: _stm_of_counts(
        "poisson", exposure="women", group=["sex", "age_group"], priors={"sigma2": 0}
    ),
    "STM, binomial": lambda: _stm_of_counts(
        "binomial", trials="women", trend="damped", by_stratum=True
    ),
    "STM, on a map": _stm_on_a_map,
    "SFC": _sfc,
    "SFC, births and covariate": lambda: _sfc(births="births", women="women", covariates="x"),
    "SFC, points": _sfc_of_points,
    "SPPM": _sppm,
    "SPPM, Poisson": lambda: _sppm("poisson"),
    "SPPM, binomial": lambda: _sppm("binomial"),
    "SPPM, times and columns": lambda: _sppm(value=["value", "x"], time="year"),
    "GSDFM": _gsdfm,
    "GSDFM, Bernoulli": lambda: _gsdfm("bernoulli", n_factors=1, common=True),
    "GSDFM, binomial": lambda: _gsdfm("binomial", unit_root=0.2, site_covariates="height"),
    "GSDFM, Poisson": lambda: _gsdfm("poisson", exposure="exposure", covariates="x", harmonics=7),
    "GSDFM, gamma": lambda: _gsdfm("gamma", degrees=True, seasonal=7, kernel="exponential"),
    "GSDFM, no factors": lambda: _gsdfm(
        n_factors=0, static_field=True, covariates="x", dynamic=True
    ),
    "GSDFM, residual": lambda: _gsdfm(
        residual=True, transform="sqrt", n_factors=0, common=True, static_field=True
    ),
    "GSDFM, censored": lambda: _gsdfm("censored", residual=True, power=3),
    "Imputation": _imputation,
    "Imputation, countries": lambda: _imputation(2, has_second=True, covariates="x"),
    "Imputation, quadratic": lambda: _imputation(trend="quadratic", coherence="conditional"),
    "Imputation, exponential": lambda: _imputation(trend="exponential"),
}


@cache
def model_in(form):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stzoo.InputWarning)  # of how little these data hold
        return FORMS[form]()
