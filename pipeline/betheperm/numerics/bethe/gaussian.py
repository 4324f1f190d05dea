"""The Gaussian integral about an interior fixed point: its covariances, and the correction L1.

It has one variable for each row and column. Its matrix L is the Laplacian of the conductances
c = γ (1 - γ) / (1 - 2γ). Near γ = 1/2 those have poles that cancel only on paper, so such a "flat"
edge keeps its own deviation from γ as a variable, with the curvature 1 / c.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import (
    complex_log,
    diagonals,
    invert,
    invert_symmetric,
    total,
)
from betheperm.numerics.runtime.arrays import Complexes, Floats, Mask, Stack

_LOG_TWO_PI = np.log(2 * np.pi)
# Added to 1 - 2γ where only the branch of a logarithm is wanted. It removes every pole.
_STIFFENING = 1e-6


class Gaussian(NamedTuple):
    """L1, (count,), and the blocks of the inverse matrix: r is rows, c columns and f flat edges."""

    first_correction: Complexes
    rr: Stack
    rc: Stack
    cc: Stack
    fr: Stack
    fc: Stack
    ff: Stack


def _eliminate_rows(conductances: Stack) -> tuple[Stack, Stack, Complexes]:
    """c over its row sums, the columns' block of the inverse, and ln T less the logs of those sums.

    T is the determinant of L without one row and the same column.
    """
    n = conductances.shape[1]
    row_sums = conductances.sum(axis=2)[:, :, None]
    halves = conductances * (1 / np.sqrt(row_sums))  # BLAS forms XᵀX in half the time
    complement = -(halves.mT @ halves)
    diagonals(complement)[:] += conductances.sum(axis=1)
    # This gives the null vector the eigenvalue 1, which leaves n times the cofactor as determinant.
    inverse, pivots = invert_symmetric(complement + 1 / n)
    return conductances * (1 / row_sums), inverse, complex_log(pivots).sum(axis=1) - np.log(n)


def light_gaussian(conductances: Stack, edge_factors: Stack) -> Gaussian:
    """For blocks whose beliefs are all well below 1/2. `edge_factors` are (1 - γ)² / (1 - 2γ)."""
    count, n = conductances.shape[:2]
    row_sums = conductances.sum(axis=2)
    shares, cc, log_determinant = _eliminate_rows(conductances)
    rc = -(shares @ cc)
    rr = -(rc @ shares.mT)
    diagonals(rr)[:] += 1 / row_sums
    log_rows = complex_log(edge_factors.prod(axis=2) / row_sums).sum(axis=1)
    first = (_LOG_TWO_PI + log_rows - log_determinant) / 2
    no_edges = np.empty((count, 0, n), conductances.dtype)
    return Gaussian(first, rr, rc, cc, no_edges, no_edges, no_edges[:, :, :0])


def _rough_argument(beliefs: Stack, complements: Stack) -> Floats:
    """Nearly the imaginary part of 2 L1, summed over factors that are positive for a real block."""
    spans = complements - beliefs + _STIFFENING
    conductances = (beliefs * complements / spans).astype(complex)
    *_, log_determinant = _eliminate_rows(conductances)
    row_factors = (complements * complements / spans).prod(axis=2) / conductances.sum(axis=2)
    return np.asarray(np.angle(row_factors).sum(axis=1) - log_determinant.imag)


def _bordered_laplacian(conductances: Stack, flat: Mask, curvatures: Stack) -> Stack:
    """The matrix for the rows, the columns and then the flat edges, with one node tied down."""
    count, n = conductances.shape[:2]
    _, rows, columns = (index.reshape(count, -1) for index in np.nonzero(flat))
    size = 2 * n + rows.shape[1]
    blocks, extra = np.arange(count)[:, None], np.arange(2 * n, size)
    matrix = np.zeros((count, size, size), conductances.dtype)
    matrix[:, :n, n : 2 * n] = conductances
    matrix[blocks, rows, extra] = 1
    matrix[blocks, n + columns, extra] = 1
    matrix += matrix.mT
    strongest = np.abs(matrix[:, : 2 * n]).sum(axis=2).argmax(axis=1)[:, None]
    node_sums = [conductances.sum(axis=2), conductances.sum(axis=1)]
    diagonals(matrix)[:] = np.hstack([*node_sums, -curvatures])
    # Adding 1 to a diagonal entry of the singular matrix leaves that entry's cofactor as the
    # determinant, and an inverse that serves as well as the pseudo-inverse.
    matrix[blocks, strongest, strongest] += 1
    return matrix


def general_gaussian(
    beliefs: Stack, complements: Stack, flat: Mask, conductances: Stack, edge_factors: Stack
) -> Gaussian:
    """For blocks with equally many `flat` edges, which have conductance 0 and factor 1."""
    count, n = beliefs.shape[:2]
    flat_beliefs = beliefs[flat].reshape(count, -1)
    flat_complements = complements[flat].reshape(count, -1)
    curvatures = 1 / flat_beliefs - 1 / flat_complements
    inverse, log_determinant = invert(_bordered_laplacian(conductances, flat, curvatures))

    log_edges = total(complex_log(edge_factors.prod(axis=2)))
    log_flat_edges = total(complex_log(-flat_complements / flat_beliefs))
    doubled = _LOG_TWO_PI + log_edges + log_flat_edges - log_determinant
    # Halving makes the branch matter: a wrong one would change the sign of the estimate.
    argument = _rough_argument(beliefs, complements) if np.iscomplexobj(beliefs) else 0
    turns = np.rint((argument - doubled.imag) / (2 * np.pi))
    first = doubled / 2 + 1j * np.pi * turns

    r, c, f = slice(n), slice(n, 2 * n), slice(2 * n, None)
    parts = ((r, r), (r, c), (c, c), (f, r), (f, c), (f, f))
    return Gaussian(first, *(inverse[:, down, across].copy() for down, across in parts))
