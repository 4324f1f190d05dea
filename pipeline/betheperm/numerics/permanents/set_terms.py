"""Numbering the sets of `column_sets`, and listing the terms of each.

The sets of a step, its *layer*, are numbered in order, so none is stored or looked up. With the
open columns in a line, let rest[q] be the copies used from place q on. A set is then a path
through the nodes (q, rest[q]), and its number is a sum of one share for each of its nodes. Taking
a copy from place p lowers rest[q] by one for q <= p, so running sums of the shares at rest[q] and
at rest[q] - 1 give the numbers of all the sets that it comes from.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arrays import Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine

# Columns of `limits`: the bounds on the copies used at a place, and on its `rest`.
_FEWEST, _MOST, _LOW, _HIGH = range(4)
# Columns of `path`. The last three are sums over the places before: the shares in the layer
# before at rest - 1 and at rest, and the copies used of columns that open in this step.
_REST, _LOWERED, _LEVEL, _FRESH = range(4)
FIELDS = 4  # of either


class Fronts(NamedTuple):
    """The columns that are open at each row, in the form that kernels take."""

    row_of_step: Indices  # (steps,)
    starts: Indices  # (rows + 1,): where each row's part of the next two arrays starts
    columns: Indices  # the open columns, rising
    entries: Indices  # the number of the row's entry in each, or -1
    closed: Indices  # (rows,): the copies of the columns that earlier rows closed
    counts: Indices  # (columns,)
    opens: Indices  # (columns,): the step that opens each
    closes: Indices  # (columns,): the step that closes each


class Terms(NamedTuple):
    """Some sets' terms. Set k's weight belongs at targets[k], and its terms end before ends[k].

    Term t is entry entries[t] of the matrix, times the weight at sources[t]. A set may come from
    others that are earlier in the same list.
    """

    targets: NDArray[np.uint32]
    ends: NDArray[np.uint32]
    sources: NDArray[np.uint32]
    entries: NDArray[np.uint32]


@subroutine
def _count_paths(fronts: Fronts, step: int, before: bool, limits: Indices, below: Indices) -> int:
    """Lay out the layer after `step`, or the one before it, and return its number of sets.

    limits: (places + 1, FIELDS), written. below: (places + 1, span), written:
    below[q, s - low] counts the ways to go on from all the nodes (q, rest) with rest < s.
    """
    row = fronts.row_of_step[step]
    first = fronts.starts[row]
    width = fronts.starts[row + 1] - first
    used = step + (0 if before else 1) - fronts.closed[row]
    low = high = used
    for q in range(width):  # the bounds that the places before q set
        j = fronts.columns[first + q]
        fewest = fronts.counts[j] if fronts.closes[j] == step and not before else 0
        most = 0 if fronts.opens[j] == step and before else fronts.counts[j]
        limits[q, _FEWEST] = fewest
        limits[q, _MOST] = most
        limits[q, _LOW] = low
        limits[q, _HIGH] = high
        low -= most
        high -= fewest
    limits[width, _LOW] = limits[width, _HIGH] = 0
    below[width, 0] = 0
    below[width, 1] = 1
    low = high = 0
    for q in range(width - 1, -1, -1):  # the bounds that the places from q on set
        low += limits[q, _FEWEST]
        high += limits[q, _MOST]
        limits[q, _LOW] = max(limits[q, _LOW], low)
        limits[q, _HIGH] = min(limits[q, _HIGH], high)
        below[q, 0] = 0
        for at in range(limits[q, _HIGH] - limits[q, _LOW] + 1):
            rest = limits[q, _LOW] + at
            least = _least_next(limits, q, rest) - limits[q + 1, _LOW]
            most = _most_next(limits, q, rest) - limits[q + 1, _LOW]
            below[q, at + 1] = below[q, at] + below[q + 1, most + 1] - below[q + 1, least]
    return int(below[0, 1])


@inlined
def _least_next(limits: Indices, q: int, rest: int) -> int:
    return int(max(rest - limits[q, _MOST], limits[q + 1, _LOW]))


@inlined
def _most_next(limits: Indices, q: int, rest: int) -> int:
    return int(min(rest - limits[q, _FEWEST], limits[q + 1, _HIGH]))


@inlined
def _share(limits: Indices, below: Indices, q: int, rest: int) -> int:
    """What the node (q, rest) adds to a set's number; 0 if no set passes through it."""
    if rest < limits[q, _LOW] or rest > limits[q, _HIGH]:
        return 0
    skipped = below[q + 1, _least_next(limits, q, rest) - limits[q + 1, _LOW]]
    return int(below[q, rest - limits[q, _LOW]] - skipped)


