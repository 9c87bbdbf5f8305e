import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

os.environ["MPLBACKEND"] = "agg"

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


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
    return model.fit(random_seed=0, progressbar=False)
