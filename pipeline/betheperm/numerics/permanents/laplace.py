"""Small permanents by Laplace expansion over column subsets, one matrix per vector lane.

This costs as much as Glynn's formula, and its rounding error is relative to perm |A| whatever
the scaling, so it needs no balancing.
"""

import math
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.matrices.inputs import frozen
from betheperm.numerics.matrices.subsets import subsets
from betheperm.numerics.runtime.arrays import Floats, Indices, Stack
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    fma,
    gather,
    keep_rolled,
    lane,
    load,
    splat,
    store,
)
from betheperm.numerics.runtime.threads import batches, ordered_map

MAX_SIZE = 12
_PAIR = 2 * WIDTH  # the real parts of all lanes, then the imaginary parts
# Rounding errors are about 1e-16 perm |A|, so above this share of it the result has 9 digits.
_LEAST_SHARE = 1e-6
# No product of MAX_SIZE numbers in this range leaves that of doubles.
_SMALL, _LARGE = 1e-24, 1e24
# The four products of real and imaginary parts, summed apart so that none waits for another.
_Sums: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@cache
def _plan(n: int) -> tuple[NDArray[np.uint16], Indices]:
    """Buffer offsets of (entry, minor) for every term in order, and each layer's subset count.

    Subsets go two at a time, to keep the arithmetic units busy; an odd one out is done twice.
    """
    table, layers = subsets(n), []
    for size in range(1, n + 1):
        terms = np.stack([(size - 1) * n + table.members(size), table.without_members(size)], -1)
        even = np.concatenate([terms, terms[: len(terms) % 2]])
        layers.append(even.reshape(-1, 2, size, 2).swapaxes(1, 2))
    offsets = _PAIR * np.concatenate([layer.ravel() for layer in layers])
    return offsets.astype(np.uint16), np.array([2 * len(layer) for layer in layers])


@inlined
def _add_term(
    sums: _Sums, entries: Floats, entry: int, minors: Floats, minor: int, both: bool
) -> _Sums:
    ar, mr = load(entries, entry), load(minors, minor)
    rr, ii, ri, ir = fma(ar, mr, sums[0]), sums[1], sums[2], sums[3]
    if both:
        ai, mi = load(entries, entry + WIDTH), load(minors, minor + WIDTH)
        ii, ri, ir = fma(ai, mi, ii), fma(ar, mi, ri), fma(ai, mr, ir)
    return rr, ii, ri, ir


@inlined
def _layer(
    offsets: NDArray[np.uint16],
    term: np.uint64,
    count: int,
    size: int,
    entries: Floats,
    minors: Floats,
    larger: Floats,
    both: bool,
) -> np.uint64:
    """The `count` minors of one size from those of the size below. Returns the next term."""
    zero = splat(0.0)
    for at in range(0, count * _PAIR, 2 * _PAIR):
        one = two = zero, zero, zero, zero
        for _ in range(size):
            keep_rolled()
            entry, minor = offsets[term], offsets[term + np.uint64(1)]
            one = _add_term(one, entries, entry, minors, minor, both)
            entry, minor = offsets[term + np.uint64(2)], offsets[term + np.uint64(3)]
            two = _add_term(two, entries, entry, minors, minor, both)
            term += np.uint64(4)
        store(larger, at, one[0] - one[1])
        store(larger, at + WIDTH, one[2] + one[3])
        store(larger, at + _PAIR, two[0] - two[1])
        store(larger, at + _PAIR + WIDTH, two[2] + two[3])
    return term


@kernel
def _expand(
    parts: Floats,
    offsets: NDArray[np.uint16],
    counts: Indices,
    starts: NDArray[np.uint32],
    entries: Floats,
    minors: Floats,
    larger: Floats,
    values: Floats,
    norms: Floats,
) -> None:
    """Fill in permanents and products of row norms (NaN if out of the safe range).

    `parts` is (matrices, n * n, 1 or 2): real entries, or real and imaginary parts.
    """
    count, n, is_complex = parts.shape[0], counts.size, parts.shape[2] == 2
    zero = splat(0.0)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        group = parts[first:]
        for slot in range(WIDTH):  # spare lanes repeat the last matrix
            starts[slot] = min(slot, used - 1) * n * n * parts.shape[2]
        for entry in range(n * n):
            store(entries, entry * _PAIR, gather(group, starts, entry * parts.shape[2]))
            if is_complex:
                store(entries, entry * _PAIR + WIDTH, gather(group, starts, 2 * entry + 1))
        for slot in range(used):
            norms[first + slot] = 1.0
        store(minors, 0, splat(1.0))
        store(minors, WIDTH, zero)
        term = np.uint64(0)
        for row in range(n):
            square = zero
            for at in range(row * n * _PAIR, (row + 1) * n * _PAIR, _PAIR):
                re, im = load(entries, at), load(entries, at + WIDTH)
                square += fma(re, re, im * im)
            for slot in range(used):
                norm = math.sqrt(lane(square, slot))
                norms[first + slot] *= norm if _SMALL < norm < _LARGE else np.nan
            # With a constant last argument, each call compiles to a loop without that test.
            if is_complex:
                term = _layer(offsets, term, counts[row], row + 1, entries, minors, larger, True)
            else:
                term = _layer(offsets, term, counts[row], row + 1, entries, minors, larger, False)
            minors, larger = larger, minors
        for slot in range(used):
            values[first + slot, 0] = minors[slot]
            values[first + slot, 1] = minors[WIDTH + slot]


def _expansions(stack: Stack, threads: int) -> tuple[NDArray[np.complex128], Floats]:
    count, n = stack.shape[:2]
    offsets, counts = _plan(n)
    parts = frozen(stack).reshape(count, n * n, 1).view(float)
    values, norms = np.empty((count, 2)), np.empty(count)

    def run(batch: slice) -> None:
        buffers = (aligned_zeros(size * _PAIR) for size in (n * n, counts.max(), counts.max()))
        entries, minors, larger = buffers
        work = np.empty(WIDTH, np.uint32), entries, minors, larger
        _expand(parts[batch], offsets, counts, *work, values[batch], norms[batch])

    # Tasks of about a millisecond for each thread, or a few on a large stack.
    size = np.clip(count / (4 * threads), 2**22 / len(offsets), 2**25 / len(offsets))
    ordered_map(run, batches(count, size), threads)
    return values.view(complex)[:, 0], norms


def laplace_permanents(
    stack: Stack, threads: int, *, balanced: bool
) -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """Permanents for 1 <= n <= MAX_SIZE, and which of them are known to be accurate."""
    n = stack.shape[1]
    values, norms = _expansions(stack, threads)
    with np.errstate(all="ignore"):
        # Carlen, Lieb and Loss: perm |A| <= n! / n^(n/2) times the product of the row norms.
        accurate = np.abs(values) >= _LEAST_SHARE * math.factorial(n) / n ** (n / 2) * norms
        if accurate.all():
            return values, accurate
        doubtful = stack[~accurate]
        moduli = np.abs(doubtful)
        ceiling = _expansions(moduli, threads)[0].real
        in_range = ((moduli == 0) | ((moduli > _SMALL) & (moduli < _LARGE))).all(axis=(1, 2))
        unrounded = (doubtful == doubtful.round()).all(axis=(1, 2)) & (ceiling < 2.0**52)
        large_enough = np.abs(values[~accurate]) >= _LEAST_SHARE * ceiling
    # Balancing rules out harmful underflow, but may have flushed tiny entries to whole zeros.
    accurate[~accurate] = large_enough if balanced else in_range & (large_enough | unrounded)
    return values, accurate
