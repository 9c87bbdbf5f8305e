"""Simulation-based calibration in brief. `benchmarks.calibration` runs it in full."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
from scipy import stats

from benchmarks.calibration.cases import CASES
from benchmarks.calibration.faults import FAULTS
from benchmarks.calibration.ranks import calibrate, p_values
from tests.support import Z, brief

LEAST = 2 * stats.norm.sf(Z)


@pytest.mark.parametrize("name", brief(CASES, "STM", "Imputation"))
def test_ranks_are_uniform(name):
    assert p_values(calibrate(CASES[name], 24)).min() > LEAST


def test_only_the_log_likelihood_shows_a_sampler_that_ignores_its_data():
    found = p_values(calibrate(FAULTS["STM ignores its data"], 24))
    assert found.index[found < LEAST].tolist() == ["log likelihood"]


@pytest.mark.thorough
def test_ranks_show_a_term_dropped_from_the_marginal_likelihood():
    assert p_values(calibrate(FAULTS["STM drops delta's determinant"], 24)).min() < LEAST


def test_an_executor_gives_the_same_ranks():
    case = CASES["Imputation, exponential"]._replace(every=1)
    with ProcessPoolExecutor(1) as pool:
        pd.testing.assert_frame_equal(calibrate(case, 3, pool), calibrate(case, 3))
