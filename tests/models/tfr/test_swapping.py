"""No prior is ignored: each can be swapped or fixed, and the posterior follows."""

import numpy as np
import pytest

import stzoo
from stzoo import Prior
from tests.support import QUICK, Z, mean_and_error, thorough, z_score

# Values well away from those that the data were simulated with.
TARGETS = {
    **{"chi": 0.5, "psi": 2.5, "alpha": 3.0, "delta": 3.0, "Delta4": -2.0, "delta4": 3.5, "U": 8.5},
    **{"a": 0.1, "b": 0.1, "S": 6.3, "sigma0": 0.4, "c1975": 0.9, "m_tau": 0.5, "s_tau": 0.9},
    **{"phi": 0.1, "mu": 2.6, "rho": 0.3, "sigma_mu": 0.9, "sigma_rho": 0.7, "sigma_eps": 0.2},
}
RUN = QUICK | {"draws": 200, "tune": 150, "chains": 2}


@pytest.fixture(scope="module")
def annual():
    data, truth = stzoo.TFR.simulate(12, 45, annual=True, random_seed=0)
    return stzoo.TFR(data, phases=truth[["phase2_start", "phase3_start"]].to_dataframe())


@pytest.fixture(scope="module")
def before(annual):
    return annual.fit(**RUN)["posterior"]


@pytest.fixture(scope="module")
def after(annual):
    swaps = {name: Prior("Gamma", mu=x, sigma=x / 200) for name, x in TARGETS.items() if x > 0}
    swaps |= {"Delta4": Prior("Normal", mu=-2, sigma=0.01), "U": "Uniform(lower=8.4, upper=8.6)"}
    swaps |= {name: Prior("Beta", mu=TARGETS[name], sigma=0.001) for name in ("phi", "rho")}
    return annual.with_priors(swaps).fit(**RUN)["posterior"]


def test_the_targets_cover_every_prior(annual):
    assert set(TARGETS) == set(annual.priors)


@pytest.mark.parametrize("name", TARGETS)
def test_a_swapped_prior_moves_the_posterior(before, after, name):
    variable = "U_early" if name == "U" else name
    old, new = before[variable].to_numpy(), after[variable].to_numpy()
    towards = np.sign(TARGETS[name] - old.mean(axis=(0, 1)))
    assert (towards * z_score(new, *mean_and_error(old)) > Z).all()
    assert new.mean() == pytest.approx(TARGETS[name], rel=0.1)


@pytest.mark.parametrize("half", [0, *thorough(1)])
def test_fixed_parameters_stay_and_the_rest_follow(annual, before, half):
    fixed = dict(list(TARGETS.items())[half::2])
    idata = annual.with_priors(fixed).fit(**RUN)
    table = stzoo.diagnose(idata).table
    for name in TARGETS:
        draws = idata["posterior"]["U_early" if name == "U" else name].to_numpy()
        assert (draws == TARGETS[name]).all() == (name in fixed)
        status = table["status"][table.index.str.match(rf"{name}(_share)?(\[|$)")]
        assert (status == "fixed").tolist() == [name in fixed] * max(len(status), 1)
    assert np.abs(z_score(idata["posterior"]["d"], *mean_and_error(before["d"]))).max() > Z


def test_the_papers_priors_lower_the_bound_of_u_to_each_countrys_highest_rate(rates, model):
    paper = stzoo.TFR(rates, priors="paper")
    early = model.phases.index[model.phases["phase2_start"].isna()]
    highest = rates.groupby("country")["tfr"].max()[early]
    np.testing.assert_allclose(paper.priors["U"]["lower"], np.minimum(highest, 5.5))
    assert paper.priors | {"U": model.priors["U"]} == model.priors
    assert "max(0.04" in model._repr_html_()
    assert "max(0.04" not in paper.with_priors({"S": 4})._repr_html_()


@pytest.mark.thorough
def test_a_flat_prior_on_alpha_leaves_its_shares_sound(model, idata):
    with pytest.warns(stzoo.InputWarning, match="'alpha'.*improper"):
        flat = model.with_priors({"alpha": "Flat()"}).fit(**RUN)
    assert abs(flat["posterior"]["alpha"]).max() < 1e6
    assert flat["posterior"]["delta"].median() < 2 * idata["posterior"]["delta"].median()


def test_u_stays_above_the_rates_of_a_country_that_is_declared_early(rates):
    high = "Country 01"
    table = rates.assign(tfr=rates["tfr"].where(rates["country"] != high, 7.0))
    early = stzoo.TFR(table, phases={high: {"phase2_start": None}})
    assert set(early.priors["U"]["lower"]) == {5.5, 7.0}
