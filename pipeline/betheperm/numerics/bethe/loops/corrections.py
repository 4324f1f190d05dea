"""The loop corrections L1 and L2, from the beliefs γ at an interior fixed point.

docs/estimates.md derives them by Laplace's method, and the names here are those of its formulas:
g = γ, t = 1 - γ, s = 1 - 2γ and x = γ (1 - γ), with c, k, u, w and y as defined there.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import bilinear, diagonals, total
from betheperm.numerics.bethe.loops.cubes import is_diffuse, sum_of_cubes
from betheperm.numerics.bethe.loops.gaussian import Gaussian, general_gaussian, light_gaussian
from betheperm.numerics.runtime.arrays import Complexes, Floats, Mask, Stack

_FLAT_BELOW = 0.25  # of |1 - 2γ|
_LIGHT_BELOW = 0.375  # of |γ|
_LIGHT = -1  # in place of a number of flat edges


class Corrections(NamedTuple):
    """For each block.

    first, second: (count,), L1 and L2.
    loop_weights: (count, n, n), the summed weight of the loops through each edge. It is the share
        by which the edge's variance in the Gaussian exceeds γ (1 - γ), and vanishes on a tree.
    largest_covariance: (count,), of the rows' and columns' variables. Rounding grows with it.
    diffuse: (count,), whether a part of L2 of order 1 / n² was left out to save time.
    """

    first: Complexes
    second: Complexes
    loop_weights: Stack
    largest_covariance: Floats
    diffuse: Mask


class _EdgeTerms(NamedTuple):
    """u and the loop weights, (count, n, n), the halves of y, and L2's sum over single edges."""

    u: Stack
    y_rows: Stack
    y_columns: Stack
    local: Stack
    loop_weights: Stack


def _without(flat: Mask, beliefs: Stack, complements: Stack) -> tuple[Stack, Stack]:
    """g and t with γ = 0 on the flat edges. An ordinary edge with γ = 0 adds nothing."""
    if not flat.any():
        return beliefs, complements
    return np.where(flat, 0, beliefs), np.where(flat, 1, complements)


def _flat_terms(
    g: Stack, t: Stack, u: Stack, y_rows: Stack, y_columns: Stack, gaussian: Gaussian
) -> Stack:
    """What the flat edges, whose g and t are (count, f), add to L2."""
    k = diagonals(gaussian.ff)
    flat_u = g**-2 + t**-2
    flat_w = -1 / (2 * g * t) - flat_u * k / 2
    local = -(1 / g - 1 / t + 1) / 12 - (g**-2 - t**-2) * k / 4 - (g**-3 - t**-3) * k**2 / 4

    p, q = gaussian.fr, gaussian.fc
    mixed_pairs = bilinear(flat_w, p, y_rows) + bilinear(flat_w, q, y_columns)
    pairs = 2 * mixed_pairs + bilinear(flat_w, gaussian.ff, flat_w)

    p2, q2 = p * p, q * q
    mixed_cubes = (
        bilinear(flat_u, p2 * p, u.sum(axis=2))
        + bilinear(flat_u, q2 * q, u.sum(axis=1))
        + 3 * total(flat_u[:, :, None] * ((p2 @ u) * q + (p @ u) * q2))
    )
    cubes = 2 * mixed_cubes + bilinear(flat_u, gaussian.ff**3, flat_u)
    return total(local) - pairs / 2 - cubes / 12


def _gaussian(
    beliefs: Stack, complements: Stack, flat: Mask, light: bool
) -> tuple[Stack, Gaussian]:
    """The conductances c, and the Gaussian."""
    g, t = _without(flat, beliefs, complements)
    t_per_s = t / (t - g)
    c, edge_factors = g * t_per_s, t * t_per_s
    if light:
        return c, light_gaussian(c, edge_factors)
    return c, general_gaussian(beliefs, complements, flat, c, edge_factors)


def _edge_terms(g: Stack, t: Stack, c: Stack, gaussian: Gaussian) -> _EdgeTerms:
    """The formulas' polynomials in γ are 1 - 2x for u, and 1 - 2x + 4x² in the term with k²."""
    k = diagonals(gaussian.rr)[:, :, None] + diagonals(gaussian.cc)[:, None, :] + 2 * gaussian.rc
    x = g * t
    per_s = 1 / (t - g)
    odds2 = (g * per_s) ** 2
    k_per_s2 = k * per_s**2
    u = c * (1 - 2 * x) * per_s**2
    w = odds2 - u * k / 2
    local = (
        total(odds2 * per_s * (3 + 4 * g)) / 6
        - total(odds2 * t * k_per_s2)
        + total(c * (1 - 2 * x + 4 * x * x) * k_per_s2 * k_per_s2) / 8
    )
    loop_weights = (2 * g - c * k) * per_s
    return _EdgeTerms(u, w.sum(axis=2), w.sum(axis=1), local, loop_weights)


def _corrections(beliefs: Stack, complements: Stack, flat: Mask, light: bool) -> Corrections:
    """For blocks with equally many flat edges. Those of `light` blocks are all well below 1/2."""
    count, n = beliefs.shape[:2]
    c, gaussian = _gaussian(beliefs, complements, flat, light)
    terms = _edge_terms(*_without(flat, beliefs, complements), c, gaussian)
    u, y_rows, y_columns, local, loop_weights = terms
    pairs = (
        bilinear(y_rows, gaussian.rr, y_rows)
        + bilinear(y_columns, gaussian.cc, y_columns)
        + 2 * bilinear(y_rows, gaussian.rc, y_columns)
    )
    diffuse = light and is_diffuse(c, gaussian)
    second = n / 6 + local - pairs / 2 - sum_of_cubes(u, c, gaussian, diffuse) / 12

    if flat.any():
        flat_g, flat_t = beliefs[flat].reshape(count, -1), complements[flat].reshape(count, -1)
        second += _flat_terms(flat_g, flat_t, u, y_rows, y_columns, gaussian)
        loop_weights[flat] = (-diagonals(gaussian.ff) / (flat_g * flat_t) - 1).ravel()
    covariances = diagonals(gaussian.rr), diagonals(gaussian.cc), gaussian.rc.reshape(count, -1)
    largest = np.max([np.abs(values).max(axis=1) for values in covariances], axis=0)
    first = gaussian.first_correction
    return Corrections(first, second + 0j, loop_weights, largest, np.full(count, diffuse))


def corrections(beliefs: Stack, complements: Stack) -> Corrections:
    """The corrections of irreducible blocks with these γ and 1 - γ, (count, n, n)."""
    count = len(beliefs)
    flat = np.abs(complements - beliefs) < _FLAT_BELOW
    light = np.abs(beliefs).max(axis=(1, 2)) < _LIGHT_BELOW
    shapes = np.where(light, _LIGHT, total(flat))
    if (shapes == shapes[0]).all():  # spares a large block the copies
        return _corrections(beliefs, complements, flat, light[0])
    first, second = np.empty((2, count), complex)
    diffuse = np.empty(count, bool)
    found = Corrections(first, second, np.empty_like(beliefs), np.empty(count), diffuse)
    for shape in np.unique(shapes):
        alike = shapes == shape
        part = _corrections(beliefs[alike], complements[alike], flat[alike], shape == _LIGHT)
        for whole, values in zip(found, part, strict=True):
            whole[alike] = values
    return found
