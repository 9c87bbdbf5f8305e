import math

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stzoo.priors.forms import from_any
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import alone
from stzoo.samplers.declared import DeclaredScalars
from stzoo.samplers.kernels import scalars as kernel
from stzoo.samplers.kernels.numerics import accept, bounded_exp
from stzoo.samplers.kernels.tfr.recovery import _log_mass

pytestmark = pytest.mark.every_stack

KNOWN = [
    "Flat()",
    "HalfFlat()",
    "Uniform(lower=-1, upper=3)",
    "Normal(mu=1, sigma=2)",
    "Normal(mu=1, tau=4)",
    "Normal(mu=-1, sigma=0.5, transform='exp')",
    "HalfNormal(sigma=2)",
    "TruncatedNormal(mu=1, sigma=2, lower=0.5)",
    "TruncatedNormal(mu=1, sigma=2, upper=0.5)",
    "TruncatedNormal(mu=1, sigma=2, lower=-1, upper=0.5)",
    "StudentT(nu=4, mu=1, sigma=2)",
    "HalfStudentT(nu=4, sigma=2)",
    "Cauchy(alpha=1, beta=2)",
    "HalfCauchy(beta=2)",
    "Laplace(mu=1, b=2)",
    "LogNormal(mu=1, sigma=2)",
    "Exponential(lam=3)",
    "Gamma(alpha=2, beta=3)",
    "Gamma(mu=2, sigma=0.5)",
    "InverseGamma(alpha=2, beta=3, transform='sqrt')",
    "Beta(alpha=2, beta=3)",
    "Normal(mu=[0, 1], sigma=[1, 2])",
]


@pytest.mark.parametrize("text", KNOWN)
def test_the_kernels_density_and_value_are_pymcs(text):
    model = alone(Parameter("x", "", 0.0, dim="entry", size=2), from_any(text))
    declared = DeclaredScalars(model, ["x"])
    assert declared.vars == model.value_vars
    outputs = [model.logp(), *model.replace_rvs_by_values([model["x"]])]
    pymc_side = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    differences = []
    for position in np.random.default_rng(0).normal(0, 1.5, (6, 2)):
        point = {model.value_vars[0].name: position}
        log_density, value = pymc_side(point)
        scalars = declared.read(point)
        np.testing.assert_allclose(scalars.value, value, rtol=1e-12)
        differences.append(log_density - sum(map(kernel.log_prior, scalars.priors, position)))
    assert np.ptp(differences) < 1e-9


@pytest.mark.parametrize(
    "text",
    [
        "Weibull(alpha=2, beta=1)",
        "LogitNormal(mu=0, sigma=1)",
        "Normal(mu=0, sigma=1, centered=False)",
        "Normal(mu=0, sigma=1, transform='softplus')",
    ],
)
def test_a_prior_that_the_kernels_lack_is_held_at_the_models_value(text):
    model = alone(Parameter("x", "", 0.0), from_any(text))
    declared = DeclaredScalars(model, ["x"])
    value = model.compile_fn(model.replace_rvs_by_values([model["x"]]), mode="FAST_COMPILE")
    assert declared.vars == []
    for position in (-0.7, 0.4):
        point = {model.value_vars[0].name: np.array(position)}
        assert declared.read(point).value.item() == pytest.approx(value(point)[0].item())


def test_a_prior_without_its_transform_is_not_taken():
    with pm.Model() as model:
        pm.HalfNormal("x", default_transform=None)
    assert DeclaredScalars(model, ["x"]).vars == []


@given(st.floats(-40, 40))
def test_bounded_exp_is_exp(x):
    assert bounded_exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)


def test_nan_rejects():
    assert not accept(math.nan, np.random.default_rng(0))


@pytest.mark.parametrize("lower", [-3.0, 2.0, 29.9, 30.1, 500.0])
def test_a_truncations_mass_holds_far_into_the_tail(lower):
    from scipy.stats import norm

    assert _log_mass(lower, math.inf) == pytest.approx(norm.logsf(lower), abs=1e-7)
