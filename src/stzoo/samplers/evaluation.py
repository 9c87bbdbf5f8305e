"""How PyTensor runs beside the kernels. They do the work, and the rest does not repay compiling."""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import pytensor
from pytensor.compile.mode import FAST_COMPILE, Mode

# "canonicalize_db" runs only the rewrites that PyMC asks for, by which a bad parameter gives -inf.
_AS_WRITTEN = Mode(FAST_COMPILE.linker, "minimum_compile").including("merge", "canonicalize_db")
_YOUNG_OBJECTS = 50_000


def uncompiled(*, simplified: bool = True) -> AbstractContextManager[Any]:
    """Graphs run in Python. One that runs only a few times is quicker not `simplified` first."""
    mode = "FAST_COMPILE" if simplified else _AS_WRITTEN
    return pytensor.config.change_flags(mode=mode, traceback__limit=0)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Graphs are so many small objects that Python would search all of its memory for garbage."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _YOUNG_OBJECTS:  # the user's choice, or that of another thread's fit
        yield
        return
    gc.set_threshold(_YOUNG_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
