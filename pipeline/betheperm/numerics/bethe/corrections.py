"""The loop corrections L1 and L2, from the beliefs γ at an interior fixed point.

docs/estimates.md derives them by Laplace's method. The Gaussian has one variable for each row and
column, and its matrix is the Laplacian with conductances c = γ (1 - γ) / (1 - 2γ). Each edge adds
terms in the sum of the variables at its two ends. Near γ = 1/2 those terms have poles that cancel
only on paper, so such a "flat" edge keeps its own deviation from γ as a variable instead.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import invert, principal
from betheperm.numerics.runtime.arrays import Complexes, Floats, Indices, Mask, Stack

_FLAT_BELOW = 0.25  # of |1 - 2γ|


@dataclass(frozen=True)
class Corrections:
    """L1 and L2 of each block, (count,)."""

    first: Complexes
    second: Complexes


class _Gaussian(NamedTuple):
    """Blocks of the inverse matrix: r stands for rows, c for columns and f for flat edges."""

    rr: Stack
    rc: Stack
    cc: Stack
    fr: Stack
    fc: Stack
    ff: Stack
    log_determinant: Complexes


def _total(values: Stack) -> Stack:
    return values.reshape(len(values), -1).sum(axis=1)


def _form(left: Stack, matrices: Stack, right: Stack) -> Stack:
    """leftᵀ matrix right, for each block."""
    return (left[:, None, :] @ matrices @ right[:, :, None])[:, 0, 0]


def _diagonals(matrices: Stack) -> Stack:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _gaussian(conductances: Stack, rows: Indices, columns: Indices, curvatures: Stack) -> _Gaussian:
    """Invert the Laplacian, bordered by the flat edges (rows, columns), which are (count, f)."""
    count, n = conductances.shape[:2]
    size = 2 * n + rows.shape[1]
    matrix = np.zeros((count, size, size), conductances.dtype)
    blocks, extra = np.arange(count)[:, None], np.arange(2 * n, size)
    matrix[:, :n, n : 2 * n] = conductances
    matrix[blocks, rows, extra] = matrix[blocks, n + columns, extra] = 1
    matrix += matrix.mT
    strengths = np.abs(matrix).sum(axis=2)
    diagonal = np.hstack([conductances.sum(axis=2), conductances.sum(axis=1), -curvatures])
    matrix[:, np.arange(size), np.arange(size)] = diagonal
    # Adding 1 to a diagonal entry of the singular matrix leaves that entry's cofactor as the
    # determinant, and an inverse that serves as well as the pseudo-inverse.
    ground = strengths[:, : 2 * n].argmax(axis=1)[:, None]
    matrix[blocks, ground, ground] += 1
    inverse, log_determinant = invert(matrix)
    r, c, f = slice(n), slice(n, 2 * n), slice(2 * n, size)
    parts = ((r, r), (r, c), (c, c), (f, r), (f, c), (f, f))
    rr, rc, cc, fr, fc, ff = (inverse[:, down, across].copy() for down, across in parts)
    return _Gaussian(rr, rc, cc, fr, fc, ff, log_determinant)


def _sum_of_cubes(u: Stack, gaussian: _Gaussian) -> Stack:
    """Σ u_e u_f K_ef³ over pairs of edges, where K = P_ii' + Q_ij' + Q_i'j + S_jj'.

    Each term of the expanded cube lacks one of the four, and so is a few matrix products.
    """
    p, q, s = gaussian.rr, gaussian.rc, gaussian.cc
    p2, q2, s2 = p * p, q * q, s * s
    by_row, by_column = u.sum(axis=2), u.sum(axis=1)
    pu, p2u, us, us2 = p @ u, p2 @ u, u @ s, u @ s2
    uq, qu = u @ q.mT, q.mT @ u

    one_block = (
        _form(by_row, p2 * p, by_row)
        + _form(by_column, s2 * s, by_column)
        + 2 * _form(by_row, q2 * q, by_column)
    )
    two_blocks = (
        6 * _total(by_row[:, :, None] * (p2u * q + pu * q2))
        + 6 * _total(by_column[:, None, :] * (us2 * q + us * q2))
        + 3 * _total(p2u * us + pu * us2)
        + 6 * _total(q2 * (uq @ u))
    )
    three_blocks = 12 * _total(pu * us * q) + 6 * _total(p * uq * uq.mT + s * qu * qu.mT)
    return one_block + two_blocks + three_blocks


def _cubes_with_flat_edges(u: Stack, flat_u: Stack, gaussian: _Gaussian) -> Stack:
    """The same sum, over the pairs in which one edge is flat, or both."""
    p, q = gaussian.fr, gaussian.fc
    p2, q2 = p * p, q * q
    mixed = (
        _form(flat_u, p2 * p, u.sum(axis=2))
        + _form(flat_u, q2 * q, u.sum(axis=1))
        + 3 * _total(flat_u[:, :, None] * ((p2 @ u) * q + (p @ u) * q2))
    )
    return 2 * mixed + _form(flat_u, gaussian.ff**3, flat_u)


def _corrections(beliefs: Stack, complements: Stack, flat: Mask) -> Corrections:
    """For blocks with equally many flat edges."""
    count, n = beliefs.shape[:2]
    _, rows, columns = (index.reshape(count, -1) for index in np.nonzero(flat))
    # An ordinary edge with γ = 0 adds nothing, so flat edges can be blanked out.
    g, t = np.where(flat, 0, beliefs), np.where(flat, 1, complements)
    flat_g, flat_t = beliefs[flat].reshape(count, -1), complements[flat].reshape(count, -1)
    per_s = 1 / (t - g)
    c = g * t * per_s
    curvatures = 1 / flat_g - 1 / flat_t
    gaussian = _gaussian(c, rows, columns, curvatures)

    row_factors = (t * t * per_s).prod(axis=2).astype(complex)
    log_product = np.log(row_factors).sum(axis=1) + np.log((-flat_t / flat_g).astype(complex)).sum(
        1
    )
    first = principal(np.log(2 * np.pi) + log_product - gaussian.log_determinant) / 2

    k = _diagonals(gaussian.rr)[:, :, None] + _diagonals(gaussian.cc)[:, None, :] + 2 * gaussian.rc
    x, per_s2 = g * t, per_s * per_s
    odds2 = g * g * per_s2
    u = c * (1 - 2 * x) * per_s2
    w = odds2 - u * k / 2
    local = (
        odds2 * per_s * (3 + 4 * g) / 6
        - odds2 * per_s2 * t * k
        + c * (1 - 2 * x + 4 * x * x) * (per_s2 * k) ** 2 / 8
    )

    flat_k = _diagonals(gaussian.ff)
    flat_u = flat_g**-2 + flat_t**-2
    flat_w = -1 / (2 * flat_g * flat_t) - flat_u * flat_k / 2
    flat_local = (
        -(curvatures + 1) / 12
        - (flat_g**-2 - flat_t**-2) * flat_k / 4
        - (flat_g**-3 - flat_t**-3) * flat_k**2 / 4
    )

    y_rows, y_columns = w.sum(axis=2), w.sum(axis=1)
    pairs = (
        _form(y_rows, gaussian.rr, y_rows)
        + _form(y_columns, gaussian.cc, y_columns)
        + 2 * _form(y_rows, gaussian.rc, y_columns)
    )
    cubes = _sum_of_cubes(u, gaussian)
    if rows.size:
        pairs += 2 * _form(flat_w, gaussian.fr, y_rows) + 2 * _form(flat_w, gaussian.fc, y_columns)
        pairs += _form(flat_w, gaussian.ff, flat_w)
        cubes += _cubes_with_flat_edges(u, flat_u, gaussian)
    second = n / 6 + _total(local) + flat_local.sum(axis=1) - pairs / 2 - cubes / 12
    return Corrections(first, second.astype(complex))


def corrections(beliefs: Stack, complements: Stack) -> Corrections:
    """The corrections of blocks with these γ and 1 - γ, (count, n, n)."""
    flat = np.abs(complements - beliefs) < _FLAT_BELOW
    counts = flat.sum(axis=(1, 2))
    first, second = np.empty((2, len(beliefs)), complex)
    for number in np.unique(counts):
        alike = counts == number
        found = _corrections(beliefs[alike], complements[alike], flat[alike])
        first[alike], second[alike] = found.first, found.second
    return Corrections(first, second)
