"""The arrays that one repeat of the sampled sum reads and writes.

A set is a row of 64-bit words. A column holds a bit, its slot, from its first non-zero entry to
its last, after which another column may have the slot.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arrays import Floats, Indices

Words: TypeAlias = NDArray[np.uint64]

BINADES = 2048  # the values that the exponent field of a double can take
COUNT, SUM = range(2)  # the columns of the histogram


class Guide(NamedTuple):
    """What the kernel needs to know of each row, in the order in which the rows are taken.

    A set's weight includes the guide's first-order part. The second-order part is a falling
    function of an energy that is quadratic in the bits of the coupled columns.
    """

    support: Words  # (n, words): the columns that the row can take
    degrees: Indices  # (n,): how many those are
    closing: Words  # (n, words): those of them that no later row can take
    coupled: Words  # (n, words): the columns that have a part in the energy
    taken: Floats  # (n, slots): the factor for taking a column, on top of `passed`
    passed: Floats  # (n, slots): the factor for each free column of the support
    places: Indices  # (n, slots): a column's place among the coupled; one past them for others
    starts: Indices  # (n + 1,): where each row's table begins in `couplings`
    widths: Indices  # (n,): the length of a line of that table, in whole registers
    # Flat. A table's lines are the empty set's field, half the diagonal of J, and the rows of J.
    couplings: Floats
    energies: Floats  # (n,): the energy of the empty set


class Buffers(NamedTuple):
    """The kernel's work space. All of it is written."""

    sets: Words  # (2, capacity, words): those before a row and those after it, by turns
    weights: Floats  # (2, capacity)
    ends: Indices  # (capacity,): where each set's extensions end in the next four
    slots: NDArray[np.int32]  # (extensions,): the column that is taken
    extended_weights: Floats  # (extensions,)
    priorities: Floats  # (extensions,)
    priority_bits: Indices  # the same memory as `priorities`
    histogram: Floats  # (BINADES, 2): the number and the sum of the priorities, by exponent
    table: NDArray[np.int32]  # (a power of two, at least 2 capacity,): hash table of sets
    field: Floats  # (largest width,): the gradient of the energy


def new_buffers(guide: Guide, budget: int) -> Buffers:
    """For a repeat that keeps `budget` extensions in each row."""
    capacity = budget + 2  # the last stratum may be partial, and rounding may add one
    priorities = np.empty(capacity * guide.degrees.max())
    return Buffers(
        sets=np.empty((2, capacity, guide.support.shape[1]), np.uint64),
        weights=np.empty((2, capacity)),
        ends=np.empty(capacity, np.int64),
        slots=np.empty(priorities.size, np.int32),
        extended_weights=np.empty(priorities.size),
        priorities=priorities,
        priority_bits=priorities.view(np.int64),
        histogram=np.empty((BINADES, 2)),
        table=np.empty(1 << (2 * capacity).bit_length(), np.int32),
        field=np.empty(guide.widths.max()),
    )


def bytes_per_budget(guide: Guide) -> int:
    """Roughly the size of the buffers, over their budget."""
    per_set, per_word, per_extension = 40, 16, 20
    return per_set + per_word * guide.support.shape[1] + per_extension * int(guide.degrees.max())
