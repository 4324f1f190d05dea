"""The dynamic programme for the double-cover average of one matrix.

For row and column sets I, J of equal size, P(I, J) sums Π θ^G over integer matrices G whose rows
and columns each sum to 2, and D(I, J) sums Π |θ|^2G over the 0/1 ones. Each G is a union of
doubled edges and cycles. The one through t, the last row of I, is grown from t a row at a time:

    long(I, J, j) = Σ_{i ∈ I-t} θ[i, j] step(I - i, J - j, i)
    open(I, J, j) = θ[t, j] P(I - t, J - j) + long(I, J, j)         paths from t to column j
    step(I, J, i) = Σ_{j ∈ J} θ[i, j] open(I, J, j)                 continued to a row i outside I
    P(I, J)       = Σ_{j ∈ J} θ[t, j] (θ[t, j] P(I - t, J - j) + long(I, J, j) / 2)

D is the same with |θ|² for θ, and without the doubled edge in the last line. Only `step` is kept
between layers, and only for one t at a time.

Each vector lane holds a set J of its own, and lanes that lack a column add exact zeros for it, so
the width changes no bit. `double_cover_plan` describes the layout.
"""

from typing import TypeAlias

import numpy as np

from betheperm.numerics.covers.double_cover_plan import (
    CLOSED,
    IM_P,
    OPEN,
    PATH,
    RE_P,
    TRIPLE,
    D,
    Plan,
    Workspace,
)
from betheperm.numerics.runtime.arrays import Floats, Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lane_arrays import (
    LaneArray,
    constant,
    gather,
    read,
    width_of,
    write,
)
from betheperm.numerics.runtime.lanes import Lanes, fma, keep_rolled

Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]


@inlined
def _read(array: LaneArray, at: int) -> Triple:
    return read(array, at + RE_P), read(array, at + IM_P), read(array, at + D)


@inlined
def _write(array: LaneArray, at: int, value: Triple) -> None:
    write(array, at + RE_P, value[RE_P])
    write(array, at + IM_P, value[IM_P])
    write(array, at + D, value[D])


@inlined
def _gather(plan: Plan, paths: LaneArray, pair: int, at: int) -> Triple:
    sources = plan.sources[np.uint64(pair)]  # unsigned, to spare the test for a negative index
    re = gather(paths, at + RE_P, sources)
    im = gather(paths, at + IM_P, sources)
    return re, im, gather(paths, at + D, sources)


@inlined
def _entry(like: LaneArray, matrix: Floats, at: int) -> Triple:
    """One entry's (Re θ, Im θ, |θ|²), in every lane."""
    re = constant(like, matrix[np.uint64(at + RE_P)])
    im = constant(like, matrix[np.uint64(at + IM_P)])
    return re, im, constant(like, matrix[np.uint64(at + D)])


@inlined
def _zero(like: LaneArray) -> Triple:
    return constant(like, 0.0), constant(like, 0.0), constant(like, 0.0)


@inlined
def _sum(a: Triple, b: Triple) -> Triple:
    return a[RE_P] + b[RE_P], a[IM_P] + b[IM_P], a[D] + b[D]


@inlined
def _product(a: Triple, b: Triple) -> Triple:
    re = fma(a[RE_P], b[RE_P], -(a[IM_P] * b[IM_P]))
    im = fma(a[RE_P], b[IM_P], a[IM_P] * b[RE_P])
    return re, im, a[D] * b[D]


@inlined
def _add_product(total: Triple, a: Triple, b: Triple) -> Triple:
    re = fma(a[RE_P], b[RE_P], fma(-a[IM_P], b[IM_P], total[RE_P]))
    im = fma(a[RE_P], b[IM_P], fma(a[IM_P], b[RE_P], total[IM_P]))
    return re, im, fma(a[D], b[D], total[D])


@inlined
def _write_path(paths: LaneArray, pair: int, anchor: Triple, smaller: Triple, long: Triple) -> None:
    """`anchor` is θ[t, j], and `smaller` is P and D of (I - t, J - j)."""
    edge = _product(anchor, smaller)
    _write(paths, pair * PATH + OPEN, _sum(edge, long))
    # A cycle is met in both directions, and D has no doubled edges.
    half = constant(paths, 0.5)
    closing_re = fma(half, long[RE_P], edge[RE_P])
    closing_im = fma(half, long[IM_P], edge[IM_P])
    _write(paths, pair * PATH + CLOSED, _product(anchor, (closing_re, closing_im, half * long[D])))


@inlined
def _group_count(plan: Plan, size: int) -> int:
    return plan.first_group[size + 1] - plan.first_group[size]


@inlined
def _first_slot(plan: Plan, size: int, row_rank: int) -> int:
    """Where in `sums` the values of one row set start."""
    return plan.first_sum[size] + row_rank * _group_count(plan, size) * TRIPLE


