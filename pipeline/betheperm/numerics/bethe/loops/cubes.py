"""The costly term of L2: Σ u_e u_f K_ef³ over all pairs of edges e = (i, j) and f = (i', j').

Here K = P_ii' + Q_ij' + Q_i'j + S_jj', where P, Q and S are the blocks rr, rc and cc of the inverse
Laplacian. Each term of the expanded cube lacks one of the four, so seven matrix products give all.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import bilinear, diagonals, total
from betheperm.numerics.bethe.loops.gaussian import Gaussian
from betheperm.numerics.runtime.arrays import Stack
from betheperm.numerics.runtime.threads import checkpoint

_DIFFUSE_SIZE = 600  # blocks of this size come one at a time
_DIFFUSE_DEPARTURE = 0.01  # of the diagonals of P and S from 1
_DIFFUSE_SQUARES, _DIFFUSE_LARGEST = 5, 0.03  # for Σ |c|², which is 1 for all ones, and for |c|


class _Products(NamedTuple):
    pu: Stack  # P u
    us: Stack  # u S
    uq: Stack  # u Qᵀ
    qu: Stack  # Qᵀ u
    usu: Stack  # u S uᵀ
    upu: Stack  # uᵀ P u
    uqu: Stack  # u Qᵀ u


def _products(u: Stack, p: Stack, q: Stack, s: Stack) -> _Products:
    pu, us, uq, qu = p @ u, u @ s, u @ q.mT, q.mT @ u
    checkpoint(0.5)
    return _Products(pu, us, uq, qu, us @ u.mT, u.mT @ pu, uq @ u)


class _SmallFactor:
    """A matrix with entries of order 1 / n², for products that need only a digit or two."""

    def __init__(self, matrix: Stack) -> None:
        self.matrix = matrix
        row_means = matrix.mean(axis=2, keepdims=True)
        self.rest = matrix - row_means
        column_means = self.rest.mean(axis=1, keepdims=True)
        self.rest -= column_means
        # matrix = tall @ wide + rest
        self.tall = np.concatenate([row_means, np.ones_like(row_means)], axis=2)
        self.wide = np.concatenate([np.ones_like(column_means), column_means], axis=1)

    def after(self, left: Stack) -> Stack:
        """left @ matrix in O(n²): exact for the means, the diagonal of `left`, and its own."""
        product = left @ self.tall @ self.wide
        product += diagonals(left)[:, :, None] * self.rest
        diagonals(product)[:] = np.einsum("bik,bki->bi", left, self.matrix)
        return product


def _diffuse_products(u: Stack, c: Stack, p: Stack, q: Stack, s: Stack) -> _Products:
    """In O(n²), for the Gaussian of a light block, whose rows of S sum to 1.

    The products with the conductances c follow from L R = I, and u - c is of order γ².
    """
    n = u.shape[1]
    rows, columns = c.sum(axis=2)[:, :, None], c.sum(axis=1)[:, None, :]
    v = _SmallFactor(u - c)
    v_transposed = _SmallFactor(v.matrix.mT.copy())
    pu = 1 / n - q * columns + v.after(p)
    us = v_transposed.after(s).mT - rows * q
    uq = v_transposed.after(q).mT - rows * p
    qu = v.after(q.mT) - s * columns - 1 / n
    diagonals(uq)[:] += 1
    diagonals(qu)[:] += 1
    usu = v_transposed.after(us) - uq * rows.mT
    upu = v.after(pu.mT) - qu.mT * columns + u.mean(axis=1)[:, :, None]
    uqu = v.after(uq) + u - us * columns - u.mean(axis=2)[:, :, None]
    return _Products(pu, us, uq, qu, usu, upu, uqu)


def is_diffuse(c: Stack, gaussian: Gaussian) -> bool:
    """Whether a light block is so large, dense and even that its products may be approximated."""
    if c.shape[1] < _DIFFUSE_SIZE:
        return False
    variances = np.hstack([diagonals(gaussian.rr), diagonals(gaussian.cc)])
    is_well_mixed = np.abs(variances - 1).max() < _DIFFUSE_DEPARTURE
    moduli = np.abs(c)
    is_even = (moduli**2).sum() < _DIFFUSE_SQUARES and moduli.max() < _DIFFUSE_LARGEST
    return bool(is_well_mixed and is_even)


def sum_of_cubes(u: Stack, c: Stack, gaussian: Gaussian, diffuse: bool) -> Stack:
    """The sum for each block, from its u and conductances c, (count, n, n), without flat edges."""
    p, q, s = gaussian.rr, gaussian.rc, gaussian.cc
    products = _diffuse_products(u, c, p, q, s) if diffuse else _products(u, p, q, s)
    pu, us, uq, qu, usu, upu, uqu = products

    p2, q2, s2 = p * p, q * q, s * s
    by_row, by_column = u.sum(axis=2), u.sum(axis=1)
    one_block = (
        bilinear(by_row, p2 * p, by_row)
        + bilinear(by_column, s2 * s, by_column)
        + 2 * bilinear(by_row, q2 * q, by_column)
    )
    two_blocks = (
        6 * total(by_row * ((p2 * uq).sum(axis=1) + (pu * q2).sum(axis=2)))
        + 6 * total(by_column * ((s2 * qu).sum(axis=2) + (us * q2).sum(axis=1)))
        + 3 * (total(p2 * usu) + total(s2 * upu))
        + 6 * total(q2 * uqu)
    )
    three_blocks = 12 * total(pu * us * q) + 6 * (total(p * uq * uq.mT) + total(s * qu * qu.mT))
    return one_block + two_blocks + three_blocks
