"""Code that runs on one lane or on WIDTH of them, and rounds alike on both.

A problem that has no company would leave the other lanes idle, and still pay for their memory. So
a work array is (slots, WIDTH), whose values are `Lanes`, or (slots,), whose values are floats.
Numba compiles a function for each, and drops the branch that does not apply. Importing this module
lets `fma` and `maximum` take floats.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined
from betheperm.numerics.runtime.lanes import WIDTH, Lanes, fma, load, maximum, splat, store


@inlined
def read(work: Floats, slot: int) -> Lanes:
    if work.ndim == 1:
        return work[np.uint64(slot)]  # unsigned, to spare the test for a negative index
    return load(work, slot * WIDTH)


@inlined
def write(work: Floats, slot: int, value: Lanes) -> None:
    if work.ndim == 1:
        work[np.uint64(slot)] = value
    else:
        store(work, slot * WIDTH, value)


@inlined
def constant(work: Floats, number: float) -> Lanes:
    """`number` in each of the lanes that `work` has."""
    if work.ndim == 1:
        return number
    return splat(number)


def _if_floats(*operands: Any) -> Any:
    return types.float64 if all(operand == types.float64 for operand in operands) else None


type_callable(fma)(lambda context: lambda a, b, c: _if_floats(a, b, c))
type_callable(maximum)(lambda context: lambda a, b: _if_floats(a, b))


@lower_builtin(fma, types.float64, types.float64, types.float64)
def _fma_of_floats(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fma(*args)


@lower_builtin(maximum, types.float64, types.float64)
def _maximum_of_floats(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", *args), *args)
