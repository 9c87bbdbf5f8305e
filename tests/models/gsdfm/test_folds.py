"""Cross-validation by site, beside inverse squared distance."""

import pickle

import numpy as np
import pytest
import xarray as xr

import stzoo
from stzoo import InputError
from stzoo.models.registry import records_of
from tests.forms import model_in
from tests.support import QUICK, brief

SHORT = QUICK | {"draws": 20, "tune": 20, "chains": 2, "cores": 1}


def folds_of(model, count=3, seed=0):
    return records_of(model).cross_validation.split(count, np.random.default_rng(seed))


def test_each_site_is_left_out_once_and_its_fold_knows_nothing_of_it():
    data, sites, _ = stzoo.GSDFM.simulate(8, 6, 1, random_seed=0)
    data.loc[data["station"] == "S8", "value"] = np.nan
    folds = folds_of(stzoo.GSDFM(data, sites))
    left_out = [fold.truth["site"].to_numpy().tolist() for fold in folds]
    assert sorted(np.concatenate(left_out)) == [f"S{i}" for i in range(1, 8)]
    assert sorted(map(len, left_out)) == [2, 2, 3]
    for fold, out in zip(folds, left_out, strict=True):
        assert fold.model == stzoo.GSDFM(data[~data["station"].isin(out)], sites)
        assert pickle.loads(pickle.dumps(fold)).model == fold.model


def test_the_naive_answer_weighs_the_known_rates_by_inverse_squared_distance():
    data, sites, _ = stzoo.GSDFM.simulate(6, 4, 1, family="poisson", random_seed=0)
    data = data.assign(exposure=1.0 + np.arange(24) % 5).drop(index=[1, 8, 9])
    rows = data.merge(sites).assign(rate=data.eval("value / exposure").to_numpy())
    for fold in folds_of(stzoo.GSDFM(data, sites, family="poisson", exposure="exposure")):
        is_out = rows["station"].isin(fold.truth["site"].to_numpy())
        for cell in rows[is_out].itertuples():
            known = rows[~is_out & (rows["date"] == cell.date)]
            weights = 1 / ((known["x"] - cell.x) ** 2 + (known["y"] - cell.y) ** 2)
            expected = np.average(known["rate"], weights=weights) * cell.exposure
            assert fold.naive.sel(time=cell.date, site=cell.station) == pytest.approx(expected)


def test_a_site_at_the_same_place_gives_its_own_value():
    data, sites, _ = stzoo.GSDFM.simulate(4, 3, 1, random_seed=0)
    sites.loc[1, ["x", "y"]] = sites.loc[0, ["x", "y"]]
    naive = xr.concat([fold.naive for fold in folds_of(stzoo.GSDFM(data, sites), 4)], "site")
    np.testing.assert_allclose(naive.sel(site="S1"), data["value"][1::4])


FORMS = ["GSDFM, residual", "GSDFM, binomial", "GSDFM, Poisson", "GSDFM, censored"]


@pytest.mark.parametrize("form", brief(FORMS, "GSDFM, Poisson"))
def test_every_observed_cell_is_scored_with_its_own_covariates_and_sizes(form):
    model = model_in(form)
    checked = stzoo.cross_validate(model, 2, **SHORT)
    assert checked.table.index.tolist() == ["model", "naive"]
    assert len(checked.cells.dropna()) == model._layout.observed.sum()


@pytest.mark.thorough
def test_the_residual_beats_inverse_distance_on_its_own_kind_of_data():
    truth = {"residual_phi": 0.4, "sigma2": 0.05}
    data, sites, _ = stzoo.GSDFM.simulate(30, 40, 0, residual=True, truth=truth, random_seed=0)
    table = stzoo.cross_validate(
        stzoo.GSDFM(data, sites, n_factors=0, residual=True), **SHORT | {"draws": 100}
    ).table
    assert table.loc["model", "MSE"] < table.loc["naive", "MSE"]


def test_too_few_sites_are_named():
    data, sites, _ = stzoo.GSDFM.simulate(3, 4, 1, random_seed=0)
    with pytest.raises(InputError, match="only 3 sites with data"):
        stzoo.cross_validate(stzoo.GSDFM(data, sites))
    with pytest.raises(InputError, match="only one place"):
        stzoo.cross_validate(stzoo.GSDFM(data, sites), 2)
