"""How PyTensor runs beside the kernels. They do the work, and the rest does not repay compiling."""

from contextlib import AbstractContextManager
from typing import Any

import pytensor
from pytensor.compile.mode import FAST_COMPILE, Mode

# "canonicalize_db" runs only the rewrites that PyMC asks for, by which a bad parameter gives -inf.
_AS_WRITTEN = Mode(FAST_COMPILE.linker, "minimum_compile").including("merge", "canonicalize_db")


def uncompiled(*, simplified: bool = True) -> AbstractContextManager[Any]:
    """Graphs run in Python. One that runs only a few times is quicker not `simplified` first."""
    mode = "FAST_COMPILE" if simplified else _AS_WRITTEN
    return pytensor.config.change_flags(mode=mode, traceback__limit=0)
