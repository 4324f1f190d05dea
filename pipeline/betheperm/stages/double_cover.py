"""The `double_cover` stage: ln Z_B,2."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.covers.double_cover import log_double_cover


def compute(
    theta: NDArray[Any], n: int, value: float, samples: range, settings: dict[str, Any]
) -> dict[str, NDArray[Any]]:
    return {"log_z": np.asarray(log_double_cover(theta, threads=1))}
