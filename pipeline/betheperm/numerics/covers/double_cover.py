"""The exact average over all double covers, in O(n² C(2n, n)) without listing them."""

import math
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.covers.double_cover_kernel import TRIPLE, Plan, run_layers
from betheperm.numerics.matrices.balance import balance
from betheperm.numerics.matrices.blocks import irreducible_blocks, largest_block
from betheperm.numerics.matrices.inputs import as_stack, shaped
from betheperm.numerics.matrices.subsets import subsets
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arguments import as_count
from betheperm.numerics.runtime.arrays import Floats, Indices, Stack
from betheperm.numerics.runtime.lanes import WIDTH, aligned_zeros
from betheperm.numerics.runtime.threads import batches, checkpoint, ordered_map, thread_count

_TASK_SECONDS = 0.004


def _starts(lengths: Any) -> Indices:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


@lru_cache(maxsize=16)
def _plan(n: int) -> Plan:
    table = subsets(n)
    outside: list[Any] = []
    inside: list[Any] = []
    sources = []
    slot_of = np.empty((0, n), int)
    for layer in table.masks:
        masks = np.pad(layer, (0, -len(layer) % WIDTH), "edge").reshape(-1, WIDTH)
        member = (masks[:, :, None] >> np.arange(n) & 1).astype(bool)
        outside.append(~member.all(axis=1))
        inside.append(member.any(axis=1))
        groups, columns = np.nonzero(inside[-1])
        present = member[groups, :, columns]
        smaller = table.rank[masks[groups] ^ (1 << columns[:, None])] * present
        source = slot_of[smaller // WIDTH, columns[:, None]] * 2 * TRIPLE + smaller % WIDTH
        sources.append(np.where(present, source, -1))
        slot_of = (np.cumsum(outside[-1]) - 1).reshape(-1, n)
    # Lanes whose set lacks the column read from a slot past all others, which stays zero.
    zero_slot = max(layer.sum() for layer in outside) * 2 * TRIPLE
    gathered = np.concatenate(sources)
    slots = np.concatenate(outside), np.concatenate(inside)
    columns = np.zeros((2, max(kind.sum() for kind in slots)), np.int64)
    for side, kind in enumerate(slots):
        columns[side, : kind.sum()] = 3 * np.nonzero(kind)[1]
    counts, group_counts = ([len(layer) for layer in layers] for layers in (table.masks, inside))
    return Plan(
        binomial=np.array([[math.comb(t, k) for k in range(n + 2)] for t in range(n + 1)]),
        masks=np.concatenate(table.masks),
        rank=table.rank,
        first_mask=_starts(counts),
        first_group=_starts(group_counts),
        first_sum=_starts(np.multiply(counts, group_counts) * TRIPLE),
        first_slot=np.stack([_starts(kind.sum(axis=1)) for kind in slots]),
        columns=columns,
        sources=np.where(gathered < 0, zero_slot, gathered).astype(np.uint32),
    )


def _buffers(n: int) -> tuple[Floats, Floats, Floats, Floats, Indices]:
    plan = _plan(n)
    sums = aligned_zeros(plan.first_sum[-1])
    sums[0] = sums[2 * WIDTH] = 1
    groups = np.diff(plan.first_group)
    steps = max(plan.binomial[n - 1, k] * k * groups[k] for k in range(n)) * TRIPLE
    outside_slots = np.diff(plan.first_slot[0, plan.first_group]).max()
    return (
        sums,
        aligned_zeros(2 * steps).reshape(2, steps),
        aligned_zeros((outside_slots + 1) * 2 * TRIPLE),
        aligned_zeros(n * TRIPLE),
        np.zeros((3, n), np.int64),
    )


def _block_averages(blocks: Stack, threads: int) -> Floats:
    """ln Z_B,2 and ln |perm_B,2|² of irreducible blocks, of shape (count, 2)."""
    count, n = blocks.shape[:2]
    plan = _plan(n)
    layers = np.array([(t, k) for t in range(n) for k in range(1, t + 2)])
    slow = costs.double_cover_seconds(n) > 0.05
    pieces = np.array_split(layers, len(layers) if slow else 1)
    work = np.cumsum([math.comb(t, k - 1) * math.comb(n, k) * k for t, k in layers.tolist()])
    spare: SimpleQueue[tuple[Floats, Floats, Floats, Floats, Indices]] = SimpleQueue()

    def run(batch: slice) -> Floats:
        try:
            buffers = spare.get_nowait()
        except Empty:
            buffers = _buffers(n)
        scaling = balance(blocks[batch])
        a = scaling.apply(blocks[batch])
        triples = np.ascontiguousarray(np.stack([a.real, a.imag, a.real**2 + a.imag**2], axis=-1))
        out = np.empty((len(a), 2))
        for number, piece in enumerate(pieces):
            run_layers(plan, triples, piece, *buffers, out)
            checkpoint(work[number] / work[-1] if slow else 1.0)
        spare.put(buffers)
        with np.errstate(divide="ignore"):
            return 0.5 * np.log(out) + scaling.log_z[:, None]

    cuts = batches(count, _TASK_SECONDS / costs.double_cover_seconds(n))
    return np.concatenate(
        ordered_map(run, cuts, costs.within_memory(threads, costs.double_cover_bytes(n)))
    )


def double_cover_logs(stack: Stack, threads: int, max_size: int) -> tuple[Floats, Floats]:
    """ln Z_B,2 and ln |perm_B,2|² of a checked stack."""
    groups, matched = irreducible_blocks(stack)
    cost = costs.double_cover_seconds, costs.double_cover_bytes
    costs.require_within("a double-cover average", largest_block(groups), max_size, *cost)
    logs = np.repeat(np.where(matched, 0.0, -np.inf)[:, None], 2, axis=1)
    for group in groups:
        np.add.at(logs, group.owners, _block_averages(stack[group.index], threads))
    return logs[:, 0].copy(), logs[:, 1].copy()


def log_double_cover(
    theta: ArrayLike, *, threads: int | None = None, max_size: int = costs.MAX_DOUBLE_COVER_SIZE
) -> Any:
    """ln Z_B,2: half the logarithm of the mean of Z over all double covers of theta's graph.

    Z_B,2² = Σ D(|θ|²[I, J]) |P(θ[I', J'])|² over row and column sets of equal size, which follows
    from Zhou and Vontobel's counting of valid configurations. An irreducible block larger than
    `max_size` raises `LimitError`.

    >>> round(float(np.exp(2 * log_double_cover([[1, 1], [1, 1]]))), 9)
    10.0
    """
    stack, shape = as_stack(theta, "theta")
    logs, _ = double_cover_logs(stack, thread_count(threads), as_count(max_size, "max_size"))
    return shaped(logs, shape)


def log_bethe_permanent_2(
    a: ArrayLike, *, threads: int | None = None, max_size: int = costs.MAX_DOUBLE_COVER_SIZE
) -> Any:
    """ln |perm_B,2 a|, where perm_B,2² is the mean of the permanent over all double covers.

    >>> round(float(np.exp(2 * log_bethe_permanent_2(np.ones((3, 3))))), 9)
    21.0
    """
    stack, shape = as_stack(a, "a")
    _, logs = double_cover_logs(stack, thread_count(threads), as_count(max_size, "max_size"))
    return shaped(logs / 2, shape)
