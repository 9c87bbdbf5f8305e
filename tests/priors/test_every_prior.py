"""Swapping any prior of any model moves its posterior, or is refused with the families that work.

TFR's twenty are in its own tests.
"""

import numpy as np
import pytest

import stzoo
from stzoo import InputError, Prior
from stzoo.models.registry import records_of
from tests.support import QUICK, thorough
from tests.zoo import NAMES, case_of

# So sharp that the posterior must sit on it, and where none would sit by itself.
TARGET, SD = 0.37, 0.004
KNOWN = [
    Prior("Normal", mu=TARGET, sigma=SD),
    Prior("Gamma", mu=TARGET, sigma=SD),
    Prior("Beta", mu=TARGET, sigma=SD),
]
UNKNOWN = [
    Prior("Logistic", mu=TARGET, s=SD / 3),
    Prior("Weibull", alpha=200, beta=TARGET),
    Prior("LogitNormal", mu=float(np.log(TARGET / (1 - TARGET))), sigma=SD / 0.25),
]
RICH = {"covariates": "x", "common": True, "seasonal": 4, "static_field": True, "n_factors": 1}
FORMS = {
    "STM": [
        {"value": "value", "structure": "additive", "covariates": "x"},
        {"value": "value", "structure": "random_walk"},
        {"value": "value", "structure": "none", "trend": "damped", "by_stratum": True},
        {"value": "count", "family": "poisson", "spatial": "leroux", "harmonics": 4},
        {"family": "binomial", "trend": "damped", "by_stratum": True},
    ],
    "SFC": [{}],
    "SPPM": [{}, {"family": "poisson", "value": "count"}],
    "GSDFM": [
        RICH,
        {"family": "gamma", "n_factors": 1},
        {"n_factors": 0, "residual": True, "static_field": True},
        {"family": "censored", "n_factors": 0, "residual": True},
    ],
    "Imputation": [{}, {"trend": "quadratic", "covariates": "x"}, {"trend": "exponential"}],
}


def declared(name, options):
    case, rng = case_of(name), np.random.default_rng(0)
    rows = len(case.table)
    table = case.table.assign(x=rng.normal(size=rows), count=rng.poisson(1, rows))
    if name != "Imputation":
        table["value"] = rng.gamma(4, 0.25, rows)
    return getattr(stzoo, name)(table, **case.others, **options)


def test_the_forms_have_every_prior():
    assert {*FORMS, "TFR"} == set(NAMES)
    for name, forms in FORMS.items():
        listed = {parameter.name for parameter in records_of(getattr(stzoo, name)).about.parameters}
        assert {prior for options in forms for prior in declared(name, options).priors} == listed


@pytest.mark.parametrize("priors", [KNOWN, *thorough(UNKNOWN)], ids=["in a kernel", "in none"])
@pytest.mark.parametrize(
    ("name", "options"), [(name, options) for name in FORMS for options in FORMS[name]], ids=str
)
def test_the_posterior_follows_each_prior(name, options, priors):
    model, swapped = declared(name, options), []
    for key in model.priors:
        refusals = ""
        for prior in priors:
            try:
                model = model.with_priors({key: prior})
            except InputError as error:
                refusals += str(error)
            else:
                swapped.append(key)
                break
        else:
            assert priors is UNKNOWN
            assert any(f"Use {x}" in refusals for x in ("Normal", "Gamma", "InverseGamma", "Beta"))
    posterior = model.fit(10, 100 if priors is KNOWN else 10, 1, **QUICK)["posterior"]
    if options is RICH and "mu" in swapped:
        swapped.remove("mu")  # here it is the start of a walk, and has no draws of its own
    gaps = {key: float(abs(posterior[key] - TARGET).max()) for key in swapped}
    assert {key: gap for key, gap in gaps.items() if not gap < 10 * SD} == {}
