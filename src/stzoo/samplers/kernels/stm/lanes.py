"""Arithmetic on four numbers at once, in one vector register.

Numba vectorises only long inner loops, and those of a narrow band are short. So each function here
is given twice: in NumPy, which says what it does, and in the LLVM that a kernel gets in its place.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import default_manager
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ..numerics import Floats, Function

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """Numba's type of four numbers."""


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_FOUR, _FLAT = _Lanes("lanes"), types.Array(types.float64, 1, "C")


def _compiled_as(signature: Any, write: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        class Template(ConcreteTemplate):
            key, cases = function, (signature,)

        infer_global(function, types.Function(Template))
        lower_builtin(function, *signature.args)(lambda _, llvm, __, given: write(llvm, *given))
        return function

    return register


def _pointer(llvm: Any, flat: Any, index: Any) -> Any:
    data = default_manager[_FLAT].get(llvm, flat, "data")
    return llvm.gep(llvm.bitcast(data, _VECTOR.as_pointer()), [index])


def _load(llvm: Any, flat: Any, index: Any) -> Any:
    return llvm.load(_pointer(llvm, flat, index), align=8)


@_compiled_as(_FOUR(_FLAT, types.intp), _load)
def load(flat: Floats, index: int) -> Floats:
    """The index counts groups of four."""
    return flat[LANES * index : LANES * (index + 1)].copy()


def _store(llvm: Any, flat: Any, index: Any, four: Any) -> None:
    llvm.store(four, _pointer(llvm, flat, index), align=8)


@_compiled_as(types.void(_FLAT, types.intp, _FOUR), _store)
def store(flat: Floats, index: int, four: Floats) -> None:
    flat[LANES * index : LANES * (index + 1)] = four


def _repeated(llvm: Any, number: Any) -> Any:
    four = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        four = llvm.insert_element(four, number, cgutils.int32_t(lane))
    return four


@_compiled_as(_FOUR(types.float64), _repeated)
def repeated(number: float) -> Floats:
    return np.full(LANES, number)


@_compiled_as(_FOUR(_FOUR, _FOUR), ir.IRBuilder.fmul)
def product(left: Floats, right: Floats) -> Floats:
    return left * right


def _less_product(llvm: Any, total: Any, left: Any, right: Any) -> Any:
    return llvm.fsub(total, llvm.fmul(left, right, flags=["contract"]), flags=["contract"])


@_compiled_as(_FOUR(_FOUR, _FOUR, _FOUR), _less_product)
def less_product(total: Floats, left: Floats, right: Floats) -> Floats:
    return total - left * right


def _inverse_root(llvm: Any, four: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(llvm.module, kind, f"llvm.sqrt.v{LANES}f64")
    return llvm.fdiv(_VECTOR([1.0] * LANES), llvm.call(root, [four]))


@_compiled_as(_FOUR(_FOUR), _inverse_root)
def inverse_root(four: Floats) -> Floats:
    return 1 / np.sqrt(four)
