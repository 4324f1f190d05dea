"""BLAS and LAPACK, used so that no result depends on the number of threads."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import numpy as np
from scipy.sparse.linalg import svds
from threadpoolctl import ThreadpoolController

from betheperm.numerics.runtime.arrays import Complexes, Floats, Mask, Stack
from betheperm.numerics.runtime.costs import within_memory
from betheperm.numerics.runtime.threads import batches, ordered_map

Result = TypeVar("Result")

# NumPy reuses temporary arrays of 256 kB or more, and may then swap the factors of a complex
# product, which changes its last bit. Below that size no result depends on the rest of its batch.
_ENTRIES_PER_BATCH = 15_000
BYTES_PER_ENTRY = 600.0  # at the peak, for a complex block
_LANCZOS_SIZE, _SMALL_NORM = 200, 0.7  # the one to the power of the other is far below rounding

_controller = cache(ThreadpoolController)  # looking for the libraries takes milliseconds
_lock = Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted only when its last user leaves."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def in_batches(function: Callable[[Stack], Result], blocks: Stack, threads: int) -> list[Result]:
    """`function` of each batch of blocks. It must itself deal with NaN and infinity."""

    def quietly(part: slice) -> Result:
        with np.errstate(all="ignore"):
            return function(blocks[part])

    count, n = blocks.shape[:2]
    threads = within_memory(threads, BYTES_PER_ENTRY * n * n)
    with one_blas_thread():
        return ordered_map(quietly, batches(count, _ENTRIES_PER_BATCH / n**2), threads)


def invert(matrices: Stack) -> tuple[Stack, Complexes]:
    """The inverse and ln det of each matrix. A singular matrix gives NaN, and spoils no other."""
    signs, log_moduli = np.linalg.slogdet(matrices)
    regular = np.isfinite(log_moduli)
    inverses = np.full_like(matrices, np.nan)
    inverses[regular] = np.linalg.inv(matrices[regular])
    return inverses, log_moduli + 1j * np.angle(signs)


def invert_symmetric(matrices: Stack) -> tuple[Stack, Stack]:
    """The inverses of symmetric matrices, and their pivots in an elimination without exchanges.

    That is stable where the real part is positive definite. The pivots then have positive real
    parts, so the sum of their principal logarithms is the ln det that a Gaussian integral takes.
    """
    n = matrices.shape[1]
    if n == 1:
        return 1 / matrices, matrices[:, 0]
    head, tail = slice(n // 2), slice(n // 2, n)
    border = matrices[:, head, tail]
    head_inverse, head_pivots = invert_symmetric(matrices[:, head, head])
    solved = head_inverse @ border
    tail_inverse, tail_pivots = invert_symmetric(matrices[:, tail, tail] - border.mT @ solved)
    corner = -(solved @ tail_inverse)

    inverses = np.empty(matrices.shape, matrices.dtype)
    inverses[:, head, head] = head_inverse - corner @ solved.mT
    inverses[:, head, tail] = corner
    inverses[:, tail, head] = corner.mT
    inverses[:, tail, tail] = tail_inverse
    return inverses, np.hstack([head_pivots, tail_pivots])


def _is_clearly_contracting(matrix: Stack) -> bool:
    """Whether the largest singular value is well below _SMALL_NORM, by a few Lanczos steps."""
    if np.linalg.norm(matrix) < _SMALL_NORM:
        return True
    start = np.sin(np.arange(1, len(matrix) + 1) ** 2)
    largest = svds(matrix, k=1, ncv=8, tol=0.3, v0=start, return_singular_vectors=False)[0]
    return bool(largest < _SMALL_NORM)


def top_singular_values(matrices: Stack) -> Floats:
    """The two largest of each matrix, (2, count), or NaN if an entry is not finite.

    They are wanted for their n-th powers, so for a large matrix small ones are given as 0.
    """
    values = np.full((len(matrices), 2), np.nan)
    wanted = np.abs(matrices).max(axis=(1, 2)) < 1e100
    for b in np.flatnonzero(wanted) if matrices.shape[1] >= _LANCZOS_SIZE else ():
        if _is_clearly_contracting(matrices[b]):
            values[b], wanted[b] = 0, False
    chosen = matrices[wanted]
    squares = np.linalg.eigvalsh(chosen @ chosen.conj().mT)
    values[wanted] = np.sqrt(np.abs(squares[:, [-1, -2]]))
    return values.T


def picked(stack: Stack, chosen: Mask) -> Stack:
    """stack[chosen], to be read only. It spares a large block the copy."""
    return np.ascontiguousarray(stack) if chosen.all() else stack[chosen]


def diagonals(matrices: Stack) -> Stack:
    """The diagonal of each matrix, as a view that may be written to."""
    return np.einsum("bii->bi", matrices)


def total(values: Stack) -> Stack:
    """The sum over all axes but the first."""
    return values.sum(axis=tuple(range(1, values.ndim)))


def bilinear(left: Stack, matrices: Stack, right: Stack) -> Stack:
    """leftᵀ matrix right, for each matrix and its two vectors."""
    return (left[:, None, :] @ matrices @ right[:, :, None])[:, 0, 0]


def complex_log(values: Stack) -> Complexes:
    """The principal logarithm, also of negative reals."""
    return np.log(values.astype(complex))


def principal(logs: Complexes) -> Complexes:
    """The same logarithms with their imaginary parts in (-π, π]."""
    turns = np.ceil(logs.imag / (2 * np.pi) - 0.5 - 1e-12)  # rounding must not make -π of π
    return logs.real + 1j * np.minimum(logs.imag - 2 * np.pi * turns, np.pi)
