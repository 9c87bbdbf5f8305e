"""How kernels are compiled, and the small routines that they all use."""

import ast
import math
import warnings
import zlib
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rng = np.random.Generator
Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity must keep their meaning, so of the fast-math options only fused multiply-add.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_ROOT = Path(__file__).parents[2]
_TAYLOR = tuple(1.0 / math.factorial(power) for power in range(12, -1, -1))
_OF_ATANH = tuple(2.0 / power for power in range(19, 0, -2))
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@cache
def _imported(source: str, package: str) -> list[str]:
    """Every dotted name that this source imports. Some are modules, and some their members."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    return names


def _sources(module: str, found: dict[Path, str]) -> dict[Path, str]:
    """A module of stzoo and all that it imports of stzoo, directly or not, from any folder."""
    top, *parts = module.split(".")
    stem = _ROOT.joinpath(*parts)
    for path in (stem.with_suffix(".py"), stem / "__init__.py") if top == _ROOT.name else ():
        if path not in found and path.is_file():
            found[path] = path.read_text(encoding="utf-8")
            package = ".".join(path.parent.relative_to(_ROOT.parent).parts)
            for name in _imported(found[path], package):
                _sources(name, found)
    return found


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba notices a change only in the kernel's own file, so name its cache after all it uses.
    sources = _sources(function.__module__, {})
    function.__qualname__ += f"_{zlib.crc32(''.join(sources.values()).encode()):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's home can be written to
        _warn_of_no_cache()
        return numba.njit(**_OPTIONS)(function)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "Numba has nowhere to keep stzoo's compiled samplers, so each new Python compiles them "
        "again. Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )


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
def plain_log(x: float) -> float:
    """log(x) for a finite x above zero, in arithmetic that vectorises as `bounded_exp` does."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    near_one = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio, series = (near_one - 1) / (near_one + 1), 0.0
    for coefficient in _OF_ATANH:
        series = series * (ratio * ratio) + coefficient
    return float(ratio * series + exponent * math.log(2.0))


@inlined
def accept(log_ratio: float, rng: Rng) -> bool:
    """The Metropolis-Hastings decision. A ratio of NaN rejects."""
    return log_ratio > -rng.standard_exponential()


@routine
def copy_into(target: Floats, source: Floats) -> None:
    # Slice assignment would add seconds of compiling, for its error message.
    for index in range(source.size):
        target[index] = source[index]


@inlined
def pick(count: int, rng: Rng) -> int:
    """A uniform index below `count`. `Generator.integers` takes seconds to compile."""
    return int(rng.random() * count)
