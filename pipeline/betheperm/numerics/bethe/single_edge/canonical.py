"""The same run of the SPA for all matrices that differ by scaling, order or transposition.

Where entries cancel there can be several fixed points, and the way to them is chaotic: the order
of the rows, or a rounding error, would decide which is reached. So the rows and columns are put in
an order of their own, and the run is rehearsed on weights that are too coarse to show rounding.
"""

import numpy as np

from betheperm.numerics.bethe.single_edge.normal_form import NormalForm, normal_form
from betheperm.numerics.runtime.arrays import Floats, Stack

_BITS = 16
_UNROUND = 1.2345  # keeps round numbers away from the places where the coarse grid changes


def coarse(values: Stack) -> Stack:
    """Each rounded to a few digits of its modulus."""
    steps = np.ldexp(1.0, np.frexp(_UNROUND * np.abs(values))[1] - _BITS)
    return np.asarray(np.rint(values / steps) * steps)


def _row_keys(weights: Stack) -> Floats:
    """Numbers that tell rows apart, and that no phases or order of the columns change."""
    overlaps = np.abs(weights @ weights.conj().mT)
    return coarse((overlaps**3).sum(axis=2) + np.pi * (np.abs(weights) ** 3).sum(axis=2))


def canonical_form(weights: Stack) -> NormalForm:
    """Of blocks in normal form. Lines whose keys are equal keep their order."""
    row_keys, column_keys = _row_keys(weights), _row_keys(weights.mT)
    rows = row_keys.argsort(axis=1, kind="stable")[:, :, None]
    columns = column_keys.argsort(axis=1, kind="stable")[:, None, :]
    ordered = weights[np.arange(len(weights))[:, None, None], rows, columns]
    row_size, column_size = np.sort(np.array([row_keys, column_keys]) ** 2).sum(axis=2)
    turned = row_size > column_size
    ordered[turned] = ordered[turned].mT
    return normal_form(ordered)
