"""The Bethe approximation of the permanent itself, from the single-edge graph."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.bethe.fixed_point import fixed_points, kinds
from betheperm.numerics.bethe.linear_algebra import one_blas_thread
from betheperm.numerics.bethe.normal_form import normal_form
from betheperm.numerics.matrices.blocks import irreducible_blocks
from betheperm.numerics.matrices.inputs import as_stack, shaped
from betheperm.numerics.runtime.arguments import as_count
from betheperm.numerics.runtime.arrays import FloatOrArray, Floats, Stack
from betheperm.numerics.runtime.threads import batches, ordered_map, thread_count


def log_bethe_permanent(
    a: ArrayLike, *, max_iterations: int = 100_000, threads: int | None = None
) -> FloatOrArray:
    """ln |perm_B a|, from the SPA on the single-edge graph.

    >>> round(float(np.exp(log_bethe_permanent(np.ones((3, 3))))), 6)  # 3³ (2/3)⁶
    2.37037
    """
    stack, shape = as_stack(a, "a")
    cap = as_count(max_iterations, "max_iterations", most=2**53)
    threads = thread_count(threads)

    def solve(blocks: Stack) -> Floats:
        with np.errstate(all="ignore"):
            if blocks.shape[1] == 1:
                return np.log(blocks[:, 0, 0].astype(complex)).real
            form = normal_form(blocks)
            logs = form.log_scale.real.copy()
            for positions, weights, convex in kinds(form):
                logs[positions] += fixed_points(weights, convex, cap, cap).log_bethe.real
            return logs

    groups, matched = irreducible_blocks(stack)
    logs = np.where(matched, 0.0, -np.inf)
    with one_blas_thread():
        for group in groups:
            blocks = stack[group.index]
            pieces = [blocks[part] for part in batches(len(blocks), 20_000 / group.size**2)]
            np.add.at(logs, group.owners, np.concatenate(ordered_map(solve, pieces, threads)))
    if np.isnan(logs).any():
        warnings.warn(
            f"the single-edge SPA did not converge within max_iterations={max_iterations} for "
            f"{np.isnan(logs).sum()} of {len(stack)} matrices, whose results are NaN",
            RuntimeWarning,
            stacklevel=2,
        )
    return shaped(logs, shape)
