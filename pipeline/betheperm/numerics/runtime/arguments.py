"""Checks of the scalar arguments of public functions."""

import math
from numbers import Integral, Real


def as_count(value: object, name: str, least: int = 1, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value!r}")
    return int(value)


def as_seed(value: object) -> int:
    return as_count(value, "seed", least=0, most=2**128)


def as_real(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)
