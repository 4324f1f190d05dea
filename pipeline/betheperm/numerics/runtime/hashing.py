"""Numbers that look random but are a fixed function of their input."""

from typing import Any

import numpy as np

from betheperm.numerics.runtime.jit import inlined

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_HALF = np.uint64(32)


@inlined
def scrambled(bits: Any) -> Any:
    """A one-to-one mix of uint64 values: of an array in Python, or of one number in a kernel."""
    bits = (bits + _ODD) * _ODD
    bits = (bits ^ (bits >> _HALF)) * _ODD
    return (bits ^ (bits >> _HALF)) * _ODD


@inlined
def signed_fractions(bits: Any) -> tuple[Any, Any]:
    """Two numbers between -1 and 1, from the two halves of scrambled uint64 values."""
    high = np.int64(bits >> _HALF)
    low = np.int64((bits << _HALF) >> _HALF)
    return high * 2.0**-31 - 1.0, low * 2.0**-31 - 1.0
