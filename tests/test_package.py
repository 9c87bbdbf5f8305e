"""The package as a user gets it: built, and installed away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.conftest import ROOT


@pytest.mark.thorough
def test_the_wheel_runs_the_demo_without_the_examples_extra(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # The checkout's kernels are the same files, and are compiled already.
    packed, own = (root / "stzoo/samplers/kernels" for root in (tmp_path / "site", ROOT / "src"))
    sources = [{x.relative_to(folder) for x in folder.rglob("*.py")} for folder in (packed, own)]
    assert sources[0] == sources[1]
    shutil.rmtree(packed)
    packed.symlink_to(own)
    script = (
        "import sys, stzoo; assert 'site' in stzoo.__file__; sys.modules['statsmodels'] = None; "
        "from stzoo.cli import main; main()"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "demo", "--draws", "30", "--tune", "30", "--chains", "2"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert "These data are simulated" in printed
    assert "2095-2100" in printed
    assert "simulated" in (tmp_path / "stzoo-demo/tfr.html").read_text(encoding="utf-8")
