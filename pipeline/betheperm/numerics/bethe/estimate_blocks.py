"""The choice of a method for each irreducible block, and the product of the blocks' estimates."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from betheperm.numerics.bethe.fixed_point import optima
from betheperm.numerics.bethe.linear_algebra import BYTES_PER_ENTRY, in_batches
from betheperm.numerics.bethe.loops import block_estimates
from betheperm.numerics.bethe.normal_form import normal_form
from betheperm.numerics.bethe.sampled import MOST_WORK, sampled_estimate
from betheperm.numerics.matrices.blocks import irreducible_blocks
from betheperm.numerics.matrices.factors import factorise
from betheperm.numerics.matrices.request import Request
from betheperm.numerics.permanents.permanent import predicted_seconds, requested_permanents
from betheperm.numerics.runtime.arrays import Complexes, Floats, Indices, Mask, Stack
from betheperm.numerics.runtime.costs import LimitError
from betheperm.numerics.runtime.threads import announce
from betheperm.numerics.sampling.seeds import derive_key

MAX_BLOCK_SIZE = 5000
# Times come from the cost model, never from a clock, so that results do not depend on the machine.
QUICK_SECONDS = 1.0
_AFFORDABLE_SECONDS = 10.0  # for the exact values of blocks on which the corrections fail
_EXACT_ERROR = 1e-9


class Method(IntEnum):
    """A matrix reports the last of these that any of its blocks needed."""

    EXACT = 0
    LOOPS = 1
    SAMPLING = 2


@dataclass(frozen=True)
class Estimates:
    """ln perm, its error and the `Method`, for each of some matrices or blocks."""

    logs: Complexes
    errors: Floats
    methods: Indices

    @classmethod
    def of_ones(cls, count: int, method: Method) -> "Estimates":
        """Permanents of exactly 1."""
        return cls(np.zeros(count, complex), np.zeros(count), np.full(count, method))

    def __setitem__(self, which: Indices | Mask | list[int], others: "Estimates") -> None:
        self.logs[which] = others.logs
        self.errors[which] = others.errors
        self.methods[which] = others.methods


@dataclass(frozen=True)
class Split:
    """The irreducible blocks of some matrices, by rising size, and the matrix that owns each."""

    groups: list[Stack]  # blocks of one size each
    owners: Indices
    matched: Mask  # which matrices have a non-zero term at all

    @classmethod
    def of(cls, request: Request) -> "Split":
        """For square matrices of doubles. A sparse one is made dense only block by block."""
        if request.is_plain:
            groups, matched = irreducible_blocks(request.values)
            _require_within_limit(max((group.size for group in groups), default=0))
            owners = np.concatenate([np.zeros(0, np.int64), *(group.owners for group in groups)])
            return cls([request.values[group.index] for group in groups], owners, matched)
        factors = factorise(request.matrix(0))
        by_size: dict[int, list[Stack]] = {}
        for block in factors.blocks if factors else []:
            _require_within_limit(block.size)
            by_size.setdefault(block.size, []).append(block.expanded())
        stacks = [np.array(by_size[size]) for size in sorted(by_size)]
        owners = np.zeros(sum(map(len, stacks)), np.int64)
        return cls(stacks, owners, np.array([factors is not None]))

    @property
    def blocks(self) -> list[Stack]:
        """One by one, in the order of `owners`."""
        return [block for group in self.groups for block in group]

    def numbered_groups(self) -> list[tuple[Indices, Stack]]:
        """Each group, with the numbers of its blocks."""
        ends = np.cumsum([len(group) for group in self.groups], dtype=np.int64)
        pairs = zip(ends, self.groups, strict=True)
        return [(np.arange(end - len(group), end), group) for end, group in pairs]

    def numbers_by_owner(self) -> list[Indices]:
        """The numbers of each matrix's blocks."""
        order = self.owners.argsort(kind="stable")
        return np.split(order, self.owners[order].searchsorted(np.arange(1, len(self.matched))))

    def product(self, factors: Estimates, least: Method) -> Estimates:
        """The matrices' estimates from their blocks'. Only errors of sampling are independent."""
        count = len(self.matched)
        whole = Estimates.of_ones(count, least)
        whole.logs[~self.matched] = -np.inf
        np.add.at(whole.logs, self.owners, factors.logs)
        np.maximum.at(whole.methods, self.owners, factors.methods)
        sampled = factors.methods == Method.SAMPLING
        summed = np.bincount(self.owners, np.where(sampled, 0, factors.errors), count)
        squares = np.bincount(self.owners, np.where(sampled, factors.errors, 0) ** 2, count)
        whole.errors[:] = summed + np.sqrt(squares)
        vanishes = self.owners[np.isneginf(factors.logs.real) & (factors.errors == 0)]
        whole[vanishes] = Estimates(np.array(-np.inf + 0j), np.array(0.0), np.array(least))
        return whole


