"""Work arrays whose type says how many lanes they have, so that each call can choose its width.

Idle lanes cost time and memory, so the widest vector is not always the quickest. Numba compiles a
kernel once for each width that it is called with. An element of such an array is called a slot, and
`work["lanes"]` shows its numbers as an ordinary array (slots, width). No function checks bounds.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from betheperm.numerics.runtime.lanes import LanesType, aligned_zeros, intrinsic

LaneArray: TypeAlias = NDArray[np.void]


def lane_array(slots: int, width: int) -> LaneArray:
    """`slots` vectors of `width` zeros."""
    return aligned_zeros(slots * width).view([("lanes", float, (width,))])


def _lanes_of(work: Any) -> LanesType:
    if work.layout != "C":
        raise TypeError("a lane array must be contiguous")
    (width,) = work.dtype.typeof("lanes").shape
    return LanesType(width)


def _address(context: Any, builder: Any, work_type: Any, work: Any, slot: Any) -> Any:
    """Of the first double of a slot."""
    slots = context.make_array(work_type)(context, builder, work).data
    return builder.bitcast(builder.gep(slots, [slot], inbounds=True), ir.DoubleType().as_pointer())


@intrinsic
def width_of(typing_context: Any, work: Any) -> Any:
    """The number of lanes, as a constant that the compiler knows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.intp_t(_lanes_of(work).width)

    return types.intp(work), generate


@intrinsic
def read(typing_context: Any, work: Any, slot: Any) -> Any:
    """The vector in a slot."""
    lanes = _lanes_of(work)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, work, *args)
        return builder.load(builder.bitcast(address, lanes.vector.as_pointer()), align=8)

    return lanes(work, types.intp), generate


@intrinsic
def write(typing_context: Any, work: Any, slot: Any, value: Any) -> Any:
    """The reverse of `read`."""
    lanes = _lanes_of(work)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, work, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, lanes.vector.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(work, types.intp, lanes), generate


@intrinsic
def constant(typing_context: Any, work: Any, number: Any) -> Any:
    """One number in each of the lanes that `work` has."""
    lanes = _lanes_of(work)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(lanes.vector(ir.Undefined), args[1], cgutils.int32_t(0))
        from_first_lane = ir.VectorType(cgutils.int32_t, lanes.width)(None)
        return builder.shuffle_vector(first, first, from_first_lane)

    return lanes(work, types.float64), generate


@intrinsic
def gather(typing_context: Any, work: Any, slot: Any, positions: Any) -> Any:
    """In lane k, the double that lies positions[k] doubles past the start of a slot.

    positions : (width,) of uint32, contiguous.
    """
    lanes = _lanes_of(work)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, work, args[0], args[1])
        table = context.make_array(positions)(context, builder, args[2]).data
        value = lanes.vector(ir.Undefined)
        for k in map(cgutils.int32_t, range(lanes.width)):
            position = builder.zext(builder.load(builder.gep(table, [k])), cgutils.intp_t)
            value = builder.insert_element(value, builder.load(builder.gep(start, [position])), k)
        return value

    usable = positions.dtype == types.uint32 and positions.layout == "C"
    return (lanes(work, types.intp, positions), generate) if usable else None
