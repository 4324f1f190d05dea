"""The costly term of L2: Σ u_e u_f K_ef³ over all pairs of edges e = (i, j) and f = (i', j').

Here K = P_ii' + Q_ij' + Q_i'j + S_jj', where P, Q and S are the blocks rr, rc and cc of the inverse
Laplacian. Each term of the expanded cube lacks one of the four, so seven matrix products give all.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import diagonals, total
from betheperm.numerics.bethe.loops.gaussian import Gaussian
from betheperm.numerics.runtime.arrays import Stack
from betheperm.numerics.runtime.threads import checkpoint

_DIFFUSE_SIZE = 600  # blocks of this size come one at a time
_DIFFUSE_DEPARTURE = 0.01  # of the diagonals of P and S from 1
_DIFFUSE_LARGEST = 0.03  # of |c|
# Of |Σ c²| and Σ |c|², which are 1 for all ones. What is left out cancels as the phases do.
_DIFFUSE_SQUARES, _DIFFUSE_SQUARED_MODULI = 5, 15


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


def _rough_product(left: Stack, small: Stack) -> Stack:
    """left @ small in O(n²), to a digit or two, where `small` has entries of order 1 / n².

    It is exact on the diagonal, and for the diagonal of `left` and the lines' means in `small`.
    """
    row_means = small.mean(axis=2, keepdims=True)
    column_means = small.mean(axis=1, keepdims=True) - row_means.mean(axis=1, keepdims=True)
    # small ≈ tall @ wide
    tall = np.concatenate([row_means, np.ones_like(row_means)], axis=2)
    wide = np.concatenate([np.ones_like(column_means), column_means], axis=1)
    diagonal = diagonals(left)[:, :, None]
    product = (left @ tall - diagonal * tall) @ wide
    product += diagonal * small
    diagonals(product)[:] = np.einsum("bik,bki->bi", left, small)
    return product


def _diffuse_products(u: Stack, c: Stack, p: Stack, q: Stack, s: Stack) -> _Products:
    """In O(n²), for the Gaussian of a light block, whose rows of S sum to 1.

    The products with the conductances c follow from L R = I, and v = u - c is of order γ².
    """
    n = u.shape[1]
    rows, columns = c.sum(axis=2)[:, :, None], c.sum(axis=1)[:, None, :]
    v = u - c
    pu = _rough_product(p, v) - q * columns + 1 / n
    us = _rough_product(s, v.mT).mT - rows * q
    uq = _rough_product(q, v.mT).mT - rows * p
    qu = _rough_product(q.mT, v) - s * columns - 1 / n
    diagonals(uq)[:] += 1
    diagonals(qu)[:] += 1
    usu = _rough_product(us, v.mT) - uq * rows.mT
    upu = _rough_product(pu.mT, v) - qu.mT * columns + u.mean(axis=1)[:, :, None]
    uqu = _rough_product(uq, v) + u - us * columns - u.mean(axis=2)[:, :, None]
    return _Products(pu, us, uq, qu, usu, upu, uqu)


def is_diffuse(c: Stack, gaussian: Gaussian) -> bool:
    """Whether a light block is so large, dense and even that its products may be approximated."""
    if c.shape[1] < _DIFFUSE_SIZE:
        return False
    variances = np.hstack([diagonals(gaussian.rr), diagonals(gaussian.cc)])
    is_well_mixed = np.abs(variances - 1).max() < _DIFFUSE_DEPARTURE
    moduli = np.abs(c)
    is_even = abs((c * c).sum()) < _DIFFUSE_SQUARES and (moduli**2).sum() < _DIFFUSE_SQUARED_MODULI
    return bool(is_well_mixed and is_even and moduli.max() < _DIFFUSE_LARGEST)


def sum_of_cubes(u: Stack, c: Stack, gaussian: Gaussian, diffuse: bool) -> Stack:
    """The sum for each block, from its u and conductances c, (count, n, n), without flat edges."""
    p, q, s = gaussian.rr, gaussian.rc, gaussian.cc
    products = _diffuse_products(u, c, p, q, s) if diffuse else _products(u, p, q, s)
    pu, us, uq, qu, usu, upu, uqu = products

    rows, columns = u.sum(axis=2)[:, :, None], u.sum(axis=1)[:, None, :]
    # The terms of the cube, by the block that each has twice or more. 3, 6 and 12 count equal ones.
    twice_p = total((rows * p * rows.mT + 6 * rows.mT * uq + 3 * usu) * p * p)
    twice_s = total((columns.mT * s * columns + 6 * columns.mT * qu + 3 * upu) * s * s)
    twice_q = 2 * total((rows * q * columns + 3 * (rows * pu + us * columns + uqu)) * q * q)
    none_twice = 12 * total(pu * us * q) + 6 * (total(p * uq * uq.mT) + total(s * qu * qu.mT))
    return twice_p + twice_s + twice_q + none_twice
