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
from betheperm.numerics.runtime.arrays import Complexes, Mask, Stack

_CLEAR_ARGUMENT = 1.0  # well within ±π/2, where a square root changes its branch
_UNKNOWN = complex(np.nan, np.nan)
# Added to 1 - 2γ where only the branch of a logarithm is wanted. It removes every pole.
_STIFFENING = 1e-6


class Gaussian(NamedTuple):
    """L1, (count,), and the blocks of the inverse matrix: r is rows, c columns and f flat edges.

    L1 is NaN where the branch of its square root is in doubt.
    """

    first_correction: Complexes
    rr: Stack
    rc: Stack
    cc: Stack
    fr: Stack
    fc: Stack
    ff: Stack


def _eliminate_rows(conductances: Stack, edge_factors: Stack) -> tuple[Stack, Stack, Complexes]:
    """c over its row sums, the columns' block of the inverse, and L1.

    L1 is summed over factors that are positive for a non-negative block, so that its argument can
    pass ±π/2. Halving makes the branch matter: a wrong one would change the sign of the estimate.
    """
    n = conductances.shape[1]
    row_sums = conductances.sum(axis=2)
    halves = conductances * (1 / np.sqrt(row_sums))[:, :, None]  # BLAS forms XᵀX in half the time
    complement = -(halves.mT @ halves)
    diagonals(complement)[:] += conductances.sum(axis=1)
    # This gives the null vector the eigenvalue 1, which leaves n times the cofactor as determinant.
    inverse, pivots = invert_symmetric(complement + 1 / n)

    factors = np.hstack([edge_factors.prod(axis=2) / row_sums, 1 / pivots])
    first = (np.log(2 * np.pi * n) + total(complex_log(factors))) / 2
    is_proper = (factors.real > 0).all(axis=1)
    first[~is_proper & (np.abs(first.imag) > _CLEAR_ARGUMENT)] = _UNKNOWN
    return conductances * (1 / row_sums)[:, :, None], inverse, first


def light_gaussian(conductances: Stack, edge_factors: Stack) -> Gaussian:
    """For blocks whose beliefs are all well below 1/2. `edge_factors` are (1 - γ)² / (1 - 2γ)."""
    count, n = conductances.shape[:2]
    shares, cc, first = _eliminate_rows(conductances, edge_factors)
    rc = -(shares @ cc)
    rr = -(rc @ shares.mT)
    diagonals(rr)[:] += 1 / conductances.sum(axis=2)
    no_edges = np.empty((count, 0, n), conductances.dtype)
    return Gaussian(first, rr, rc, cc, no_edges, no_edges, no_edges[:, :, :0])


def _on_the_right_branch(first: Complexes, beliefs: Stack, complements: Stack) -> Complexes:
    """L1, given up to a multiple of πi."""
    argument = np.zeros(len(first))
    if np.iscomplexobj(beliefs):
        spans = complements - beliefs + _STIFFENING
        *_, rough = _eliminate_rows(beliefs * complements / spans, complements**2 / spans)
        argument = rough.imag
    first = first + 1j * np.pi * np.rint((argument - first.imag) / np.pi)
    return np.where(np.abs(first.imag - argument) < _CLEAR_ARGUMENT, first, _UNKNOWN)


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
    doubled = np.log(2 * np.pi) + log_edges + log_flat_edges - log_determinant
    first = _on_the_right_branch(doubled / 2, beliefs, complements)

    r, c, f = slice(n), slice(n, 2 * n), slice(2 * n, None)
    parts = ((r, r), (r, c), (c, c), (f, r), (f, c), (f, f))
    return Gaussian(first, *(inverse[:, down, across].copy() for down, across in parts))