def _require_within_limit(size: int) -> None:
    if size > MAX_BLOCK_SIZE:
        raise LimitError(
            f"an estimate with an irreducible {size} x {size} block is past the limit of "
            f"{MAX_BLOCK_SIZE}: it would take up to {BYTES_PER_ENTRY * size**2 / 1e9:.0f} GB"
        )


def exact_estimates(request: Request, threads: int) -> Estimates:
    """The permanents of square matrices, as `permanent` computes them."""
    logs = requested_permanents(request, threads).log()
    errors = np.where(np.isneginf(logs.real), 0.0, _EXACT_ERROR)
    return Estimates(logs, errors, np.full(len(logs), Method.EXACT))


def _typical_logs(blocks: Stack) -> Floats:
    """Roughly ln |perm| if the entries had random phases: half of ln perm_B |a|²."""
    form = normal_form(blocks)
    squares = normal_form(np.abs(form.weights) ** 2)
    points = optima(squares.weights.real.copy())
    return np.asarray(form.log_scale.real + (squares.log_scale + points.log_bethe).real / 2)


def _loop_estimates(blocks: Stack, threads: int) -> Estimates:
    found = block_estimates(blocks, threads)
    logs = found.log_permanent
    lost = np.isinf(found.error) & ~(np.abs(found.second_correction) < 1)
    if lost.any():
        logs[lost] = np.concatenate(in_batches(_typical_logs, blocks[lost], threads))
    return Estimates(logs, found.error, np.full(len(logs), Method.LOOPS))


def _is_non_negative(block: Stack) -> bool:
    """Whether it is, once its rows and columns have the right phases."""
    return bool(in_batches(lambda one: normal_form(one).non_negative, block[None], 1)[0][0])


def _sampled_estimates(blocks: list[Stack], tolerance: float, seed: int, threads: int) -> Estimates:
    """For blocks of one matrix, which share the tolerance and the work by their sizes."""
    found = Estimates.of_ones(len(blocks), Method.SAMPLING)
    rows = sum(map(len, blocks))
    for number, block in enumerate(blocks):
        weights, beliefs, log_scale = in_batches(_guide, block[None], 1)[0]
        share = len(block) / rows
        key = derive_key(seed, "permanent", number)
        own_tolerance = tolerance * math.sqrt(share)
        one = sampled_estimate(weights, beliefs, own_tolerance, key, threads, MOST_WORK * share)
        found.logs[number], found.errors[number] = log_scale + one.log_permanent, one.error
    return found


def _guide(block: Stack) -> tuple[Floats, Floats, complex]:
    """Of one block, (1, n, n): its normal form, its beliefs, and the logarithm of its scale."""
    form = normal_form(block)
    weights = beliefs = form.weights.real.copy()
    if block.shape[1] > 1:
        beliefs = optima(weights).beliefs
    return weights[0], beliefs[0], form.log_scale[0]


