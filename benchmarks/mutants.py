"""Samplers with planted faults, to show that a check can fail."""

import inspect
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


def mutated(module: ModuleType, faults: Mapping[str, str]) -> Any:
    """A kernel's module with faults planted in its source: each old text, and the new."""
    source = inspect.getsource(module)
    for old, new in faults.items():
        assert source.count(old) == 1
        source = source.replace(old, new)
    mutant = ModuleType(module.__name__ + "_mutant")
    mutant.__package__ = module.__package__
    sys.modules[mutant.__name__] = mutant
    # Numba cannot cache code that has no file.
    source = source.replace("@kernel", '@__import__("numba").njit(error_model="numpy")')
    exec(source, vars(mutant))
    return mutant
