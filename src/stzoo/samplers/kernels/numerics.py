"""How kernels are compiled, and the small routines that they all use."""

import ast
import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity must keep their meaning, so of the fast-math options only fused multiply-add.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(12, -1, -1))


def _sources(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module of kernels, and those that it imports, directly or not."""
    path = Path(__file__).with_name(f"{name}.py")
    if name not in found and path.exists():
        found[name] = path.read_text(encoding="utf-8")
        for node in ast.parse(found[name]).body:
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(__package__):
                for part in [str(node.module).rpartition(".")[2], *(x.name for x in node.names)]:
                    _sources(part, found)
    return found


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba notices a change only in the kernel's own file, so name its cache after all it uses.
    sources = _sources(function.__module__.rpartition(".")[2], {})
    function.__qualname__ += f"_{zlib.crc32(''.join(sources.values()).encode()):08x}"
    return numba.njit(cache=True, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. Without wrappers it compiles faster."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def tight(function: Function) -> Function:
    """A routine that makes no array, and so is spared the cost of counting references.

    Only another tight routine may take an array that it returns.
    """
    return numba.extending.register_jitable(_nrt=False, **_OPTIONS)(function)


def hot(function: Function) -> Function:
    """A tight routine that is inlined, since passing its many arrays would cost more than it."""
    return numba.extending.register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A routine for the body of a hot loop, which vectorises only if it holds no call."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


@inlined
def bounded_exp(x: float) -> float:
    """exp(x) to 13 digits, with x cut to [-40, 40], where a logistic curve is flat to rounding.

    Unlike the C library's it is plain arithmetic, so loops over it use vector instructions.
    """
    x = 40.0 if x > 40.0 else x
    x = -40.0 if x < -40.0 else x
    x /= 128.0
    result = 0.0
    for coefficient in _TAYLOR:
        result = result * x + coefficient
    for _ in range(7):
        result *= result
    return result


@inlined
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis-Hastings decision. A ratio of NaN rejects."""
    return log_ratio > -rng.standard_exponential()


@routine
def copy_into(target: Floats, source: Floats) -> None:
    # Slice assignment would add seconds of compiling, for its error message.
    for index in range(source.size):
        target[index] = source[index]


@inlined
def pick(count: int, rng: np.random.Generator) -> int:
    """A uniform index below `count`. `Generator.integers` takes seconds to compile."""
    return int(rng.random() * count)
