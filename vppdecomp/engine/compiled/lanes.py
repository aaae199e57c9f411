"""Sixteen single-precision numbers as one value in a kernel, for the same arithmetic on sixteen scenarios or periods.

numba's own loops over so few numbers check for overlap and remainders each time, and take five times as long. LLVM
splits these vectors to suit the processor. An array here is C-contiguous, with the lanes as its last axis.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(
        builder.bitcast(data, _VECTOR.as_pointer()), [context.cast(builder, values[1], kinds[1], types.intp)]
    )


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return _TYPE(array, row), emit


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)
        return context.get_dummy_value()

    return types.void(array, row, lanes), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        single = context.cast(builder, values[0], number, types.float32)
        first = builder.insert_element(ir.Constant(_VECTOR, None), single, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))

    return _TYPE(number), emit


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fused = ("contract", "nsz")
        return builder.fadd(builder.fmul(values[0], values[1], flags=fused), values[2], flags=fused)

    return _TYPE(left, right, addend), emit


@intrinsic
def clip(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raised = builder.select(builder.fcmp_ordered(">", values[0], values[1]), values[0], values[1])
        return builder.select(builder.fcmp_ordered("<", raised, values[2]), raised, values[2])

    return _TYPE(lanes, low, high), emit


def _pairwise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        return _TYPE(left, right), lambda context, builder, signature, values: instruction(builder, *values)

    return intrinsic(typed)


minimum = _pairwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _pairwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _define(operation: Any, instruction: str) -> None:
    apply = _pairwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract", "nsz")))

    @overload(operation, inline="always", strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _TYPE else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