@subroutine
def _find_set(limits: Indices, below: Indices, width: int, number: int, path: Indices) -> None:
    """Write the rests of the set with this number into `path`."""
    path[0, _REST] = limits[0, _LOW]
    for q in range(width):
        at = _least_next(limits, q, path[q, _REST]) - limits[q + 1, _LOW]
        number += below[q + 1, at]
        while below[q + 1, at + 1] <= number:
            at += 1
        number -= below[q + 1, at]
        path[q + 1, _REST] = limits[q + 1, _LOW] + at


@inlined
def _next_set(limits: Indices, width: int, path: Indices) -> int:
    """Move `path` to the next set, which must exist. Returns the first place that changed."""
    changed = width - 2
    while path[changed + 1, _REST] == _most_next(limits, changed, path[changed, _REST]):
        changed -= 1
    path[changed + 1, _REST] += 1
    for q in range(changed + 1, width):
        path[q + 1, _REST] = _least_next(limits, q, path[q, _REST])
    return changed


@kernel
def count_layers(fronts: Fronts, limits: Indices, below: Indices, sizes: Indices) -> None:
    """sizes: (steps,), written with each layer's number of sets. The others are work space."""
    for step in range(len(sizes)):
        sizes[step] = _count_paths(fronts, step, False, limits, below)


@kernel
def list_terms(
    fronts: Fronts,
    firsts: Indices,
    bases: Indices,
    step: int,
    first: int,
    end: int,
    limits: Indices,
    below: Indices,
    path: Indices,
    touched: Indices,
    terms: Terms,
) -> None:
    """Write the `terms` of the sets from `first`, which belongs to `step`, up to `end`.

    firsts, bases: (steps + 1,), as in `ColumnSets`. The others are work space, with the layer
    before the step first. limits: (2, places + 1, FIELDS). below: (2, places + 1, span).
    path: (places + 1, FIELDS), zeros. touched: (places,).
    """
    old_limits, new_limits = limits[0], limits[1]
    old_below, new_below = below[0], below[1]
    listed = term = 0
    while first + listed < end:
        _count_paths(fronts, step, True, old_limits, old_below)
        _count_paths(fronts, step, False, new_limits, new_below)
        row = fronts.row_of_step[step]
        entries = fronts.entries[fronts.starts[row] : fronts.starts[row + 1]]
        width = len(entries)
        degree = 0
        for q in range(width):
            touched[degree] = q
            degree += entries[q] >= 0
        start = first + listed - firsts[step]
        for number in range(start, min(end, firsts[step + 1]) - firsts[step]):
            changed = 0
            if number == start:
                _find_set(new_limits, new_below, width, number, path)
            else:
                changed = _next_set(new_limits, width, path)
            for q in range(changed, width):
                rest = path[q, _REST]
                fresh = rest - path[q + 1, _REST] if old_limits[q, _MOST] == 0 else 0
                lowered = _share(old_limits, old_below, q, rest - 1)
                path[q + 1, _LOWERED] = path[q, _LOWERED] + lowered
                path[q + 1, _LEVEL] = path[q, _LEVEL] + _share(old_limits, old_below, q, rest)
                path[q + 1, _FRESH] = path[q, _FRESH] + fresh
            level_source = bases[step] + path[width, _LEVEL]
            for p in touched[:degree]:
                terms.sources[term] = level_source + path[p + 1, _LOWERED] - path[p + 1, _LEVEL]
                terms.entries[term] = entries[p]
                # The term stays if a copy is there to take, and leaves no fresh column used.
                is_used = path[p, _REST] > path[p + 1, _REST]
                term += is_used & (path[width, _FRESH] == (old_limits[p, _MOST] == 0))
            terms.targets[listed] = bases[step + 1] + number
            terms.ends[listed] = term
            listed += 1
        step += 1
