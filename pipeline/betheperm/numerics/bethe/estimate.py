"""The permanent at any size, with an error bar."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from betheperm.numerics.bethe.loops import loop_estimates
from betheperm.numerics.matrices.inputs import as_stack, shaped
from betheperm.numerics.runtime.arrays import ComplexOrArray, FloatOrArray
from betheperm.numerics.runtime.threads import thread_count


@dataclass(frozen=True)
class PermanentEstimate:
    """What `estimate_permanent` returns: scalars for one matrix, arrays for a stack."""

    log_permanent: ComplexOrArray
    error: FloatOrArray
    method: np.str_ | NDArray[np.str_]


def estimate_permanent(
    a: ArrayLike,
    *,
    method: str = "auto",
    tolerance: float = 0.01,
    seed: int = 0,
    threads: int | None = None,
) -> PermanentEstimate:
    """Estimate ln perm a, with an error bar."""
    stack, shape = as_stack(a, "a")
    found = loop_estimates(stack, thread_count(threads))
    methods = np.full(len(stack), "loops")
    return PermanentEstimate(
        shaped(found.log_permanent, shape), shaped(found.error, shape), shaped(methods, shape)
    )
