import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import stzoo
from stzoo import InputError, Prior
from stzoo.results.container import from_groups, groups_of
from stzoo.results.description import FORMAT_VERSION
from tests.support import QUICK, result_of

pytestmark = pytest.mark.every_stack

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*.nc"))
#: The sum of one result of each stored fit, as the release that saved it gave it.
WHEN_STORED = {
    "SFC": ("curves", "curve", 37.797735),
    "SPPM": ("boundaries", "probability", 2.7),
    "GSDFM": ("predict", "mean", 405.847878),
    "Imputation": ("complete", "upper", 16682.189233),
}
#: The mean and the sd of a seeded forecast of two steps, likewise.
FORECASTS = {
    "v1-tfr-pymc5": ("tfr", 2.923518325, 1.605696464),
    "v1-tfr-pymc6": ("tfr", 3.458344531, 1.561664159),
    **{f"v1-stm-pymc{x}": ("rate", 45.30736912, 12.69426918) for x in (5, 6)},
    **{f"v1-gsdfm-pymc{x}": ("y", 1.283286795, 0.764996549) for x in (5, 6)},
}


@pytest.fixture(scope="module")
def path(idata, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    stzoo.save(idata, path)
    return path


def test_a_result_comes_back_whole(idata, model, path):
    loaded = stzoo.load(path)
    assert type(loaded) is type(idata)
    before, after = groups_of(idata), groups_of(loaded)
    assert set(after) == set(before) >= {"posterior", "sample_stats", "observed_data"}
    for name, group in before.items():
        xr.testing.assert_identical(after[name], group)
    assert stzoo.model_of(loaded) == model


@pytest.mark.thorough
def test_a_new_process_has_equal_priors_and_seeded_forecasts(rates, tmp_path):
    nested = Prior("Normal", mu=Prior("Normal", mu=0, sigma=1), sigma=[1, 2, 3], dims="component")
    named = rates.replace({"country": {"Country 01": "São Tomé", "Country 02": "007"}})
    model = stzoo.TFR(named, priors={"alpha": nested, "S": 4}, aggregates=["007"])
    idata = model.fit(10, tune=10, chains=2, **QUICK | {"progressbar": True})
    assert "alpha_mu" in stzoo.diagnose(idata).table.index
    stzoo.save(idata, tmp_path / "fit.nc")
    script = (
        "import json, stzoo; idata = stzoo.load('fit.nc'); model = stzoo.model_of(idata); "
        "rates = model.forecast(idata, 2, random_seed=3)['tfr']; "
        "print(json.dumps([model.priors['alpha'].to_dict(), rates.to_numpy().tolist()]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    prior, forecast = json.loads(printed)
    assert Prior.from_dict(prior) == nested
    np.testing.assert_array_equal(forecast, model.forecast(idata, 2, random_seed=3)["tfr"])


def test_every_format_version_has_a_stored_example():
    assert {path.name.split("-")[0] for path in STORED} == {
        f"v{number + 1}" for number in range(FORMAT_VERSION)
    }


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_stored_fits_of_earlier_releases_open(path):
    """These files are never rewritten. Each was saved under the PyMC in its name."""
    idata = stzoo.load(path)
    model = stzoo.model_of(idata)
    assert set(groups_of(idata)) == {"posterior", "sample_stats", "observed_data", "constant_data"}
    assert not stzoo.diagnose(idata).ok
    assert {rv.name for rv in model.build().observed_RVs} == set(idata["observed_data"].data_vars)
    longer = stzoo.extend(idata, 2, tune=0, cores=1, **QUICK)
    assert longer["sample_stats"].sizes["draw"] == idata["posterior"].sizes["draw"] + 2
    if hasattr(model, "forecast"):
        name, *moments = FORECASTS[path.stem]
        draws = model.forecast(idata, 2, random_seed=1)[name]
        assert [draws.mean().item(), draws.std().item()] == pytest.approx(moments)
    if type(model) is stzoo.TFR:
        assert model.priors["S"] == 4
        assert model.phases.loc["early", "current_phase"] == 3
        assert model.forecast(idata, 2)["tfr"].shape[-2:] == (len(model.phases), 2)
    elif type(model) is stzoo.STM:
        assert model.priors["sigma2"] == 0.5
        assert model.forecast(idata, 2)["rate"].shape[-3:] == (2, 2, 4)
    else:
        method, name, total = WHEN_STORED[type(model).__name__]
        assert float(getattr(model, method)(idata)[name].sum()) == pytest.approx(total)


def test_a_newer_format_is_refused(path, tmp_path):
    newer = tmp_path / "newer.nc"
    newer.write_bytes(path.read_bytes())
    with h5py.File(newer, "r+") as file:
        file.attrs["stzoo_format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="newer stzoo: upgrade"):
        stzoo.load(newer)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(path, tmp_path, share):
    content = path.read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"cut\.nc.*truncated"):
        stzoo.load(tmp_path / "cut.nc")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(idata, tmp_path, monkeypatch):
    def full_disk(tree, draft, **_):
        draft.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        stzoo.save(idata, tmp_path / "fit.nc")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"fit.nc": b"old"}


def test_a_result_of_another_program_is_stored_but_has_no_model(tmp_path):
    groups = groups_of(result_of(x=np.ones((2, 5))))
    attrs = {"flag": True, "nothing": None, "nested": {"a": [1]}}
    stzoo.save(from_groups(groups, attrs), tmp_path / "fit.nc")
    loaded = stzoo.load(tmp_path / "fit.nc")
    assert dict(loaded.attrs) == attrs
    with pytest.raises(InputError, match="holds no stzoo model"):
        stzoo.model_of(loaded)


def test_swapped_arguments_and_bad_paths_are_named(idata, tmp_path):
    with pytest.raises(InputError, match="Expected the result"):
        stzoo.save("fit.nc", idata)
    with pytest.raises(InputError, match="folder does not exist"):
        stzoo.save(idata, tmp_path / "absent" / "fit.nc")
    with pytest.raises(InputError, match="no such file"):
        stzoo.load(tmp_path / "absent.nc")
