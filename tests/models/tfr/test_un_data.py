"""The UN's estimates, against bayesTFR's phases and the UN's own projections."""

import numpy as np
import pandas as pd
import pytest

import stzoo
from stzoo.results.draws import intervals
from tests.support import QUICK, Z, z_score

# Posterior mean and sd under NUTS, from 4,000 draws of a separately written model.
NUTS = {
    **{"chi": (-1.58, 0.10), "psi": (0.869, 0.072), "Delta4": (0.75, 0.27), "delta4": (1.34, 0.41)},
    **{"a": (0.029, 0.007), "b": (0.033, 0.007), "S": (4.04, 0.32), "sigma0": (0.230, 0.010)},
    **{"c1975": (1.535, 0.070), "m_tau": (-0.222, 0.025), "s_tau": (0.308, 0.019)},
}
NUTS_ESS = 200  # of the order of that run's slowest parameter


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "tfr"


@pytest.fixture(scope="module")
def world(folder):
    return stzoo.TFR(folder / "wpp2019_tfr.csv", country="country_code")


@pytest.fixture(scope="module")
def fit(world):
    return world.fit(400, chains=2, **QUICK)


def test_phases_equal_those_of_bayestfr(world, folder):
    reference = pd.read_csv(folder / "reference/phases.csv", index_col="country_code").sort_index()
    expected = reference[["tau_c", "lambda_c", "current_phase", "n_phase2_steps"]]
    assert world.phases.index.tolist() == reference.index.tolist()
    assert world.phases.fillna("").to_numpy().tolist() == expected.fillna("").to_numpy().tolist()


def test_the_uns_own_file_gives_the_same_countries_and_its_aggregates(world, folder):
    with pytest.warns(stzoo.InputWarning, match="aggregates.*'World'"):
        by_name = stzoo.TFR(folder / "raw/tfr_wpp2019.txt")
    assert "201 countries and 48 aggregates" in repr(by_name)
    assert "Latin America and the Caribbean (904)" in by_name.phases.index
    with pytest.warns(stzoo.InputWarning):
        by_code = stzoo.TFR(folder / "raw/tfr_wpp2019.txt", country="country_code")
    assert by_code.phases.loc[world.phases.index].equals(world.phases)


@pytest.mark.thorough
@pytest.mark.long
def test_default_settings_converge(world):
    diagnosis = stzoo.diagnose(world.fit(**QUICK))
    assert diagnosis.ok, diagnosis.advice
    assert diagnosis.table["r_hat"].max() <= 1.01
    assert diagnosis.table[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


@pytest.mark.thorough
def test_hyperparameters_agree_with_other_samplers(fit, folder):
    for name, (mean, sd) in NUTS.items():
        assert abs(z_score(fit["posterior"][name], mean, sd / np.sqrt(NUTS_ESS))) < Z, name
    phase3 = pd.read_csv(folder / "reference/phase3.csv").query("country_code.isna()")
    for row in phase3.itertuples():
        assert abs(z_score(fit["posterior"][row.parameter], row.mean, row.mcse)) < Z, row.parameter


@pytest.mark.thorough
def test_projections_agree_with_the_uns(world, fit, folder):
    ours = intervals(world.forecast(fit, until=2100, random_seed=0)["tfr"])
    un = pd.read_csv(folder / "wpp2019_tfr_un_projection.csv", index_col=[0, 1])
    un = un.rename_axis(ours.index.names).loc[ours.index]
    assert (ours["median"] - un["median"]).abs().mean() < 0.03
    for mass in (80, 95):
        ratio = (ours[f"upper{mass}"] - ours[f"lower{mass}"]) / (un[f"u{mass}"] - un[f"l{mass}"])
        assert (ratio - 1).abs().mean() < 0.1


@pytest.mark.thorough
def test_forecasts_from_1995_halve_the_error_of_no_change(folder):
    from benchmarks.tfr import score_from_1995

    scores = score_from_1995(folder, draws=250, chains=2)
    assert scores["MAE"] < scores["MAE of no change"] / 2
