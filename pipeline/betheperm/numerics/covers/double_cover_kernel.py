"""The dynamic programme for the double-cover average of one matrix.

For row and column sets I, J of equal size, P(I, J) sums Π θ^G over integer matrices G whose rows
and columns each sum to 2, and D(I, J) sums Π |θ|^2G over the 0/1 ones. Each G is a union of
doubled edges and cycles. The one through t, the last row of I, is grown from t a row at a time:

    open(I, J, j)  paths from t that end in column j, with P or D of the rest
    step(I, J, i)  those paths continued to a row i outside I

Vector lanes hold neighbouring sets J. Every value is a triple (Re P, Im P, D), stored as three
vectors in a row. Only `step` is kept between layers, and only for one t at a time.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arrays import Floats, Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    fma,
    gather,
    keep_rolled,
    load,
    splat,
    store,
)

TRIPLE = 3 * WIDTH
Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]


class Plan(NamedTuple):
    """Index tables for one n. A group is WIDTH sets J of one size, and a slot a (group, column)."""

    binomial: Indices  # [t, k]
    masks: Indices  # all subsets by size and rank
    rank: Indices  # by mask
    first_mask: Indices  # by size
    first_group: Indices  # by size
    first_sum: Indices  # by size: where the layer's (P, D) start
    first_slot: (
        Indices  # [0 or 1, group]: slots of columns outside, or inside, any set of the group
    )
    columns: Indices  # [0 or 1, slot]: offsets within a row of the matrix
    sources: NDArray[np.uint32]  # [inside slot, lane]: the offset of (J - j, j) among outside slots


@inlined
def _load(array: Floats, at: int) -> Triple:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@inlined
def _store(array: Floats, at: int, value: Triple) -> None:
    store(array, at, value[0])
    store(array, at + WIDTH, value[1])
    store(array, at + 2 * WIDTH, value[2])


@inlined
def _entry(matrix: Floats, at: int) -> Triple:
    return broadcast(matrix, at), broadcast(matrix, at + 1), broadcast(matrix, at + 2)


@inlined
def _product(a: Triple, b: Triple) -> Triple:
    return fma(a[0], b[0], -(a[1] * b[1])), fma(a[0], b[1], a[1] * b[0]), a[2] * b[2]


@inlined
def _add_product(total: Triple, a: Triple, b: Triple) -> Triple:
    re = fma(a[0], b[0], fma(-a[1], b[1], total[0]))
    return re, fma(a[0], b[1], fma(a[1], b[0], total[1])), fma(a[2], b[2], total[2])


@inlined
def _finish(paths: Floats, slot: int, anchor: Triple, smaller: Triple, long: Triple) -> None:
    half, edge = splat(0.5), _product(anchor, smaller)
    _store(paths, 2 * slot * TRIPLE, (edge[0] + long[0], edge[1] + long[1], edge[2] + long[2]))
    # A cycle is met in both directions, and D has no doubled edges.
    closing = fma(half, long[0], edge[0]), fma(half, long[1], edge[1]), half * long[2]
    _store(paths, (2 * slot + 1) * TRIPLE, _product(anchor, closing))


@subroutine
def _enter_columns(
    plan: Plan,
    matrix: Floats,
    t: int,
    k: int,
    rows: Indices,
    rest: Floats,
    steps: Floats,
    paths: Floats,
) -> None:
    """For each J - j and j: `open`, and beside it what closing the path adds to P and D."""
    n, zero = matrix.shape[0], splat(0.0)
    first = plan.first_group[k - 1]
    for group in range(plan.first_group[k] - first):
        smaller = _load(rest, group * TRIPLE)
        start, stop = plan.first_slot[0, first + group], plan.first_slot[0, first + group + 1]
        # Two columns at a time share their loads. An odd one out is done twice.
        for slot in range(start, stop, 2):
            other = min(slot + 1, stop - 1)
            j, j2 = plan.columns[0, np.uint64(slot)], plan.columns[0, np.uint64(other)]
            long = long2 = zero, zero, zero
            for m in range(k - 1):
                keep_rolled()
                row, step = rows[np.uint64(m)], _load(steps, (group * (k - 1) + m) * TRIPLE)
                long = _add_product(long, _entry(matrix, row + j), step)
                long2 = _add_product(long2, _entry(matrix, row + j2), step)
            origin = plan.first_slot[0, first]
            _finish(paths, slot - origin, _entry(matrix, 3 * n * t + j), smaller, long)
            _finish(paths, other - origin, _entry(matrix, 3 * n * t + j2), smaller, long2)


@inlined
def _gathered(paths: Floats, sources: NDArray[np.uint32], slot: int, offset: int) -> Triple:
    row = sources[np.uint64(slot)]
    return (
        gather(paths, row, offset),
        gather(paths, row, offset + WIDTH),
        gather(paths, row, offset + 2 * WIDTH),
    )


@subroutine
def _leave_columns(
    plan: Plan,
    matrix: Floats,
    k: int,
    outside: int,
    rows: Indices,
    targets: Indices,
    paths: Floats,
    opened: Floats,
    sums: Floats,
    steps: Floats,
) -> None:
    """For each J: P and D, and `step` to each of the first `outside` of `rows`."""
    zero, first = splat(0.0), plan.first_group[k]
    for group in range(plan.first_group[k + 1] - first):
        start, stop = plan.first_slot[1, first + group], plan.first_slot[1, first + group + 1]
        total = zero, zero, zero
        for slot in range(start, stop):
            _store(opened, (slot - start) * TRIPLE, _gathered(paths, plan.sources, slot, 0))
            closed = _gathered(paths, plan.sources, slot, TRIPLE)
            total = total[0] + closed[0], total[1] + closed[1], total[2] + closed[2]
        _store(sums, group * TRIPLE, total)
        for m in range(0, outside, 2):
            other = min(m + 1, outside - 1)
            row, row2 = rows[np.uint64(m)], rows[np.uint64(other)]
            total = total2 = zero, zero, zero
            for slot in range(start, stop):
                keep_rolled()
                j, path = plan.columns[1, np.uint64(slot)], _load(opened, (slot - start) * TRIPLE)
                total = _add_product(total, _entry(matrix, row + j), path)
                total2 = _add_product(total2, _entry(matrix, row2 + j), path)
            _store(steps, targets[np.uint64(m)] + group * k * TRIPLE, total)
            _store(steps, targets[np.uint64(other)] + group * k * TRIPLE, total2)


@inlined
def _position(plan: Plan, k: int, row_rank: int, column_rank: int) -> int:
    """Where Re P of the given pair of sets lies."""
    groups = plan.first_group[k + 1] - plan.first_group[k]
    group = row_rank * groups + column_rank // WIDTH
    return plan.first_sum[k] + group * TRIPLE + column_rank % WIDTH


@subroutine
def _contract(plan: Plan, n: int, sums: Floats) -> float:
    """Σ D(I, J) |P(I', J')|². Complements come in reverse order."""
    total = 0.0
    for k in range(n + 1):
        last = plan.binomial[n, k] - 1
        for i in range(last + 1):
            row = 0.0
            d_row, p_row = _position(plan, k, i, 0), _position(plan, n - k, last - i, 0)
            for j in range(last + 1):
                d = np.uint64(d_row + j // WIDTH * TRIPLE + j % WIDTH + 2 * WIDTH)
                p = np.uint64(p_row + (last - j) // WIDTH * TRIPLE + (last - j) % WIDTH)
                re, im = sums[p], sums[p + np.uint64(WIDTH)]
                row += sums[d] * (re * re + im * im)
            total += row
    return total


@kernel
def run_layers(
    plan: Plan,
    matrices: Floats,
    layers: Indices,
    sums: Floats,
    steps: Floats,
    paths: Floats,
    opened: Floats,
    scratch: Indices,
    out: Floats,
) -> None:
    """Work through `layers`, a list of (t, |I|). The last of all writes (Z_B,2², |P|²) to `out`.

    `matrices` is (count, n, n, 3). `sums` starts with P = D = 1 for the empty sets.
    """
    n = matrices.shape[1]
    inside, outside, targets = scratch[0], scratch[1], scratch[2]
    for b in range(matrices.shape[0]):
        for layer in range(layers.shape[0]):
            t, k = layers[layer, 0], layers[layer, 1]
            smaller = plan.first_group[k] - plan.first_group[k - 1]
            groups = plan.first_group[k + 1] - plan.first_group[k]
            for index in range(plan.binomial[t, k - 1]):
                mask = plan.masks[plan.first_mask[k - 1] + index]  # I - t
                members = 0
                for i in range(t):
                    if mask >> i & 1:
                        inside[members] = 3 * n * i
                        members += 1
                    else:
                        outside[i - members] = 3 * n * i
                        targets[i - members] = (
                            plan.rank[mask | 1 << i] * groups * k + members
                        ) * TRIPLE
                rest = sums[_position(plan, k - 1, index, 0) :]
                arrived = steps[k % 2][index * smaller * (k - 1) * TRIPLE :]
                _enter_columns(plan, matrices[b], t, k, inside, rest, arrived, paths)
                here = sums[_position(plan, k, plan.binomial[t, k] + index, 0) :]
                leaving = steps[1 - k % 2]
                _leave_columns(
                    plan,
                    matrices[b],
                    k,
                    t - members,
                    outside,
                    targets,
                    paths,
                    opened,
                    here,
                    leaving,
                )
            if k == n:
                whole = plan.first_sum[n]
                out[b, 0] = _contract(plan, n, sums)
                out[b, 1] = sums[whole] * sums[whole] + sums[whole + WIDTH] * sums[whole + WIDTH]
