"""The numbers that the theory works in: fractions where it can, and long floats otherwise.

Every argument passes through here before any arithmetic, since NumPy's scalars overflow silently.
"""

from fractions import Fraction
from numbers import Rational
from typing import Any, TypeAlias

import mpmath
import numpy as np

DIGITS = 60

# What functions take. NumPy's scalars of any width will do too.
RealNumber: TypeAlias = float | Fraction | mpmath.mpf
ComplexNumber: TypeAlias = complex | Fraction | mpmath.mpf | mpmath.mpc
# What they return: exact where all arguments are rational. None of these types can overflow.
Unbounded: TypeAlias = int | Fraction | mpmath.mpf


def _scalar(value: Any) -> Any:
    return value[()] if isinstance(value, np.ndarray) else value


def _fraction(value: Any) -> Fraction | None:
    """The value in Python's own integers, if it is rational. A `Fraction` may hold NumPy's."""
    value = _scalar(value)
    if not isinstance(value, Rational):
        return None
    return Fraction(int(value.numerator), int(value.denominator))


def extended(value: Any, name: str = "a value") -> mpmath.mpf | mpmath.mpc:
    """An mpmath number. Its exponent has no limit, so nothing overflows."""
    value = _scalar(value)
    if isinstance(value, bool | np.bool_ | np.ndarray) or not hasattr(value, "real"):
        raise TypeError(f"{name} must be a number, not {value!r}")
    fraction = _fraction(value)
    if fraction is not None:
        return mpmath.mpf(fraction.numerator) / fraction.denominator
    number = mpmath.mpmathify(value)
    if not mpmath.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return number if number.imag else number.real


def non_negative(**values: Any) -> list[Any]:
    """The values as fractions if all are rational, and otherwise all as mpmath numbers."""
    numbers = [extended(value, name) for name, value in values.items()]
    for name, number in zip(values, numbers, strict=True):
        if number.imag or number < 0:
            raise ValueError(f"{name} must be real and non-negative, not {values[name]!r}")
    fractions = [_fraction(value) for value in values.values()]
    return numbers if None in fractions else fractions


def squared_modulus(value: ComplexNumber) -> Fraction | mpmath.mpf:
    fraction = _fraction(value)
    return abs(extended(value)) ** 2 if fraction is None else fraction**2
