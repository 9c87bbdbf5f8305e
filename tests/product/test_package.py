"""The package as a user gets it: built, installed away from the checkout, and documented."""

import os
import re
import subprocess
import sys
import zipfile

import nbformat
import pytest
from nbclient import NotebookClient

from tests.conftest import ROOT

# Put before documented code, so that it runs as written but with fewer draws.
FEWER_DRAWS = """
import stzoo.models.base as _base
from stzoo.models.sampling import sample as _sample
_base.sample = lambda *given, **named: _sample(*given, **named | {"draws": 30, "tune": 30})
"""


def test_the_wheel_runs_the_demo_without_the_examples_extra(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import sys, stzoo; assert 'site' in stzoo.__file__; sys.modules['statsmodels'] = None; "
        "from stzoo.cli import main; main()"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "demo", "--draws", "30", "--tune", "30", "--chains", "2"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_OPT": "0"},
        text=True,
    )
    assert "These data are simulated" in printed
    assert "2095-2100" in printed
    assert "simulated" in (tmp_path / "stzoo-demo/tfr.html").read_text(encoding="utf-8")


def test_the_readmes_example_runs(tmp_path, monkeypatch):
    import stzoo.models.base as base

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(base, "sample", base.sample)  # so that it is put back
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    exec("\n".join([FEWER_DRAWS, *blocks]), {})
    assert (tmp_path / "fit.nc").exists()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FEWER_DRAWS))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
