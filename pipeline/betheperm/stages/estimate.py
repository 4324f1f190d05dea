"""The `estimate` stage: the Bethe permanent with its loop corrections, and its error bar."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.bethe.estimate import estimate_permanent


def compute(
    theta: NDArray[Any], n: int, value: float, samples: range, settings: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    """The variables that `catalogue` lists, for one chunk of matrices."""
    estimates = estimate_permanent(theta, method="loops", threads=1)
    logs = np.asarray(estimates.log_permanent)
    return {"log_z": 2 * logs.real, "argument": logs.imag, "error": np.asarray(estimates.error)}
