"""A fit goes on from the draws that it has: when it is extended, and after a kill."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import stzoo
from stzoo.fitting import continuation
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import groups_of, posterior_of
from tests.support import QUICK, Z, mean_and_error, z_score
from tests.zoo import NAMES, case_of, fit_of, model_of


@pytest.mark.parametrize("name", NAMES)
def test_every_models_fit_can_be_extended(name):
    before = posterior_of(fit_of(name))
    longer = stzoo.extend(fit_of(name), 5, tune=2, cores=1, **QUICK)
    after = posterior_of(longer)
    assert after["draw"].to_numpy().tolist() == list(range(45))
    xr.testing.assert_equal(after.isel(draw=slice(40)), before)
    assert groups_of(longer)["sample_stats"].sizes["draw"] == 45
    assert stzoo.model_of(longer) == model_of(name)


@pytest.mark.every_stack
def test_new_draws_are_of_the_same_posterior_and_repeat_none():
    model = model_of("STM")
    first = model.fit(300, 100, 2, cores=1, **QUICK)
    drawn = stzoo.extend(first, 300, cores=1, **QUICK)["posterior"]["sigma2"].to_numpy()
    old, new = drawn[:, :300], drawn[:, 300:]
    assert not np.isin(new[:, 10:], old).any()
    assert abs(z_score(new, *mean_and_error(old))) < Z


KILLED = """
import os, signal
from stzoo.cli import main
from stzoo.fitting.continuation import Saver

def watch(self, trace, draw, see=Saver.__call__):
    see(self, trace, draw)
    if len(trace) in (25, 40):
        self.save()
    if draw.chain == 1 and len(trace) == 30:
        os.kill(os.getpid(), signal.SIGKILL)

Saver.__call__ = watch
main()
"""


@pytest.mark.every_stack
def test_a_killed_fit_resumes_with_the_draws_it_had(run, tmp_path):
    case = case_of("STM")
    case.table.to_csv("births.csv", index=False)
    case.others["graph"].to_csv("edges.csv", index=False)
    command = "fit stm births.csv --graph edges.csv --draws 30 --tune 10 --chains 3 --cores 1"
    killed = subprocess.run([sys.executable, "-c", KILLED, *command.split()], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    kept = Checkpoint.beside(tmp_path / "fit.nc").chains(3)
    kept = [chain["posterior"]["sigma2"].to_numpy() for chain in kept.values()]
    assert list(map(len, kept)) == [30, 15]

    assert "other data, options or priors" in run(
        *command.split(), "--resume", "--prior", "phi=0", status=2
    )
    assert "Resuming" in run("fit", "--resume", "--cores", "1")
    whole = stzoo.load("fit.nc")["posterior"]["sigma2"].to_numpy()
    assert whole.shape == (3, 30)
    assert np.array_equal(whole[0], kept[0])
    assert np.array_equal(whole[1, :15], kept[1])
    assert not (tmp_path / "fit.nc.checkpoint").exists()
    assert "finished already" in run(*command.split(), "--resume")
    run("extend", "fit.nc", "--draws", "5", "--cores", "1")
    assert np.array_equal(stzoo.load("fit.nc")["posterior"]["sigma2"][:, :30], whole)


def test_a_long_fit_checkpoints_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(continuation, "_SECONDS_BETWEEN_SAVES", 0)
    model, checkpoint = model_of("STM"), Checkpoint.beside(tmp_path / "fit.nc")
    checkpoint.begin(model._description, {})
    idata = model.fit(20, 0, 1, _checkpoint=checkpoint, **QUICK)
    saved = checkpoint.chains(1)[0]["posterior"]["sigma2"].to_numpy()
    assert np.array_equal(saved, idata["posterior"]["sigma2"][0, : max(len(saved), 1)])
