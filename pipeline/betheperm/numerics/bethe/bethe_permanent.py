"""The Bethe approximation of the permanent itself, from the single-edge graph."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.bethe.spa import make_schedule, run_spa
from betheperm.numerics.matrices.inputs import as_stack, shaped
from betheperm.numerics.runtime.threads import thread_count


def log_bethe_permanent(
    a: ArrayLike, *, max_iterations: int = 100_000, threads: int | None = None
) -> Any:
    """ln |perm_B a|, from the SPA on the single-edge graph.

    For a non-negative matrix the fixed point is unique, and perm_B ≤ perm ≤ 2^(n/2) perm_B. For
    any other it is the one reached from constant messages, and there may be none. A run that does
    not converge gives NaN, with a `RuntimeWarning`.

    >>> round(float(np.exp(log_bethe_permanent(np.ones((3, 3))))), 6)  # 3³ (2/3)⁶
    2.37037
    """
    stack, shape = as_stack(a, "a")
    # Double-edge messages of rank one are squares of single-edge ones.
    schedule = make_schedule(0.5, 1e-10, max_iterations, single_edge=True)
    samples = np.zeros(len(stack), np.int64)
    result = run_spa(stack, None, 0, samples, schedule, thread_count(threads), samples.shape)
    found = np.isin(result.phase, ("rank_one", "vertex"))
    if not found.all():
        warnings.warn(
            f"the single-edge SPA did not converge within max_iterations={max_iterations} for "
            f"{np.sum(~found)} of {len(stack)} matrices, whose results are NaN",
            RuntimeWarning,
            stacklevel=2,
        )
    return shaped(np.where(found, result.log_z / 2, np.nan), shape)
