"""Exact E Z² and E Z_B,2² for any i.i.d. entries, in polynomial time."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.runtime.arguments import as_count
from betheperm.numerics.runtime.costs import LimitError
from betheperm.theory.coefficients import Table, cover_table, partition_table
from betheperm.theory.cycle_index import psi_series
from betheperm.theory.entry_moments import Moments, sector_moments
from betheperm.theory.precision import DIGITS
from betheperm.theory.theorems import zero_mean_second_moments

MAX_SIZE = 24
Series = dict[tuple[int, int], Any]


def _log_series(series: Series) -> Series:
    """The logarithm of a series in (u, v) with constant term 1, up to u² v²."""
    log: Series = {}
    for p, q in list(product(range(3), repeat=2))[1:]:
        lower = [(r, s) for r, s in log if r <= p and s <= q]
        known = sum((r + s) * log[r, s] * series[p - r, q - s] for r, s in lower)
        log[p, q] = series[p, q] - known / mpmath.mpf(p + q)
    return log


def _cumulant_sums(
    sizes: range, kappa: Series, tables: Callable[[int], Table], scale: int, singles: int
) -> dict[int, Any]:
    """Σ_m c_m² Π m! κ^m for each size; see `coefficients`. `singles` variables stand for κ10.

    Of the n factors, r come from q. Summing over the cumulants of order three and four in the other
    n - r gives the coefficient of x^(n-r) in

        exp(κ22 x) / ((1 - c x)^(e + singles) (1 - conj(c) x)^(e' + singles)),  c = κ10 κ12,

    where e and e' are the exponents that κ10 and κ01 have in the monomial of q^r.
    """
    n, c = sizes[-1], kappa[1, 0] * kappa[1, 2]
    power = {key: [value**k for k in range(2 * n + 1)] for key, value in kappa.items()}

    @cache
    def high_orders(e: int, e_conj: int, order: int) -> Any:
        if e == e_conj == 0 or order == 0:
            return power[2, 2][order] / math.factorial(order)
        fewer, ratio = ((e - 1, e_conj), c) if e else ((e, e_conj - 1), mpmath.conj(c))
        return high_orders(*fewer, order) + ratio * high_orders(e, e_conj, order - 1)

    sums = dict.fromkeys(sizes, mpmath.mpf(0))
    for r in range(n + 1):
        by_singles: dict[tuple[int, int], list[tuple[Any, Any]]] = {}
        pairs = {
            (a, b): power[2, 0][a] * power[0, 2][b] for a in range(r + 1) for b in range(a + 1)
        }
        for (m20, m02, m11), weight in tables(r).items():
            terms = by_singles.setdefault((2 * (r - m20) - m11, 2 * (r - m02) - m11), [])
            terms.append((weight if m20 == m02 else 2 * weight, pairs[m20, m02] * power[1, 1][m11]))
        low_orders = {
            (e + singles, e_conj + singles): mpmath.fdot(terms)
            * power[1, 0][e]
            * power[0, 1][e_conj]
            for (e, e_conj), terms in by_singles.items()
        }
        for size in range(max(r, sizes[0]), n + 1):
            total = mpmath.fdot(
                (low, high_orders(*key, size - r)) for key, low in low_orders.items()
            )
            sums[size] += total.real * math.perm(size, size - r) ** 2 / scale**r
    return sums


def _second_moments(n: int, moments: Moments) -> tuple[Any, Any]:
    mu = moments.table()
    weights = {(p, q): math.factorial(p) * math.factorial(q) for p, q in mu}
    logs = _log_series({key: value / weights[key] for key, value in mu.items()})
    cumulants = {key: value * weights[key] for key, value in logs.items()}
    partition = _cumulant_sums(range(n, n + 1), cumulants, partition_table, scale=1, singles=2)
    covers = _cumulant_sums(range(n + 1), _log_series(mu), cover_table, scale=16, singles=1)
    cycles = psi_series(n, 0, mu[1, 1] ** 2, 0.5, 0)
    return partition[n], sum(math.comb(n, k) ** 2 * cycles[k] * covers[n - k] for k in range(n + 1))


def log_iid_second_moments(n: int, moments: Moments) -> tuple[float, float]:
    """(ln E Z², ln E Z_B,2²) for n × n matrices of i.i.d. entries with these moments.

    The cost grows as n⁷, so n is limited to 24 unless the mean is zero.

    >>> [round(math.exp(x), 9) for x in log_iid_second_moments(2, Moments(mu11=1, mu22=2))]
    [12.0, 10.0]
    """
    n = as_count(n, "n", least=0)
    if moments.mu10 != 0 and n > MAX_SIZE:
        raise LimitError(
            f"exact second moments with a non-zero mean are limited to n = {MAX_SIZE}, not {n}"
        )
    # The terms have mixed signs, and cancel more as n grows.
    with mpmath.workdps(DIGITS + 2 * min(n, MAX_SIZE)):
        values = (_second_moments if moments.mu10 != 0 else zero_mean_second_moments)(n, moments)
        return float(mpmath.log(values[0])), float(mpmath.log(values[1]))


def log_second_moments(n: int, alpha: ArrayLike) -> tuple[Any, Any]:
    """(ln E Z², ln E Z_B,2²) for the sector ensemble. `alpha`, in radians, may be an array."""
    alphas = np.asarray(alpha)
    moments = [sector_moments(value) for value in alphas.ravel().tolist()]
    logs = np.array([log_iid_second_moments(n, each) for each in moments]).reshape(*alphas.shape, 2)
    return logs[..., 0][()], logs[..., 1][()]
