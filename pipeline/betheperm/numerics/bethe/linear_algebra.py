"""BLAS and LAPACK, used so that no result depends on the number of threads."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import numpy as np
from scipy.linalg import get_lapack_funcs
from threadpoolctl import ThreadpoolController

from betheperm.numerics.runtime.arrays import Complexes, Stack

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


def invert(stack: Stack) -> tuple[Stack, Complexes]:
    """The inverse and ln det of each matrix. A singular matrix gives NaN, and spoils no other."""
    count, n = stack.shape[:2]
    factorise, from_factors = get_lapack_funcs(("getrf", "getri"), (stack,))
    inverses = np.empty_like(stack)
    diagonals = np.empty((count, n), complex)
    pivots = np.empty((count, n), np.int64)
    for b, matrix in enumerate(stack):
        # LAPACK reads by columns, so it takes and returns transposes without a copy.
        factors, swaps, singular = factorise(matrix.T)
        diagonals[b] = factors.diagonal()
        pivots[b] = swaps
        inverses[b] = np.nan if singular else from_factors(factors, swaps, 64 * n, True)[0].T
    exchanges = (pivots != np.arange(n)).sum(axis=1)
    return inverses, np.log(diagonals).sum(axis=1) + 1j * np.pi * (exchanges % 2)


def principal(logs: Complexes) -> Complexes:
    """The same logarithms with their imaginary parts in (-π, π]."""
    turns = np.ceil(logs.imag / (2 * np.pi) - 0.5 - 1e-12)  # rounding must not make -π of π
    return logs.real + 1j * np.minimum(logs.imag - 2 * np.pi * turns, np.pi)