def by_loops(split: Split, threads: int) -> Estimates:
    """Every block by its loop corrections."""
    found = Estimates.of_ones(len(split.owners), Method.LOOPS)
    for numbers, group in split.numbered_groups():
        found[numbers] = _loop_estimates(group, threads)
    return split.product(found, Method.LOOPS)


def by_sampling(split: Split, tolerance: float, seed: int, threads: int) -> Estimates:
    """Every block by sampling. It refuses the others before it samples any."""
    blocks = split.blocks
    for owner, block in zip(split.owners, blocks, strict=True):
        if not _is_non_negative(block):
            which = f"matrix {owner} of the stack" if len(split.matched) > 1 else "the matrix"
            raise ValueError(
                f"method='sampling' needs non-negative entries, but {which} has negative or "
                "complex ones that no phases of its rows and columns remove; use 'auto' or 'loops'"
            )
    found = Estimates.of_ones(len(blocks), Method.SAMPLING)
    for numbers in split.numbers_by_owner():
        found[numbers] = _sampled_estimates([blocks[k] for k in numbers], tolerance, seed, threads)
    return split.product(found, Method.SAMPLING)


def _improve(
    found: Estimates,
    numbers: Indices,
    blocks: list[Stack],
    seconds: Floats,
    tolerance: float,
    seed: int,
    threads: int,
) -> None:
    """Write better estimates for those of one matrix's blocks, `numbers`, that are too poor."""
    sizes = np.array([len(blocks[k]) for k in numbers])
    is_poor = found.errors[numbers] > tolerance * sizes / (2 * sizes.sum())
    poor = numbers[is_poor & (found.methods[numbers] == Method.LOOPS)]
    poor = poor[seconds[poor].argsort(kind="stable")]
    affordable = seconds[poor].cumsum() <= _AFFORDABLE_SECONDS
    if affordable.any():
        work = "the loop corrections miss the tolerance, so the permanent is computed exactly"
        announce(work, seconds[poor[affordable]].sum())
    for k in poor[affordable]:
        found[[k]] = exact_estimates(Request.of_stack(blocks[k][None]), threads)

    chosen = [k for k in np.sort(poor[~affordable]) if _is_non_negative(blocks[k])]
    spent = found.errors[np.setdiff1d(numbers, chosen)].sum()
    if math.isinf(spent) or found.errors[numbers].sum() <= tolerance:
        return
    left = tolerance - spent if spent < tolerance else spent
    sampled = _sampled_estimates([blocks[k] for k in chosen], left, seed, threads)
    for k, log, error in zip(chosen, sampled.logs, sampled.errors, strict=True):
        gap = abs(log.real - found.logs[k].real)
        better, worse = sorted([error, found.errors[k]])
        if error < found.errors[k]:
            found.logs[k], found.methods[k] = log, Method.SAMPLING
        # If the two bars do not meet, one is wrong, and it is not known which.
        found.errors[k] = gap + worse if gap > better + worse else better


def by_best_method(split: Split, tolerance: float, seed: int, threads: int) -> Estimates:
    """Each block exactly where that is quick, else by loops, and by more work where those fail."""
    found = Estimates.of_ones(len(split.owners), Method.EXACT)
    seconds = np.empty(len(split.owners))
    for numbers, group in split.numbered_groups():
        seconds[numbers] = predicted_seconds(Request.of_stack(group))
        quick = seconds[numbers] <= QUICK_SECONDS
        if quick.any():
            found[numbers[quick]] = exact_estimates(Request.of_stack(group[quick]), threads)
        if not quick.all():
            found[numbers[~quick]] = _loop_estimates(group[~quick], threads)

    blocks = split.blocks
    too_poor = split.product(found, Method.EXACT).errors > tolerance
    for numbers, needs_work in zip(split.numbers_by_owner(), too_poor, strict=False):
        if needs_work:
            _improve(found, numbers, blocks, seconds, tolerance, seed, threads)
    return split.product(found, Method.EXACT)
