"""Checks of the scalar arguments of public functions, and warnings to their callers."""

import inspect
import math
import warnings
from numbers import Integral, Real


def as_count(value: object, name: str, least: int = 1, most: int = 2**63 - 1) -> int:
    """An integer within these bounds. A bool or a whole float is refused, as a likely slip."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value!r}")
    return int(value)


def as_seed(value: object) -> int:
    """The argument `seed`."""
    return as_count(value, "seed", least=0, most=2**128)


def as_real(value: object, name: str) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package. Python shows a warning once for each line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("betheperm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
