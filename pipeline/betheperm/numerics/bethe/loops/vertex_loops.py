"""The loop corrections at a vertex, where the beliefs are one permutation.

There perm = perm_B · perm(I + B), a sum over sets of disjoint cycles of the detours B. If cycles
could overlap, it would be 1 / det(I - B). The second correction takes out pairs that do overlap.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import diagonals, invert, top_singular_values, total
from betheperm.numerics.bethe.single_edge.fixed_point import detours, radius_at_most_one
from betheperm.numerics.runtime.arrays import Complexes, Floats, Stack

_MARGIN = 6  # calibrated, as the factors in `remainder` are


class VertexCorrections(NamedTuple):
    """The two corrections of each block, and its error bar, (count,). NaN means no bar."""

    first: Complexes
    second: Complexes
    error: Floats


def _triple_overlaps(walks: Stack) -> Floats:
    """The moduli of the terms of third order."""
    moduli = np.abs(walks)
    returns = diagonals(moduli)
    round_trips = moduli * moduli.mT
    at_both_ends = returns[:, :, None] * returns[:, None, :]
    doubled = moduli * moduli
    return np.asarray(
        total(returns**3)
        + total(round_trips * (at_both_ends + round_trips * returns[:, :, None]))
        + total((doubled @ doubled) * doubled.mT)
    )


def vertex_corrections(weights: Stack, beliefs: Stack) -> VertexCorrections:
    """For blocks, (count, n, n), whose `beliefs` are permutation matrices."""
    identity = np.eye(weights.shape[1])
    steps = detours(weights, beliefs.real.argmax(axis=2))
    inverse, log_determinant = invert(identity - steps)
    walks = steps @ inverse  # entry (i, j) sums the weights of all walks from i to j
    second = total((walks * walks.mT) ** 2) / 2 - total(diagonals(walks) ** 2)

    errors = _MARGIN * _triple_overlaps(walks)
    # Where short cycles only cancel, long ones can outweigh them unseen.
    cancelling = np.flatnonzero(~radius_at_most_one(np.abs(steps)))
    errors[cancelling[~(top_singular_values(steps[cancelling])[0] <= 1)]] = np.nan
    return VertexCorrections(-log_determinant, second.astype(complex), errors)
