"""The `estimate` stage: the Bethe permanent with its loop corrections, and its error bar."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.bethe.loops.expansion import loop_estimates
from betheperm.numerics.matrices.inputs import as_graph


def compute(
    theta: NDArray[Any], n: int, value: float, samples: range, settings: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    """The variables that `catalogue` lists, for one chunk of matrices."""
    theta, _, _ = as_graph(theta, None)
    estimates = loop_estimates(theta, threads=1)
    logs = estimates.log_permanent
    return {
        "log_z": 2 * logs.real,
        "argument": np.where(np.isnan(logs), np.nan, logs.imag),
        "error": estimates.error,
    }
