"""SciPy's special functions inside kernels.

A kernel that held a function's address could not be cached, so each is called by a name, which
every process links when it imports this module.
"""

from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special


def _linked(name: str, arguments: int) -> Any:
    """Its last argument is Cython's own flag, which is 0."""
    # Cython puts a prefix on each variant of a function that also takes complex numbers.
    signature = f'"double ({"double, " * arguments}int'
    (exported,) = (
        key
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789") == name
        and signature in repr(capsule)
    )
    address = get_cython_function_address(cython_special.__name__, exported)
    binding.add_symbol(f"stzoo_{name}", address)
    takes = [types.float64] * arguments
    return types.ExternalFunction(f"stzoo_{name}", types.float64(*takes, types.intc))


k1, kv = _linked("k1", 1), _linked("kv", 2)
ndtr, ndtri = _linked("ndtr", 1), _linked("ndtri", 1)
