"""`Lanes`: eight floats, one per satellite, that kernels compute with as if they were one number.

Each operation is a single LLVM vector instruction, which the compiler splits to fit the processor. Left to
itself, numba keeps the sums of the gravity field in memory rather than in registers.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

from astro.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_DATA = types.CPointer(types.float64)


class Lanes(Protocol):
    """The operations that kernels may use. The values exist only in compiled code."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...


LaneVector = tuple[Lanes, Lanes, Lanes]


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)([0] * WIDTH))


def _define_operator(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) and {left, right} <= {_LANES, types.float64} else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_broadcast(builder, argument) for argument in arguments]
        return getattr(builder, instruction)(*operands)

    type_callable(function)(lambda context: result_type)
    for operands in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
        lower_builtin(function, *operands)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _row_pointer(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _llvm_function(name: str) -> Callable[[Any, Any, Any, Any], Any]:
    symbol = f"llvm.{name}.v{WIDTH}f64"

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = builder.module.globals.get(symbol) or ir.Function(builder.module, kind, symbol)
        return builder.call(function, [_broadcast(builder, argument) for argument in arguments])

    return emit


def load(array: Floats, row: int) -> Lanes:
    """A row of a C-ordered array whose last axis has `WIDTH` entries; leading axes count as one."""
    raise NotImplementedError("only kernels can call it")


def store(array: Floats, row: int, value: Lanes) -> None:
    """Write the row that `load` would read."""
    raise NotImplementedError("only kernels can call it")


if TYPE_CHECKING:

    def splat(value: float) -> Lanes:
        """The same number in every lane."""

    def sqrt(value: Lanes) -> Lanes:
        """The square root of every lane."""

    def floor(value: Lanes) -> Lanes:
        """Every lane rounded down."""

    def copysign(size: Lanes, sign: Lanes | float) -> Lanes:
        """As `math.copysign`."""

    def if_less(left: Lanes | float, right: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
        """`then` in the lanes where left < right, and `otherwise` in the rest."""

    def lane_sum(value: Lanes) -> float:
        """The sum over the lanes, taken in a fixed order."""

    def multiply_add(factor: Lanes | float, value: Lanes, total: Lanes) -> Lanes:
        """factor × value + total, in one instruction where the processor has it."""

    def lane_of(value: Lanes, lane: int) -> float:
        """One lane's number."""

    def with_lane(value: Lanes, lane: int, number: float) -> Lanes:
        """The same but for one lane."""

else:

    @intrinsic
    def _load(typing_context, data, row):
        def emit(context, builder, signature, arguments):
            return builder.load(_row_pointer(builder, *arguments), align=8, typ=_VECTOR)

        return _LANES(_DATA, types.intp), emit

    @intrinsic
    def _store(typing_context, data, row, value):
        def emit(context, builder, signature, arguments):
            builder.store(arguments[2], _row_pointer(builder, *arguments[:2]), align=8)

        return types.none(_DATA, types.intp, _LANES), emit

    @overload(load)
    def _compile_load(array, row):
        return (lambda array, row: _load(array.ctypes, row)) if array.layout == "C" else None

    @overload(store)
    def _compile_store(array, row, value):
        return (lambda array, row, value: _store(array.ctypes, row, value)) if array.layout == "C" else None

    @intrinsic
    def splat(typing_context, value):
        return _LANES(types.float64), lambda context, builder, signature, arguments: _broadcast(builder, arguments[0])

    @intrinsic
    def sqrt(typing_context, value):
        return _LANES(_LANES), _llvm_function("sqrt")

    @intrinsic
    def floor(typing_context, value):
        return _LANES(_LANES), _llvm_function("floor")

    @intrinsic
    def copysign(typing_context, size, sign):
        return _LANES(_LANES, sign), _llvm_function("copysign")

    @intrinsic
    def if_less(typing_context, left, right, then, otherwise):
        def emit(context, builder, signature, arguments):
            left, right, then, otherwise = (_broadcast(builder, argument) for argument in arguments)
            return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)

        return _LANES(left, right, then, otherwise), emit

    @intrinsic
    def lane_sum(typing_context, value):
        def emit(context, builder, signature, arguments):
            total = arguments[0]
            index = ir.IntType(32)
            while total.type.count > 1:
                half = total.type.count // 2
                lower = builder.shuffle_vector(total, total, ir.VectorType(index, half)(list(range(half))))
                upper = builder.shuffle_vector(total, total, ir.VectorType(index, half)(list(range(half, 2 * half))))
                total = builder.fadd(lower, upper)
            return builder.extract_element(total, index(0))

        return types.float64(_LANES), emit

    @intrinsic
    def multiply_add(typing_context, factor, value, total):
        return _LANES(factor, _LANES, _LANES), _llvm_function("fmuladd")

    @intrinsic
    def lane_of(typing_context, value, lane):
        def emit(context, builder, signature, arguments):
            return builder.extract_element(*arguments)

        return types.float64(_LANES, types.intp), emit

    @intrinsic
    def with_lane(typing_context, value, lane, number):
        def emit(context, builder, signature, arguments):
            return builder.insert_element(arguments[0], arguments[2], arguments[1])

        return _LANES(_LANES, types.intp, types.float64), emit
