"""What one matrix's messages say: the estimate ln Z_SPA, and the two measures of its phase.

The notation is that of `spa_messages`. The order of every operation here decides the last bits of
published numbers.
"""

import math
from typing import TypeAlias

import numpy as np

from betheperm.numerics.bethe.spa_messages import FLOOR, RECORD, TO_ROW, WEIGHT
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined, subroutine

Triple: TypeAlias = tuple[float, float, float]
_SMALLEST_PRODUCT, _LARGEST_PRODUCT = 1e-30, 1e30


@inlined
def _get(numbers: Floats, at: int) -> Triple:
    # Unsigned, to spare the test for a negative index.
    return numbers[np.uint64(at)], numbers[np.uint64(at + 1)], numbers[np.uint64(at + 2)]


@inlined
def _set(numbers: Floats, at: int, triple: Triple) -> None:
    numbers[np.uint64(at)], numbers[np.uint64(at + 1)], numbers[np.uint64(at + 2)] = triple


@inlined
def _add(x: Triple, y: Triple) -> Triple:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@inlined
def _node_z(total: Triple) -> float:
    """Σ δ + |Σ a|², from the sum of a node's messages."""
    re, im, delta = total
    return delta + re * re + im * im


@subroutine
def evaluate(edges: Floats, n: int, suffixes: Floats, column_sums: Floats) -> Triple:
    """ln Z_SPA = Σ ln z_row + Σ ln z_column - Σ ln z_edge, the largest det β and the largest |β10|.

    The columns get undamped messages from the rows. That cancels the messages' free scale, and
    makes z_edge = z_row / N.

    edges : (n² RECORD,), one lane, read.
    suffixes, column_sums : (3 n,), scratch.
    """
    log_z = 0.0
    per_edge_z = 1.0  # a running product, which spares most logarithms
    largest_determinant = 0.0
    largest_squared_off_diagonal = 0.0
    for j in range(n):
        _set(column_sums, 3 * j, (0.0, 0.0, 0.0))
    for i in range(n):
        total = (0.0, 0.0, FLOOR)
        for j in range(n - 1, -1, -1):
            _set(suffixes, 3 * j, total)
            total = _add(total, _get(edges, (i * n + j) * RECORD + TO_ROW))
        z = _node_z(total)
        log_z += math.log(z)

        prefix = (0.0, 0.0, 0.0)
        for j in range(n):
            edge = (i * n + j) * RECORD
            s_re, s_im, others_delta = _add(prefix, _get(suffixes, 3 * j))
            squared_s = s_re * s_re + s_im * s_im
            norm = others_delta + squared_s
            a_re, a_im, delta = _get(edges, edge + TO_ROW)
            squared_a = a_re * a_re + a_im * a_im
            prefix = _add(prefix, (a_re, a_im, delta))

            per_edge_z *= norm / z
            if not _SMALLEST_PRODUCT < per_edge_z < _LARGEST_PRODUCT:
                log_z += math.log(per_edge_z)
                per_edge_z = 1.0

            theta_re, theta_im, epsilon = _get(edges, edge + WEIGHT)
            squared_theta = theta_re * theta_re + theta_im * theta_im
            to_column = (
                (theta_re * s_re + theta_im * s_im) / norm,
                (theta_im * s_re - theta_re * s_im) / norm,
                (squared_theta * others_delta / norm + epsilon) / norm,
            )
            _set(column_sums, 3 * j, _add(_get(column_sums, 3 * j), to_column))

            # β00 β11 - |β10|², as a sum of terms that cannot cancel.
            beta_11 = (delta + squared_a) / z
            determinant = others_delta / z * beta_11 + delta / z * (squared_s / z)
            largest_determinant = max(largest_determinant, determinant)
            squared_off_diagonal = squared_a / z * (squared_s / z)
            largest_squared_off_diagonal = max(largest_squared_off_diagonal, squared_off_diagonal)
    for j in range(n):
        log_z += math.log(FLOOR + _node_z(_get(column_sums, 3 * j)))
    log_z += math.log(per_edge_z)
    return log_z, largest_determinant, math.sqrt(largest_squared_off_diagonal)
