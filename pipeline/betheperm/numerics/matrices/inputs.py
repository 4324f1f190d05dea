"""Checks that turn users' arguments into what the kernels take."""

import math
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from betheperm.numerics.runtime.arrays import Shape, Stack


def _as_doubles(values: ArrayLike, name: str) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows or matrices differ in length") from error
    if array.dtype.kind in "biufc" and np.can_cast(array.dtype, np.complex128):
        return np.asarray(array, complex if array.dtype.kind == "c" else float, order="C")
    for entry in array.flat if array.dtype.kind not in "fc" else ():
        if isinstance(entry, np.timedelta64) or not _is_number(entry):
            raise TypeError(f"{name} must hold numbers, not {type(entry).__name__}")
    out_of_range = ValueError(f"{name} has an entry outside the range of double precision")
    try:
        with np.errstate(all="ignore"):
            doubles = np.asarray(array, complex, order="C")
    except OverflowError:
        raise out_of_range from None
    if np.any(((doubles == 0) | np.isinf(doubles)) & (array != doubles)):
        raise out_of_range
    return doubles if array.dtype.kind == "c" or doubles.imag.any() else doubles.real.copy()


def _is_number(entry: object) -> bool:
    return isinstance(entry, Number | np.bool_) or hasattr(entry, "__complex__")


def as_stack(values: ArrayLike, name: str, *, check_finite: bool = True) -> tuple[Stack, Shape]:
    """One matrix or a stack as a read-only `Stack`, and the shape that results take."""
    array = _as_doubles(values, name)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2]:
        raise ValueError(
            f"{name} must be a square matrix or a stack (..., n, n), not of shape {array.shape}"
        )
    shape = array.shape[:-2]
    stack = frozen(array.reshape(math.prod(shape), *array.shape[-2:]))
    if check_finite:
        require_finite(stack, shape, name)
    return stack, shape


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only, C-ordered view. Numba would compile again for any other kind of array."""
    view = np.require(array, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view


def _first_where(mask: NDArray[np.bool_], stack: Stack, shape: Shape, name: str) -> str:
    position = int(mask.argmax())
    index = np.unravel_index(position, shape + stack.shape[1:])
    return f"{name}[{', '.join(map(str, index))}] is {stack.flat[position]}"


def require_finite(stack: Stack, shape: Shape, name: str) -> None:
    if not np.isfinite(stack.view(float)).all():
        entry = _first_where(~np.isfinite(stack), stack, shape, name)
        raise ValueError(f"{entry}: entries must be finite, not NaN or infinite")


def as_graph(theta: ArrayLike, epsilon: ArrayLike | None) -> tuple[Stack, Stack | None, Shape]:
    """theta and epsilon as stacks of one shape. epsilon may be a number, a matrix or a stack."""
    stack, shape = as_stack(theta, "theta")
    if epsilon is None:
        return stack, None, shape
    given, full_shape = _as_doubles(epsilon, "epsilon"), shape + stack.shape[1:]
    if given.shape not in ((), full_shape[-2:], full_shape):
        raise ValueError(
            f"epsilon has shape {given.shape}; it must be a number, one matrix of theta's size, "
            f"or of theta's shape {full_shape}"
        )
    weights, _ = as_stack(np.broadcast_to(given, full_shape), "epsilon")
    wrong = (weights.imag != 0) | (weights.real < 0)
    if wrong.any():
        entry = _first_where(wrong, weights, shape, "epsilon")
        raise ValueError(f"{entry}: epsilon must be real and non-negative")
    return stack, frozen(weights.real) if weights.any() else None, shape


def shaped(values: NDArray[Any], shape: Shape) -> Any:
    """One value per matrix, as the caller's array, or as a scalar for a single matrix."""
    return values.reshape(shape)[()]
