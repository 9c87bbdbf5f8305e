"""A saved fit comes back whole, and a kill does not damage it."""

import signal
import subprocess
import sys

import pytest

import stzoo
from tests.zoo import NAMES, fit_of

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
