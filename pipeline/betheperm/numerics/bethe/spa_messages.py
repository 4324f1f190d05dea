"""The SPA's update of the messages, for one matrix in each vector lane.

A message is a 2 × 2 Hermitian matrix scaled to have (0, 0) entry 1, kept as its (1, 0) entry a and
its determinant δ. Given S = Σ a and Δ = Σ δ over its other edges and N = Δ + |S|², a node sends

    a = θ conj(S) / N        δ = |θ|² Δ / N² + ε / N

which is Lemma 17 of the paper, with the edge's weight included. With z = Σ δ + |Σ a|² over all its
edges, the node's own view of the belief of an edge whose incoming message is (a, δ) is

    β00 = N / z        β10 = a conj(S) / z        β11 = (δ + |a|²) / z

The order of every operation here decides the last bits of published numbers.
"""

from typing import TypeAlias

from betheperm.numerics.runtime.jit import inlined
from betheperm.numerics.runtime.lane_arrays import LaneArray, constant, read, write
from betheperm.numerics.runtime.lanes import Lanes, fma, maximum

# Edge (i, j) has the RECORD slots from (i n + j) RECORD on. They hold four triples:
WEIGHT = 0  # (Re θ, Im θ, ε)
TO_ROW = 3  # (Re a, Im a, δ) of the message into row i
TO_COLUMN = 6  # the same into column j
ROW_VIEW = 9  # (Re β10, Im β10, β11) as row i sees them
RECORD = 12
Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]

# Messages run off to 0 and ∞ at a vertex. Added to every Δ, this keeps them and their squares
# finite, as if a node could stay unmatched with this weight.
FLOOR = 1e-120


@inlined
def _read(work: LaneArray, at: int) -> Triple:
    return read(work, at), read(work, at + 1), read(work, at + 2)


@inlined
def _write(work: LaneArray, at: int, triple: Triple) -> None:
    write(work, at, triple[0])
    write(work, at + 1, triple[1])
    write(work, at + 2, triple[2])


@inlined
def _add(x: Triple, y: Triple) -> Triple:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@inlined
def _no_messages(work: LaneArray, delta: float) -> Triple:
    return constant(work, 0.0), constant(work, 0.0), constant(work, delta)


@inlined
def _sum_suffixes(edges: LaneArray, first: int, stride: int, n: int, suffixes: LaneArray) -> Triple:
    """The sum of a node's n messages, at slots `first + k stride`. Writes those after each k.

    The other edges' sum is then a prefix plus a suffix. "Total minus own" would cancel where one
    edge dominates.
    """
    total = _no_messages(edges, FLOOR)
    for k in range(n - 1, -1, -1):
        _write(suffixes, 3 * k, total)
        total = _add(total, _read(edges, first + k * stride))
    return total


@inlined
def _norm(message: Triple) -> Lanes:
    """δ + |a|². For sums of messages this is N or z."""
    re, im, delta = message
    return fma(re, re, fma(im, im, delta))


@inlined
def _times_conjugate(x: Triple, y: Triple) -> tuple[Lanes, Lanes]:
    """x conj(y), of the complex numbers that the triples start with."""
    x_re, x_im, _ = x
    y_re, y_im, _ = y
    return fma(x_re, y_re, x_im * y_im), fma(x_im, y_re, -(x_re * y_im))


@inlined
def _belief(own: Triple, others: Triple, per_z: Lanes) -> Triple:
    re, im = _times_conjugate(own, others)
    return re * per_z, im * per_z, _norm(own) * per_z


@inlined
def _squared_gap(x: Triple, y: Triple) -> Lanes:
    """The larger of the squared gaps between two beliefs' β10 and between their β11."""
    gap_re, gap_im, gap_11 = x[0] - y[0], x[1] - y[1], x[2] - y[2]
    return maximum(fma(gap_re, gap_re, gap_im * gap_im), gap_11 * gap_11)


@inlined
def _outgoing(weight: Triple, others: Triple, per_norm: Lanes) -> Triple:
    theta_re, theta_im, epsilon = weight
    _, _, others_delta = others
    re, im = _times_conjugate(weight, others)
    squared_theta = fma(theta_re, theta_re, theta_im * theta_im)
    delta = fma(squared_theta * others_delta, per_norm, epsilon) * per_norm
    return re * per_norm, im * per_norm, delta


@inlined
def _damped(old: Triple, new: Triple, keep: Lanes, take: Lanes) -> Triple:
    """keep · old + take · new as matrices, whose determinant gains keep · take · |a' - a|²."""
    old_re, old_im, old_delta = old
    new_re, new_im, new_delta = new
    step_re, step_im = new_re - old_re, new_im - old_im
    squared_step = fma(step_re, step_re, step_im * step_im)
    mean_delta = fma(keep, old_delta, take * new_delta)
    return (
        fma(keep, old_re, take * new_re),
        fma(keep, old_im, take * new_im),
        fma(keep * take, squared_step, mean_delta),
    )


@inlined
def _update_side(edges: LaneArray, n: int, rows: bool, keep: Lanes, suffixes: LaneArray) -> Lanes:
    """Update the messages out of all rows, or out of all columns.

    The rows note their view of the beliefs. The columns return their largest squared gap from it.
    """
    incoming = TO_ROW if rows else TO_COLUMN
    outgoing = TO_COLUMN if rows else TO_ROW
    node_stride = n * RECORD if rows else RECORD
    edge_stride = RECORD if rows else n * RECORD
    one = constant(edges, 1.0)
    take = one - keep
    largest_gap = constant(edges, 0.0)
    for node in range(n):
        first = node * node_stride
        total = _sum_suffixes(edges, first + incoming, edge_stride, n, suffixes)
        per_z = one / _norm(total)
        prefix = _no_messages(edges, 0.0)
        for k in range(n):
            edge = first + k * edge_stride
            others = _add(prefix, _read(suffixes, 3 * k))
            per_norm = one / _norm(others)
            own = _read(edges, edge + incoming)
            prefix = _add(prefix, own)

            belief = _belief(own, others, per_z)
            if rows:
                _write(edges, edge + ROW_VIEW, belief)
            else:
                gap = _squared_gap(belief, _read(edges, edge + ROW_VIEW))
                largest_gap = maximum(largest_gap, gap)

            new = _outgoing(_read(edges, edge + WEIGHT), others, per_norm)
            old = _read(edges, edge + outgoing)
            _write(edges, edge + outgoing, _damped(old, new, keep, take))
    return largest_gap


@inlined
def flood(
    edges: LaneArray, n: int, row_damping: Lanes, column_damping: Lanes, suffixes: LaneArray
) -> Lanes:
    """One iteration: all rows, then all columns. Returns the square of the residual.

    edges : (n² RECORD,), read and written.
    suffixes : (3 n,), scratch.
    """
    _update_side(edges, n, True, row_damping, suffixes)
    return _update_side(edges, n, False, column_damping, suffixes)
