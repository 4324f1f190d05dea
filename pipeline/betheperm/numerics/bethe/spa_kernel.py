"""The sum-product iteration, with one matrix per vector lane.

A message is a 2 × 2 Hermitian matrix scaled to have (0, 0) entry 1, kept as its (1, 0) entry a and
its determinant δ. Given S = Σ a and Δ = Σ δ over its other edges and N = Δ + |S|², a node sends

    a = θ conj(S) / N        δ = |θ|² Δ / N² + ε / N
"""

import math
from typing import NamedTuple

import numpy as np

from betheperm.numerics.runtime.arrays import Floats, Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lanes import WIDTH, Lanes, fma, load, maximum, splat, store

# An edge's record holds four triples of vectors: (Re θ, Im θ, ε), the messages (Re a, Im a, δ)
# into its row and into its column, and its belief (Re β10, Im β10, β11) as its row sees it.
WEIGHT, TO_ROW, TO_COLUMN, ROW_VIEW, RECORD = (3 * WIDTH * k for k in range(5))
# Columns of the results.
LOG_Z, SQUARES, SAMPLES, ITERATIONS, RESIDUAL, DETERMINANT, OFF_DIAGONAL, COLUMNS = range(8)
# Messages run off to 0 and ∞ at a vertex. Added to every Δ, this keeps them and their squares
# finite, as if a node could stay unmatched with this weight.
_FLOOR = 1e-120


class Schedule(NamedTuple):
    damping: float
    mixing: float  # 1 to damp message matrices; 0 to damp a alone, as on a single-edge graph
    tolerance: float
    max_iterations: int
    first_sample: int  # an unconverged run's ln Z is sampled from this iteration on,
    sample_every: int  # this many iterations apart


@inlined
def _update_side(
    edges: Floats, n: int, rows: bool, keep: Lanes, mixing: Lanes, after: Floats
) -> Lanes:
    """Update the messages out of all rows, or all columns. The columns return the residual."""
    source, target = (TO_ROW, TO_COLUMN) if rows else (TO_COLUMN, TO_ROW)
    between, along = (n * RECORD, RECORD) if rows else (RECORD, n * RECORD)
    zero, one, floor = splat(0.0), splat(1.0), splat(_FLOOR)
    take = one - keep
    mixed = mixing * keep * take
    residual = zero
    for node in range(n):
        # Prefix and suffix sums: "total minus own" would cancel where one edge dominates.
        re, im, det = zero, zero, floor
        for k in range(n - 1, -1, -1):
            at = node * between + k * along + source
            store(after, 3 * WIDTH * k, re)
            store(after, 3 * WIDTH * k + WIDTH, im)
            store(after, 3 * WIDTH * k + 2 * WIDTH, det)
            re, im = re + load(edges, at), im + load(edges, at + WIDTH)
            det += load(edges, at + 2 * WIDTH)
        per_z = one / fma(re, re, fma(im, im, det))
        re = im = det = zero
        for k in range(n):
            at = node * between + k * along
            sr, si = re + load(after, 3 * WIDTH * k), im + load(after, 3 * WIDTH * k + WIDTH)
            others = det + load(after, 3 * WIDTH * k + 2 * WIDTH)
            per_n = one / fma(sr, sr, fma(si, si, others))

            ar, ai = load(edges, at + source), load(edges, at + source + WIDTH)
            own = load(edges, at + source + 2 * WIDTH)
            re, im, det = re + ar, im + ai, det + own
            b0, b1 = fma(ar, sr, ai * si) * per_z, fma(ai, sr, -(ar * si)) * per_z
            b2 = fma(ar, ar, fma(ai, ai, own)) * per_z
            if rows:
                store(edges, at + ROW_VIEW, b0)
                store(edges, at + ROW_VIEW + WIDTH, b1)
                store(edges, at + ROW_VIEW + 2 * WIDTH, b2)
            else:
                b0, b1 = b0 - load(edges, at + ROW_VIEW), b1 - load(edges, at + ROW_VIEW + WIDTH)
                b2 -= load(edges, at + ROW_VIEW + 2 * WIDTH)
                residual = maximum(residual, maximum(fma(b0, b0, b1 * b1), b2 * b2))

            tr, ti = load(edges, at + WEIGHT), load(edges, at + WEIGHT + WIDTH)
            old_r, old_i = load(edges, at + target), load(edges, at + target + WIDTH)
            new_r, new_i = fma(tr, sr, ti * si) * per_n, fma(ti, sr, -(tr * si)) * per_n
            epsilon = load(edges, at + WEIGHT + 2 * WIDTH)
            new = fma(fma(tr, tr, ti * ti) * others, per_n, epsilon) * per_n
            store(edges, at + target, fma(keep, old_r, take * new_r))
            store(edges, at + target + WIDTH, fma(keep, old_i, take * new_i))
            dr, di = new_r - old_r, new_i - old_i
            kept = fma(keep, load(edges, at + target + 2 * WIDTH), take * new)
            store(edges, at + target + 2 * WIDTH, fma(mixed, fma(dr, dr, di * di), kept))
    return residual


@inlined
def _triple(edges: Floats, at: int) -> tuple[float, float, float]:
    return edges[np.uint64(at)], edges[np.uint64(at + WIDTH)], edges[np.uint64(at + 2 * WIDTH)]


