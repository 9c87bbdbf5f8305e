"""A kernel's machine code is kept on disk, and is never used after an edit of what it calls."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

ROUTINE = """
from stzoo.samplers.kernels.numerics import routine

@routine
def scaled(x):
    return {factor} * x
"""
KERNEL = """
from stzoo.samplers.kernels.numerics import kernel
{statement}

@kernel
def sweep(x):
    return {call}(x)
"""
#: By the kernel's module: how it reaches `scaled`, which lies in the folder kernels/far.
ROUTES = {
    "samplers.kernels.near.by_name": ("from stzoo.samplers.kernels.far.moves import scaled", ""),
    "samplers.kernels.near.by_module": ("from stzoo.samplers.kernels.far import moves", "moves."),
    "samplers.kernels.near.by_alias": ("import stzoo.samplers.kernels.far.moves as far", "far."),
    "samplers.kernels.near.relative": ("from ..far.moves import scaled", ""),
    # Through a module with the same name as the routine's own.
    "samplers.kernels.near.indirect": ("from stzoo.samplers.kernels.near.moves import scaled", ""),
    "samplers.kernels.near.by_package": ("from stzoo.samplers.kernels.near import scaled", ""),
    "models.seventh.in_a_model": ("from stzoo.samplers.kernels.far.moves import scaled", ""),
}
SCRIPT = f"""
from importlib import import_module
for name in {list(ROUTES)}:
    sweep = import_module("stzoo." + name).sweep
    print(sweep(1), "loaded" if sweep.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    """As much of stzoo as compiles kernels, with the kernels above."""
    package, numerics = tmp_path / "stzoo", "samplers/kernels/numerics.py"
    files = {
        f"{name.replace('.', '/')}.py": KERNEL.format(statement=statement, call=f"{owner}scaled")
        for name, (statement, owner) in ROUTES.items()
    }
    for name in ("moves", "__init__"):
        files[f"samplers/kernels/near/{name}.py"] = "from ..far.moves import scaled"
    files["samplers/kernels/far/moves.py"] = ROUTINE.format(factor=2)
    for name, text in (files | {"__init__.py": ""}).items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text, "utf-8")
    shutil.copy(ROOT / "src/stzoo" / numerics, package / numerics)
    return package


def test_an_edit_of_a_routine_in_another_folder_compiles_its_kernels_again(package):
    def run():
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        printed = subprocess.check_output([sys.executable, "-Bc", SCRIPT], env=environment)
        return dict(zip(ROUTES, printed.decode().splitlines(), strict=True))

    assert run() == dict.fromkeys(ROUTES, "2 compiled")
    (package / "samplers/kernels/far/unused.py").write_text(ROUTINE.format(factor=5), "utf-8")
    assert run() == dict.fromkeys(ROUTES, "2 loaded")
    (package / "samplers/kernels/far/moves.py").write_text(ROUTINE.format(factor=3), "utf-8")
    assert run() == dict.fromkeys(ROUTES, "3 compiled")


def test_kernels_run_with_one_warning_where_nothing_can_be_cached(package):
    """A file stands where each folder would be made, since permissions do not stop root."""
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__")
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    ran = subprocess.run(
        [sys.executable, "-Bc", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    assert ran.stdout.splitlines() == ["2 compiled"] * len(ROUTES)
    assert ran.stderr.count("NUMBA_CACHE_DIR") == 1
