"""A trial of the expansion on the nearest matrix of rank two, whose permanent is known.

Where entries cancel, a rival saddle point can live on a few lines only. No singular value gives its
weight then, but the stand-in has the same rival, and its error can be measured.
"""

import math
from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import complex_log, principal, total
from betheperm.numerics.bethe.loops.corrections import corrections
from betheperm.numerics.bethe.loops.remainder import AllOnes
from betheperm.numerics.bethe.single_edge.fixed_point import MAX_SWEEPS, fixed_points
from betheperm.numerics.bethe.single_edge.normal_form import tie_breakers
from betheperm.numerics.runtime.arrays import Complexes, Floats, Stack

_LEAST_SIZE = 12  # in a smaller block the later terms of the series nearly cover these rivals
_LEAST_STRENGTH, _LEAST_SHARE = 0.5, 0.5  # of a mode that is worth a trial
_MARGIN = 2
_POWER_STEPS = 6
_PATIENCE = 50


class _Mode(NamedTuple):
    """The best x yᵀ for what a block has beyond rank one.

    x, y: (count, n), with the block rescaled to about 1 + x yᵀ.
    strength: (count,), the root mean square of x yᵀ, which is about σ₂.
    share: (count,), its part of the sum of squares of all modes. It is 1 for rank two.
    """

    x: Stack
    y: Stack
    strength: Floats
    share: Floats


def _slowest_mode(variances: Stack) -> _Mode:
    """Of γ (1 - γ), by the power method."""
    count, n = variances.shape[:2]
    rows = variances.sum(axis=2, keepdims=True)
    columns = variances.sum(axis=1, keepdims=True) / total(variances)[:, None, None]
    rest = variances * (1 / rows) * (1 / columns) - 1
    row_squares = np.vecdot(rest, rest).real
    y = rest[np.arange(count), row_squares.argmax(axis=1), None]
    for _ in range(_POWER_STEPS):
        x = rest @ y.conj().mT
        x *= math.sqrt(n) / np.linalg.norm(x, axis=1, keepdims=True)
        y = x.conj().mT @ rest / n
    mean_square = total(np.abs(y) ** 2) / n
    share = mean_square / (total(row_squares) / n**2)
    return _Mode(x[:, :, 0], y[:, 0, :], np.sqrt(mean_square), share)


def _symmetric_sums(values: Stack) -> Stack:
    """e_k / √C(n, k) for k = 0 to n, where e_k sums the products of k of the n values."""
    count, n = values.shape
    sums = np.zeros((count, n + 1), values.dtype)
    sums[:, 0] = 1
    # In a sorted order the partial sums would be far larger than the last, and cancel.
    shuffled = values[:, tie_breakers(n).argsort()]
    for taken in range(1, n + 1):
        shares = np.arange(1, taken + 1) / taken
        with_it = np.sqrt(shares) * sums[:, :taken] * shuffled[:, taken - 1, None]
        sums[:, 1 : taken + 1] = np.sqrt(1 - shares) * sums[:, 1 : taken + 1] + with_it
    return sums


def _exact_logs(x: Stack, y: Stack) -> Complexes:
    """ln perm(1 + x yᵀ), which is ln Σ k! (n - k)! e_k(x) e_k(y)."""
    terms = _symmetric_sums(x) * _symmetric_sums(y)
    return math.lgamma(x.shape[1] + 1) + complex_log(total(terms))


def _trial_errors(x: Stack, y: Stack) -> Floats:
    """The true error of the expansion for each 1 + x yᵀ. NaN where there is no expansion."""
    count, n = x.shape
    points = fixed_points(1 + x[:, :, None] * y[:, None, :], MAX_SWEEPS, _PATIENCE)
    logs = np.full(count, np.nan, complex)
    if (interior := ~points.vertex & ~np.isnan(points.log_bethe)).any():
        found = corrections(points.beliefs[interior], points.complements[interior])
        logs[interior] = found.first + found.second + AllOnes.of_size(n).remainder
    return np.abs(principal(points.log_bethe + logs - _exact_logs(x, y)))


def least_errors(variances: Stack) -> Floats:
    """What the stand-in shows the bars of signed or complex blocks to be at least, (count,).

    `variances` are their γ (1 - γ). NaN means that it shows nothing.
    """
    count, n = variances.shape[:2]
    if n < _LEAST_SIZE:
        return np.zeros(count)
    x, y, strength, share = _slowest_mode(variances)
    # For 1 / (1 - r x yᵀ) on the n-th roots of unity, the faster modes are powers of this one and
    # multiply its last term, Π x y, by nearly n ln n. There 1 - share is r².
    last_term = np.abs(x * y).prod(axis=1)
    errors = n * math.log(n) * np.sqrt(np.abs(1 - share)) * last_term
    if (tried := (strength > _LEAST_STRENGTH) & (share > _LEAST_SHARE)).any():
        errors[tried] = np.fmax(errors[tried], _MARGIN * _trial_errors(x[tried], y[tried]))
    return np.asarray(errors)
