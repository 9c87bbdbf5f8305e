"""No fit is lost: to a kill, to Ctrl-C, or to a lack of memory."""

import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stzoo
from stzoo import InputError, InputWarning
from stzoo.fitting import continuation
from stzoo.results import memory
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import groups_of, posterior_of
from stzoo.samplers.step import KernelStep
from tests.support import QUICK, Z, mean_and_error, z_score
from tests.zoo import NAMES, case_of, fit_of, model_of

RESULTS = {"SFC": "curves", "SPPM": "boundaries", "Imputation": "complete"}
# Of each model: a seeded forecast, or else its main table.
RESULT_OF = f"""
def result_of(idata):
    model = stzoo.model_of(idata)
    if hasattr(model, "forecast"):
        found = model.forecast(idata, 2, random_seed=3).to_dataframe()
    else:
        found = getattr(model, {RESULTS}[type(model).__name__])(idata)
    return repr(model.priors), found.to_csv(float_format="%.17g")
"""


@pytest.mark.every_stack
def test_every_model_comes_back_in_a_new_process(tmp_path):
    for name in NAMES:
        stzoo.save(fit_of(name), tmp_path / f"{name}.nc")
    script = f"import stzoo\n{RESULT_OF}\nfor x in {NAMES}: print(result_of(stzoo.load(x + '.nc')))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    exec(RESULT_OF, here := {"stzoo": stzoo})
    assert printed.splitlines() == [str(here["result_of"](fit_of(name))) for name in NAMES]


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


def test_a_kill_during_a_save_leaves_the_old_file(tmp_path):
    stzoo.save(fit_of("STM"), tmp_path / "fit.nc")
    whole = (tmp_path / "fit.nc").read_bytes()
    script = (
        "import os, signal\nfrom stzoo.results.output import atomically\n"
        "with atomically('fit.nc') as draft:\n"
        "    draft.write_bytes(b'half'); os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    assert (tmp_path / "fit.nc").read_bytes() == whole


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


def test_draws_that_would_not_fit_are_refused_with_a_thinning_that_does(monkeypatch):
    model = model_of("STM")
    with pytest.raises(InputError, match="GB of memory"):
        model.fit(10**10)
    monkeypatch.setattr(memory, "free_bytes", lambda: 100_000)
    with pytest.raises(InputError, match="thin=") as refused:
        model.fit(200, 10, 1)
    draws, thin = map(int, re.findall(r"(?:draws|thin)=(\d+)", str(refused.value)))
    assert draws * thin > 180
    assert model.fit(draws, 10, 1, thin=thin, **QUICK)["posterior"].sizes["draw"] == draws
    with pytest.warns(InputWarning, match="thin="):
        model.fit(2 * draws, 10, 1, **QUICK)


@pytest.mark.every_stack
def test_thinning_keeps_every_third_draw_after_tuning(monkeypatch):
    made, step = [], KernelStep.step

    def recorded(self, point):
        point, stats = step(self, point)
        made.append(point["mu"])
        return point, stats

    monkeypatch.setattr(KernelStep, "step", recorded)
    kept = model_of("STM").fit(5, 10, 2, thin=3, cores=1, **QUICK)["posterior"]["mu"]
    np.testing.assert_array_equal(kept, np.reshape(made, (2, 25, -1))[:, 12::3])


def test_labels_stay_text_in_a_workbook(tmp_path):
    from stzoo.views.export import write_table

    labels = ["=1+1", "007", "@SUM(A1)", "-x"]
    write_table(pd.DataFrame({"region": labels, "value": -1.5}), tmp_path / "out.xlsx")
    assert stzoo.read_table(tmp_path / "out.xlsx")["region"].tolist() == labels
