"""A Numba type for one vector register of doubles.

Kernels state their vector arithmetic outright, so speed does not hang on the auto-vectoriser and
every lane rounds alike. `Lanes` values support + - * / and negation. LLVM maps them to whatever
registers the CPU has.

There are WIDTH lanes: 8 with AVX-512, and otherwise 4. Clusters mix CPUs, so no result may depend
on the width. Give each lane a problem of its own, or, where lanes share a sum, keep WIDEST partial
sums in memory (WIDEST // WIDTH registers) and add those up in a fixed order.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from betheperm.numerics.runtime import cpu

WIDTH, WIDEST = cpu.WIDTH, cpu.WIDEST
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_CACHE_LINE = 64
# Callers leave out the first parameter of an intrinsic, which no annotation can say.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


class LanesType(types.Type):
    """A vector of doubles: WIDTH of them here, and as many as asked for in `lane_arrays`."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.vector = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Lanes{width}")


_LANES = LanesType(WIDTH)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def aligned_zeros(size: int) -> NDArray[np.float64]:
    """A flat work array in which no register-sized load straddles two cache lines."""
    padded = np.zeros(size + _CACHE_LINE // 8)
    skip = -padded.__array_interface__["data"][0] % _CACHE_LINE // 8
    return padded[skip : skip + size]


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]], inbounds=True)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_element(context, builder, signature, args), _VECTOR.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """WIDTH doubles from a flat offset into a C-contiguous array, without a bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_LANES(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), generate) if _is_buffer(array) else None


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_every_lane(builder, args[0])

    return _LANES(types.float64), generate


@intrinsic
def broadcast(typing_context: Any, array: Any, offset: Any) -> Any:
    """The double at a flat offset in every lane, without a bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_every_lane(builder, builder.load(_element(context, builder, signature, args)))

    return (_LANES(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def gather(typing_context: Any, array: Any, positions: Any, offset: Any) -> Any:
    """array[positions[k] + offset] in lane k, for uint32 positions, without a bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _element(context, builder, signature, (args[0], args[2]))
        table = context.make_array(signature.args[1])(context, builder, args[1]).data
        value = _VECTOR(ir.Undefined)
        for k in map(cgutils.int32_t, range(WIDTH)):
            position = builder.zext(builder.load(builder.gep(table, [k])), cgutils.intp_t)
            value = builder.insert_element(value, builder.load(builder.gep(start, [position])), k)
        return value

    usable = _is_buffer(array) and positions.dtype == types.uint32
    return (_LANES(array, positions, types.intp), generate) if usable else None


@intrinsic
def lane(typing_context: Any, value: Any, index: Any) -> Any:
    """The number in one lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(_LANES, types.intp), generate


@intrinsic
def keep_rolled(typing_context: Any) -> Any:
    """Stops LLVM from unrolling the enclosing loop, which only slows a short one.

    Nor does LLVM keep a loaded value in a register across it.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        nothing = builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        nothing.attributes.add("convergent")
        return context.get_dummy_value()

    return types.none(), generate


def _lanewise(arity: int, build: Callable[..., Any], function: Any = None) -> Any:
    """Teach Numba a function of `arity` Lanes; `build` emits its instructions."""
    if function is None:

        def function(*values: Lanes) -> Lanes:
            raise TypeError("lanes exist only inside compiled kernels")

    def result(*operands: Any) -> Any:
        alike = isinstance(operands[0], LanesType) and len(set(operands)) == 1
        return operands[0] if alike else None

    # Numba reads the typer's parameter list, so it cannot be variadic.
    typers: dict[int, Callable[..., Any]] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda context: typers[arity])
    lower_builtin(function, *[LanesType] * arity)(
        lambda _, builder, __, args: build(builder, *args)
    )
    return function


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, *args: Any) -> Any:
        vector = args[0].type
        signature = ir.FunctionType(vector, [vector] * len(args))
        symbol = f"llvm.{name}.v{vector.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), args)

    return build


def _if_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


for _instruction, _operators in (
    (ir.IRBuilder.fadd, (operator.add, operator.iadd)),
    (ir.IRBuilder.fsub, (operator.sub, operator.isub)),
    (ir.IRBuilder.fmul, (operator.mul, operator.imul)),
    (ir.IRBuilder.fdiv, (operator.truediv, operator.itruediv)),
):
    for _operator in _operators:
        _lanewise(2, _instruction, _operator)
_lanewise(1, ir.IRBuilder.fneg, operator.neg)

# a * b + c, rounded once.
fma = _lanewise(3, _llvm("fma"))
absolute = _lanewise(1, _llvm("fabs"))
square_root = _lanewise(1, _llvm("sqrt"))
# Gives its second argument where either is NaN, as the CPU's instruction does.
maximum = _lanewise(2, lambda builder, a, b: _if_greater(builder, a, b, a, b))
# if_greater(a, b, x, y) is x where a > b, and y elsewhere.
if_greater = _lanewise(4, _if_greater)
