"""What is done with a fit of counts: storing, comparing and holding out."""

import numpy as np
import pytest

import stzoo
from stzoo import STM
from tests.models.stm.test_counts_declared import BINOMIAL, CROSSED, GRAPH, POISSON
from tests.support import QUICK, thorough

SHORT = QUICK | {"draws": 30, "tune": 30, "chains": 1, "cores": 1}
CASES = [POISSON | {"spatial": "leroux"}, *thorough(BINOMIAL | {"by_stratum": True})]


def model_of(options):
    return STM(CROSSED, GRAPH, group=["urban", "age"], harmonics=4, **options)


@pytest.mark.parametrize("options", CASES, ids=lambda options: options["family"])
@pytest.mark.usefixtures("rough_dic4")
def test_a_stored_fit_predicts_its_own_risks_and_can_be_compared(options, tmp_path):
    model = model_of(options)
    stzoo.save(model.fit(**SHORT), tmp_path / "fit.nc")
    idata = stzoo.load(tmp_path / "fit.nc")
    assert stzoo.model_of(idata) == model
    risk = model.predict(idata)["risk"].mean(["chain", "draw"]).to_numpy().ravel()
    table = CROSSED.assign(risk=risk).merge(model.risk(idata), validate="one_to_one")
    np.testing.assert_allclose(table["mean"], risk)
    assert np.isfinite(stzoo.compare({"fit": idata})[["dic4", "elpd_loo"]]).all(axis=None)


@pytest.mark.parametrize("options", CASES, ids=lambda options: options["family"])
def test_held_out_counts_are_scored_as_counts(options):
    model, settings = model_of(options), {x: SHORT[x] for x in ("draws", "tune", "chains", "cores")}
    cells = stzoo.backtest(model, 1, random_seed=0, **settings).cells
    assert cells["truth"].tolist() == CROSSED.query("year == 2005")["cases"].tolist()
    assert cells["naive"].tolist() == CROSSED.query("year == 2004")["cases"].tolist()
    cells = stzoo.cross_validate(model, 2, random_seed=0, **settings).cells
    assert sorted(cells["truth"]) == sorted(CROSSED["cases"])
    assert np.corrcoef(cells["truth"], cells["mean"])[0, 1] > 0.9
