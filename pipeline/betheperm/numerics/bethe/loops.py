"""Estimates of permanents from perm_B and its loop corrections, block by block."""

from dataclasses import dataclass

import numpy as np

from betheperm.numerics.bethe.corrections import corrections
from betheperm.numerics.bethe.fixed_point import fixed_points, kinds
from betheperm.numerics.bethe.linear_algebra import one_blas_thread, principal
from betheperm.numerics.bethe.normal_form import normal_form
from betheperm.numerics.matrices.blocks import irreducible_blocks
from betheperm.numerics.runtime.arrays import Complexes, Floats, Stack
from betheperm.numerics.runtime.threads import batches, ordered_map


@dataclass(frozen=True)
class LoopEstimates:
    """One value for each matrix."""

    log_bethe: Complexes
    first_correction: Complexes
    second_correction: Complexes
    log_permanent: Complexes
    error: Floats


def _blocks(blocks: Stack) -> Complexes:
    with np.errstate(all="ignore"):
        table = np.zeros((len(blocks), 5), complex)
        n = blocks.shape[1]
        if n == 1:
            table[:, 0] = table[:, 3] = np.log(blocks[:, 0, 0].astype(complex))
            return table
        form = normal_form(blocks)
        for positions, weights, convex in kinds(form):
            points = fixed_points(weights, convex, 1000, 20)
            table[positions, 0] = points.log_bethe + form.log_scale[positions]
            table[positions, 1:3] = np.nan
            table[positions, 4] = np.inf
            inner = ~np.isnan(points.log_bethe) & ~points.vertex
            found = corrections(points.beliefs[inner], points.complements[inner])
            table[positions[inner], 1] = found.first
            table[positions[inner], 2] = found.second
            spread = (np.abs(points.beliefs[inner]) ** 2).sum(axis=(1, 2)) / n
            error = 2 * np.abs(found.second) + spread**2
            table[positions[inner], 4] = np.where(error < 0.5, error, np.inf)
        table[:, 3] = table[:, :3].sum(axis=1)
        return table


def loop_estimates(stack: Stack, threads: int) -> LoopEstimates:
    """The estimates of a checked stack, (count, n, n)."""
    groups, matched = irreducible_blocks(stack)
    table = np.zeros((len(stack), 5), complex)
    table[~matched, 0] = table[~matched, 3] = -np.inf
    with one_blas_thread():
        for group in groups:
            blocks = stack[group.index]
            pieces = [blocks[part] for part in batches(len(blocks), 20_000 / group.size**2)]
            np.add.at(table, group.owners, np.concatenate(ordered_map(_blocks, pieces, threads)))
    bethe, first, second, total, error = table.T
    return LoopEstimates(principal(bethe), first, second, principal(total), error.real)
