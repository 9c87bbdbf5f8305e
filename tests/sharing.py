"""Fits that several tests read. Each is made once in a run, whichever process asks first."""

import os
import pickle
from pathlib import Path

from filelock import FileLock

#: `conftest` names the run's own folder in this variable, which pytest's workers inherit.
FOLDER = "STZOO_SHARED_FITS"


def shared_fit(name, model, *arguments, **options):
    path = Path(os.environ[FOLDER], f"{name}.pickle")
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.write_bytes(pickle.dumps(model.fit(*arguments, **options)))
    return pickle.loads(path.read_bytes())
