"""Random streams, each named by a seed and its purpose, so that adding one changes no other.

The spelling of a name decides published numbers. It must never change.
"""

import hashlib

import numpy as np


def _hashed(name: str, length: int) -> int:
    """The first `length` bytes of the name's SHA-256, as an integer."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:length], "little")


def derive_key(*labels: str | int | float) -> int:
    """The 64-bit key of a stream of the compiled generator in `philox`."""
    words = (label.hex() if isinstance(label, float) else str(label) for label in labels)
    return _hashed(" ".join(words), 8)


def numpy_generator(*labels: str | int | float) -> np.random.Generator:
    """A stream for NumPy's own distributions."""
    return np.random.Generator(np.random.Philox(_hashed(repr(labels), 16)))
