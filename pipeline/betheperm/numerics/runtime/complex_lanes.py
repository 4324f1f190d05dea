"""Complex numbers in the lanes, as (real parts, imaginary parts).

Where `is_complex` is a constant False, the imaginary parts are never read and LLVM drops all work
on them. One source thus gives a real and a complex kernel.
"""

from typing import TypeAlias

from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined
from betheperm.numerics.runtime.lanes import Lanes, absolute, broadcast, fma, load, store

Complex: TypeAlias = tuple[Lanes, Lanes]


@inlined
def load_complex(array: Floats, at: int, gap: int) -> Complex:
    """The real parts start at `at`, and the imaginary parts `gap` later."""
    return load(array, at), load(array, at + gap)


@inlined
def broadcast_complex(array: Floats, at: int, gap: int) -> Complex:
    """Like `load_complex`, with one number in every lane."""
    return broadcast(array, at), broadcast(array, at + gap)


@inlined
def store_complex(array: Floats, at: int, gap: int, value: Complex, is_complex: bool) -> None:
    """The reverse of `load_complex`."""
    store(array, at, value[0])
    if is_complex:
        store(array, at + gap, value[1])


@inlined
def plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inlined
def minus(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@inlined
def negated(a: Complex) -> Complex:
    return -a[0], -a[1]


@inlined
def plus_scaled(a: Complex, factor: Lanes, b: Complex) -> Complex:
    """a + factor · b, for a real factor."""
    return fma(factor, b[0], a[0]), fma(factor, b[1], a[1])


@inlined
def times(a: Complex, b: Complex, is_complex: bool) -> Complex:
    if not is_complex:
        return a[0] * b[0], a[1]
    return fma(a[0], b[0], -(a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@inlined
def plus_product(total: Complex, a: Complex, b: Complex, is_complex: bool) -> Complex:
    """total + a · b"""
    re, im = plus_scaled(total, a[0], b)
    if not is_complex:
        return re, total[1]
    return fma(-a[1], b[1], re), fma(a[1], b[0], im)


@inlined
def taxicab_norm(a: Complex, is_complex: bool) -> Lanes:
    """|re| + |im|"""
    return absolute(a[0]) + absolute(a[1]) if is_complex else absolute(a[0])


@inlined
def squared_modulus(a: Complex, is_complex: bool) -> Lanes:
    square = a[0] * a[0]
    return fma(a[1], a[1], square) if is_complex else square