@inlined
def _enter_columns(
    plan: Plan, work: Workspace, matrix: Floats, anchor_row: int, k: int, rank: int
) -> None:
    """Write `paths`, for each J - j and j. |I| is k, and I - t has this rank."""
    paths, arrived, pairs = work.paths, work.steps[k % 2], plan.entering
    groups = _group_count(plan, k - 1)
    first_group = plan.first_group[k - 1]
    first_pair = pairs.first[first_group]
    first_sum = _first_slot(plan, k - 1, rank)
    for group in range(groups):
        smaller = _read(work.sums, first_sum + group * TRIPLE)
        first_step = (rank * groups + group) * (k - 1) * TRIPLE
        start = pairs.first[np.uint64(first_group + group)]
        stop = pairs.first[np.uint64(first_group + group + 1)]
        # Two columns at a time share their loads. An odd one out is done twice.
        for pair in range(start, stop, 2):
            twin = min(pair + 1, stop - 1)
            column = pairs.columns[np.uint64(pair)]
            twin_column = pairs.columns[np.uint64(twin)]
            long = twin_long = _zero(paths)
            for member in range(k - 1):
                keep_rolled()
                row = work.rows_inside[np.uint64(member)]
                step = _read(arrived, first_step + member * TRIPLE)
                long = _add_product(long, _entry(paths, matrix, row + column), step)
                twin_long = _add_product(twin_long, _entry(paths, matrix, row + twin_column), step)
            anchor = _entry(paths, matrix, anchor_row + column)
            _write_path(paths, pair - first_pair, anchor, smaller, long)
            anchor = _entry(paths, matrix, anchor_row + twin_column)
            _write_path(paths, twin - first_pair, anchor, smaller, twin_long)


@inlined
def _leave_columns(
    plan: Plan, work: Workspace, matrix: Floats, outside: int, k: int, rank: int
) -> None:
    """Write P and D for each J, and `step` to the `outside` rows. I has size k and this rank."""
    paths, departing, pairs = work.paths, work.steps[(k + 1) % 2], plan.leaving
    first_group = plan.first_group[k]
    first_sum = _first_slot(plan, k, rank)
    for group in range(_group_count(plan, k)):
        start = pairs.first[np.uint64(first_group + group)]
        stop = pairs.first[np.uint64(first_group + group + 1)]
        closed = _zero(paths)
        for pair in range(start, stop):
            _write(work.opened, (pair - start) * TRIPLE, _gather(plan, paths, pair, OPEN))
            closed = _sum(closed, _gather(plan, paths, pair, CLOSED))
        _write(work.sums, first_sum + group * TRIPLE, closed)
        # Two rows at a time, likewise.
        for number in range(0, outside, 2):
            twin = min(number + 1, outside - 1)
            row = work.rows_outside[np.uint64(number)]
            twin_row = work.rows_outside[np.uint64(twin)]
            step = twin_step = _zero(paths)
            for pair in range(start, stop):
                keep_rolled()
                column = pairs.columns[np.uint64(pair)]
                path = _read(work.opened, (pair - start) * TRIPLE)
                step = _add_product(step, _entry(paths, matrix, row + column), path)
                twin_step = _add_product(twin_step, _entry(paths, matrix, twin_row + column), path)
            _write(departing, work.targets[np.uint64(number)] + group * k * TRIPLE, step)
            _write(departing, work.targets[np.uint64(twin)] + group * k * TRIPLE, twin_step)


@inlined
def _run_layer(plan: Plan, work: Workspace, matrix: Floats, n: int, t: int, k: int) -> None:
    """All row sets I of size k whose last row is t."""
    row_length = n * TRIPLE
    steps_per_set = _group_count(plan, k) * k
    for rank in range(plan.binomial[t, k - 1]):
        earlier = plan.masks[plan.first_mask[k - 1] + rank]  # I - t
        inside = outside = 0
        for i in range(t):
            if earlier >> i & 1:
                work.rows_inside[inside] = i * row_length
                inside += 1
            else:
                work.rows_outside[outside] = i * row_length
                with_row = plan.rank[earlier | 1 << i]
                work.targets[outside] = (with_row * steps_per_set + inside) * TRIPLE
                outside += 1
        _enter_columns(plan, work, matrix, t * row_length, k, rank)
        _leave_columns(plan, work, matrix, outside, k, plan.binomial[t, k] + rank)


@inlined
def _value(sums: LaneArray, first_slot: int, column_rank: int, part: int) -> float:
    """One part of the triple for one column set."""
    rank, width = np.uint64(column_rank), np.uint64(width_of(sums))
    slot = np.uint64(first_slot + part) + rank // width * np.uint64(TRIPLE)
    return sums[slot]["lanes"][rank % width]


@inlined
def _squared_p(sums: LaneArray, first_slot: int, column_rank: int) -> float:
    re = _value(sums, first_slot, column_rank, RE_P)
    im = _value(sums, first_slot, column_rank, IM_P)
    return re * re + im * im


@subroutine
def _contract(plan: Plan, sums: LaneArray, n: int) -> float:
    """Z_B,2² = Σ D(I, J) |P(I', J')|². Complements come in reverse order."""
    total = 0.0
    for k in range(n + 1):
        last = plan.binomial[n, k] - 1
        for i in range(last + 1):
            own = _first_slot(plan, k, i)
            complement = _first_slot(plan, n - k, last - i)
            row_total = 0.0
            for j in range(last + 1):
                row_total += _value(sums, own, j, D) * _squared_p(sums, complement, last - j)
            total += row_total
    return total


@kernel
def run_layers(
    plan: Plan, work: Workspace, matrices: Floats, n: int, layers: Indices, squares: Floats
) -> None:
    """Work through some layers. A single matrix may take its layers in several calls.

    matrices : (count, n² TRIPLE), read. (Re θ, Im θ, |θ|²) of each entry, row by row.
    layers : (layers, 2), read. Pairs (t, |I|), by t and then by size.
    squares : (count, 2), written by the last layer of all. Z_B,2² and |P|² of the whole matrix.
    """
    for b in range(len(matrices)):
        for layer in range(len(layers)):
            t, k = layers[layer, 0], layers[layer, 1]
            _run_layer(plan, work, matrices[b], n, t, k)
            if k == n:
                squares[b, 0] = _contract(plan, work.sums, n)
                squares[b, 1] = _squared_p(work.sums, _first_slot(plan, n, 0), 0)