@subroutine
def _evaluate(edges: Floats, n: int, slot: int, sums: Floats, result: Floats) -> float:
    """One lane's ln Z_SPA = Σ ln z_row + Σ ln z_column - Σ ln z_edge, and its phase's two tests.

    The columns get undamped messages from the rows, which cancels the messages' free scale.
    """
    log_z, product = 0.0, 1.0
    result[DETERMINANT] = result[OFF_DIAGONAL] = 0.0
    for j in range(n):
        sums[j, 3] = sums[j, 4] = sums[j, 5] = 0.0
    for i in range(n):
        re, im, det = 0.0, 0.0, _FLOOR
        for j in range(n - 1, -1, -1):
            sums[j, 0], sums[j, 1], sums[j, 2] = re, im, det
            ar, ai, own = _triple(edges, (i * n + j) * RECORD + TO_ROW + slot)
            re, im, det = re + ar, im + ai, det + own
        z = det + re * re + im * im
        log_z += math.log(z)
        re = im = det = 0.0
        for j in range(n):
            sr, si, others = re + sums[j, 0], im + sums[j, 1], det + sums[j, 2]
            ar, ai, own = _triple(edges, (i * n + j) * RECORD + TO_ROW + slot)
            tr, ti, epsilon = _triple(edges, (i * n + j) * RECORD + WEIGHT + slot)
            re, im, det = re + ar, im + ai, det + own
            a2, s2 = ar * ar + ai * ai, sr * sr + si * si
            norm = others + s2
            product *= norm / z  # 1 / z_edge
            if not 1e-30 < product < 1e30:
                log_z, product = log_z + math.log(product), 1.0
            sums[j, 3] += (tr * sr + ti * si) / norm
            sums[j, 4] += (ti * sr - tr * si) / norm
            sums[j, 5] += ((tr * tr + ti * ti) * others / norm + epsilon) / norm
            determinant = others / z * ((own + a2) / z) + own / z * (s2 / z)
            result[DETERMINANT] = max(result[DETERMINANT], determinant)
            result[OFF_DIAGONAL] = max(result[OFF_DIAGONAL], a2 / z * (s2 / z))
    for j in range(n):
        z = sums[j, 5] + sums[j, 3] * sums[j, 3] + sums[j, 4] * sums[j, 4]
        log_z += math.log(_FLOOR + z)
    result[OFF_DIAGONAL] = math.sqrt(result[OFF_DIAGONAL])
    return log_z + math.log(product)


@subroutine
def _record(edges: Floats, n: int, slot: int, sums: Floats, result: Floats, tail: bool) -> None:
    log_z = _evaluate(edges, n, slot, sums, result)
    if tail:  # Welford's running mean and sum of squares
        result[SAMPLES] += 1
        step = log_z - result[LOG_Z]
        result[LOG_Z] += step / result[SAMPLES]
        result[SQUARES] += step * (log_z - result[LOG_Z])
    else:
        result[LOG_Z], result[SQUARES], result[SAMPLES] = log_z, 0.0, 1.0


@kernel
def iterate(
    weights: Floats,
    starts: Floats,
    schedule: Schedule,
    budget: int,
    edges: Floats,
    after: Floats,
    sums: Floats,
    lanes: Floats,
    owners: Indices,
    results: Floats,
    messages: Floats,
) -> bool:
    """Run up to `budget` iterations, refilling each lane as its matrix finishes. True when done.

    `weights` and `starts` are (count, n * n, 3). `owners` holds each lane's matrix, or -1, and
    then the next matrix to start. Final `messages` (count, n * n, 6) are kept unless it is empty.
    """
    count, n = weights.shape[0], sums.shape[0]
    for _ in range(budget):
        busy = False
        for slot in range(WIDTH):
            lanes[slot] = schedule.damping
            if owners[slot] < 0 and owners[WIDTH] < count:
                b = owners[slot] = owners[WIDTH]
                owners[WIDTH] += 1
                lanes[slot] = 0.0  # there are no old messages into the columns yet
                for edge in range(n * n):
                    for part in range(3):
                        at = np.uint64(edge * RECORD + part * WIDTH + slot)
                        edges[at] = weights[b, edge, part]
                        edges[at + np.uint64(TO_ROW)] = starts[b, edge, part]
                        edges[at + np.uint64(TO_COLUMN)] = 0.0
            busy |= owners[slot] >= 0
        if not busy:
            return True
        mixing = splat(schedule.mixing)
        _update_side(edges, n, True, load(lanes, 0), mixing, after)
        residuals = _update_side(edges, n, False, splat(schedule.damping), mixing, after)
        store(lanes, 0, residuals)
        for slot in range(WIDTH):
            b = owners[slot]
            if b < 0:
                continue
            result = results[b]
            result[ITERATIONS] += 1
            result[RESIDUAL] = math.sqrt(lanes[slot])
            converged = result[RESIDUAL] <= schedule.tolerance
            left = schedule.max_iterations - int(result[ITERATIONS])
            sampled = result[ITERATIONS] >= schedule.first_sample
            if converged or (sampled and left % schedule.sample_every == 0):
                _record(edges, n, slot, sums, result, not converged)
            if converged or left == 0:
                owners[slot] = -1
                for edge in range(messages.shape[1]):
                    for part in range(6):
                        messages[b, edge, part] = edges[
                            edge * RECORD + TO_ROW + part * WIDTH + slot
                        ]
    return False
