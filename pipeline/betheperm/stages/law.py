"""The `law` stage: what the loop corrections predict for Z / Z_SPA, in each main phase."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.bethe.loops.expansion import loop_estimates
from betheperm.numerics.matrices.inputs import as_graph
from betheperm.numerics.runtime.arrays import Floats, Stack


def _incoherent_logs(theta: Stack) -> Floats:
    """The corrected estimate of ln perm |θ|²."""
    moduli = np.abs(theta)
    # Rows and then columns get a largest entry near 1, which keeps the squares within range.
    _, rows = np.frexp(moduli.max(axis=2, keepdims=True))
    moduli = np.ldexp(moduli, -rows)
    _, columns = np.frexp(moduli.max(axis=1, keepdims=True))
    moduli = np.ldexp(moduli, -columns)
    exponents = rows.sum(axis=(1, 2)) + columns.sum(axis=(1, 2))
    squares, _, _ = as_graph(moduli**2, None)
    return loop_estimates(squares, threads=1).log_permanent.real + 2 * np.log(2) * exponents


def compute(
    theta: NDArray[Any], n: int, value: float, samples: range, settings: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    """The variables that `catalogue` lists, for one chunk of matrices."""
    theta, _, _ = as_graph(theta, None)
    estimates = loop_estimates(theta, threads=1)
    return {
        "log_ratio": 2 * (estimates.first_correction + estimates.second_correction).real,
        "log_z_incoherent": _incoherent_logs(theta),
    }
