import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stzoo
from stzoo import InputError, Prior
from stzoo.priors.families import FAMILIES, IMPROPER, TRANSFORMS, support_of
from stzoo.priors.forms import from_any, to_plain, to_text
from stzoo.priors.parameter import Parameter
from stzoo.priors.resolve import resolve
from stzoo.priors.variables import draw_prior

pytestmark = pytest.mark.every_stack

NESTED = Prior("Normal", mu=Prior("Normal", mu=0, sigma=1), sigma=[1, 2, 3], dims="component")


@pytest.mark.parametrize(
    "form",
    [
        Prior("Normal", mu=-1, sigma=0.5),
        {"dist": "Normal", "kwargs": {"mu": -1, "sigma": 0.5}},
        "Normal(mu=-1, sigma=0.5)",
        ' Prior("Normal", mu=-1, sigma=5e-1)',
    ],
)
def test_every_form_gives_one_prior_and_leaves_the_others(model, form):
    swapped = model.with_priors({"chi": form}).priors
    assert swapped == model.priors | {"chi": Prior("Normal", mu=-1, sigma=0.5)}
    assert swapped != model.priors


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rhoo": 0.5}, "'rhoo'. Did you mean 'rho'.*'sigma_eps'"),
        ({"phi": 0.5}, "no prior named 'phi'"),
        ({"psi": Prior("Normal")}, r"'psi'.*must lie in \(0, inf\).*HalfNormal"),
        ({"rho": Prior("HalfNormal")}, r"'rho'.*must lie in \[0, 1\].*Beta"),
        ({"rho": "Uniform(lower=0, upper=2)"}, "'rho'.*must lie"),
        ({"psi": "Normal(transform='sqrt')"}, "'sqrt' needs"),
        ({"chi": "Normal(mu=0, sigma=Normal(mu=1))"}, "its sigma must lie"),
        ({"psi": -1}, "-1 is outside its support"),
        ({"psi": 0}, "0 is outside its support"),
        ({"chi": float("nan")}, "nan is not a number"),
        ({"chi": float("inf")}, "inf is outside"),
        ({"chi": True}, "True is not a number"),
        ({"chi": None}, "None is not a number"),
        ({"chi": [1, 2]}, "takes one number"),
        ({"alpha": "Normal(mu=[1, 2])"}, "one number or 3"),
        ({"alpha": Prior("Normal", dims="k")}, "has the dim 'component'"),
        ({"chi": Prior("Poisson", mu=1)}, "no continuous distribution 'Poisson'"),
        ({"chi": "Nromal(mu=0)"}, "Did you mean 'Normal'"),
        ({"chi": "Normal(mean=0)"}, "mean"),
        ({"chi": "Normal(0, 1)"}, "needs its name"),
        ({"chi": "Normal(mu=0, sigma=-1)"}, "no density"),
        ({"chi": "Uniform(lower=1, upper=0)"}, "no density"),
        ({"chi": "TruncatedNormal(mu=0, sigma=1)"}, "needs lower or upper"),
        ({"psi": "Gamma(alpha=1)"}, "cannot build"),
        ({"chi": {"dist": "Normal", "mu": 3}}, "no key 'mu'.*under 'kwargs'"),
        ({"chi": {"kwargs": {}}}, "dict form"),
        ({"chi": {"dist": "sample"}}, "no continuous distribution"),
        ({"chi": {"dist": "Normal", "transform": "load"}}, "no transform 'load'"),
        ({"chi": "__import__('os').getcwd()"}, "cannot read"),
        ({"U": "Uniform(lower=Uniform(lower=5, upper=6), upper=9)"}, "cannot nest"),
        ({"psi": "Uniform(lower=0, upper=HalfNormal(sigma=5))"}, "'upper' must be a number"),
        ("papr", "Did you mean 'paper'"),
        (["chi"], "must map names"),
    ],
)
def test_a_bad_prior_is_refused_by_name(rates, changes, message):
    with pytest.raises(InputError, match=message):
        stzoo.TFR(rates, priors=changes)


def test_a_model_keeps_its_own_copy_and_cannot_be_changed(model):
    given_prior = NESTED.deepcopy()
    swapped = model.with_priors({"alpha": given_prior})
    swapped.build()
    given_prior.parameters["sigma"][0] = 99
    swapped.priors["alpha"].parameters["sigma"][1] = 99
    assert swapped.priors["alpha"] == NESTED
    assert pickle.loads(pickle.dumps(swapped)) == swapped != model
    with pytest.raises(AttributeError, match="with_priors"):
        swapped.priors = {}


def test_prior_only_is_refused_under_a_flat_prior(model):
    with pytest.raises(InputError, match="'chi' is flat"):
        model.with_priors({"chi": "Flat()"}).fit(prior_only=True)


EXAMPLES = {
    **dict.fromkeys(("StudentT", "HalfStudentT", "ChiSquared"), "nu=3"),
    **dict.fromkeys(("Gamma", "InverseGamma", "Weibull", "Beta", "Cauchy"), "alpha=2, beta=2"),
    **{"Laplace": "mu=0, b=1", "SkewStudentT": "a=2, b=3, mu=0, sigma=1", "Gumbel": "mu=0, beta=1"},
    **{"ExGaussian": "mu=0, sigma=1, nu=1", "AsymmetricLaplace": "kappa=1, b=1, mu=0"},
    **{"HalfCauchy": "beta=1", "Wald": "mu=1, lam=1", "Rice": "nu=1, sigma=1"},
    **{"Kumaraswamy": "a=2, b=2", "Pareto": "alpha=3, m=2", "Exponential": "lam=1"},
    "TruncatedNormal": "mu=0, sigma=1, lower=-1",
}
LISTED = [f"{name}({EXAMPLES.get(name, '')})" for name in FAMILIES if name not in IMPROPER]
LISTED += [f"Uniform(lower=0.5, upper=2, transform='{name}')" for name in TRANSFORMS]
LISTED += ["Uniform(lower=-2, upper=1, transform='square')"]


@pytest.mark.parametrize("text", LISTED)
def test_each_listed_family_and_transform_builds_and_stays_in_its_support(text):
    parameter = Parameter("x", "", 0.0)
    prior = resolve({"x": parameter}, {"x": 0.0}, {"x": text})["x"]
    draws = draw_prior(parameter, prior, 500, np.random.default_rng(0))
    lower, upper, _ = support_of(prior)
    assert lower <= draws.min() < draws.max() <= upper


numbers = st.integers(-999, 999).map(lambda n: n / 8)
priors = st.recursive(
    numbers | st.lists(numbers, min_size=1, max_size=3),
    lambda parts: st.builds(
        Prior,
        st.just("Normal"),
        mu=parts,
        sigma=parts,
        centered=st.booleans(),
        transform=st.sampled_from([None, "exp"]),
    ),
    max_leaves=5,
)


@given(priors)
def test_written_forms_come_back(prior):
    assert from_any(to_plain(prior)) == prior
    assert from_any(to_text(prior)) == prior


@given(st.lists(st.sampled_from([*"()[]{}=,'*:- 1", "Normal", "Prior", "mu", "dims", "1e999"])))
def test_any_text_is_read_or_refused(pieces):
    try:
        prior = from_any("".join(pieces))
    except InputError:
        return
    assert isinstance(prior, Prior | float | list)
