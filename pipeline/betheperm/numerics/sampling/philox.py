"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC 2011).

A draw is a pure function of (key, sample, position), so it cannot depend on chunks or threads.
"""

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.jit import inlined, kernel

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


@inlined
def philox(key: np.uint64, sample: np.uint64, position: np.uint64) -> tuple[np.uint64, np.uint64]:
    """128 random bits. Each 64-bit argument or result holds two words, the first one low."""
    k0, k1 = key & _LOW, key >> _HALF
    c0, c1, c2, c3 = position & _LOW, position >> _HALF, sample & _LOW, sample >> _HALF
    for _ in range(10):
        p0, p1 = np.uint64(0xD2511F53) * c0, np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (p1 >> _HALF) ^ c1 ^ k0, p1 & _LOW, (p0 >> _HALF) ^ c3 ^ k1, p0 & _LOW
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & _LOW, (k1 + np.uint64(0xBB67AE85)) & _LOW
    return c0 | (c1 << _HALF), c2 | (c3 << _HALF)


@inlined
def _to_unit_interval(bits: np.uint64) -> float:
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _fill(keys: NDArray[np.uint64], samples: NDArray[np.uint64], out: NDArray[np.float64]) -> None:
    for row in range(keys.size):
        key, sample, first, second = keys[row], samples[row], out[0, row], out[1, row]
        for position in range(first.size):
            low, high = philox(key, sample, np.uint64(position))
            first[position] = _to_unit_interval(low)
            second[position] = _to_unit_interval(high)


def uniform_pairs(
    keys: int | NDArray[np.uint64], samples: int | NDArray[np.integer], count: int
) -> NDArray[np.float64]:
    """Uniform numbers in the open interval (0, 1), of shape (2, rows, count).

    `keys` and `samples` broadcast against each other to give the rows.
    """
    columns = np.broadcast_arrays(*(np.array(x, np.uint64, ndmin=1) for x in (keys, samples)))
    row_keys, row_samples = (column.copy() for column in columns)
    out = np.empty((2, row_keys.size, count))
    _fill(row_keys, row_samples, out)
    return out
