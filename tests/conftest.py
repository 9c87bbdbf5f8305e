import gc
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests import sharing

ROOT = Path(__file__).parents[1]

os.environ["MPLBACKEND"] = "agg"
# PyTensor would otherwise record where each of its variables was made. Flags given later win.
os.environ["PYTENSOR_FLAGS"] = "traceback__limit=0," + os.environ.get("PYTENSOR_FLAGS", "")

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# Building PyTensor's graphs makes so many objects that the usual collections slow it by a sixth.
gc.set_threshold(50_000, 20, 100)


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="stzoo-fits-")
        os.environ[sharing.FOLDER] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("STZOO_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the reference data are absent: set STZOO_DATA to their folder")
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def rough_dic4(monkeypatch):
    """Short inner chains, for a test that asks only for a number."""
    monkeypatch.setattr("stzoo.diagnostics.dic._INNER", 4)
    monkeypatch.setattr("stzoo.diagnostics.dic._TUNE", 10)


@pytest.fixture(scope="session")
def rates():
    import stzoo

    return stzoo.TFR.simulate(20, random_seed=0)[0]


@pytest.fixture(scope="session")
def model(rates):
    import stzoo

    return stzoo.TFR(rates)


@pytest.fixture(scope="session")
def idata(model):
    return sharing.shared_fit("TFR by default", model, random_seed=0, progressbar=False)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, rates):
    """The command line, in a folder that has rates.csv. It returns what was printed."""
    from stzoo.cli import main

    monkeypatch.chdir(tmp_path)
    rates.to_csv("rates.csv", index=False)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["stzoo", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = "".join(capsys.readouterr())
        assert stopped.value.code == status, printed
        return printed

    return run
