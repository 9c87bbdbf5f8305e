"""Run code with the stzoo of an earlier commit."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder) / "src"


def run_with(source: Path, code: str) -> list[dict[str, Any]]:
    """The rows that `code` prints as JSON on its last line, with stzoo taken from `source`."""
    # Idle BLAS threads would count as CPU time.
    variables = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", f"{code}\nimport stzoo; print(stzoo.__file__)"]
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    *_, printed, found = done.stdout.splitlines()
    if not Path(found).is_relative_to(source):
        sys.exit(f"Python took stzoo from {found}, and not from {source}.")
    rows: list[dict[str, Any]] = json.loads(printed)
    return rows
