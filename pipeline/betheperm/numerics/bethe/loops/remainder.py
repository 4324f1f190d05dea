"""What the two corrections leave of ln perm at an interior fixed point, and its error bar.

The remainder is taken to be that of the all-ones matrix, which is known exactly. The bar adds up
measures of how far a block is from that matrix. Each has the order in n of a term that was left
out, but their factors are calibrated, not derived: see docs/estimates.md.
"""

import math
from typing import NamedTuple

import numpy as np

from betheperm.numerics.bethe.linear_algebra import picked, total
from betheperm.numerics.bethe.loops.corrections import Corrections
from betheperm.numerics.bethe.loops.rivals import rival_weights
from betheperm.numerics.runtime.arrays import Floats, Stack

_SATURATION = 0.05  # beyond it, true errors grow more slowly than the measures of them
_DIFFUSE_MARGIN = 30  # for the part of L2 that a diffuse block leaves out


class AllOnes(NamedTuple):
    """L2 and the remainder of the all-ones matrix, and each edge's γ (1 - γ) and loop weight."""

    second: float
    remainder: float
    variance: float
    loop_weight: float

    @classmethod
    def of_size(cls, n: int) -> "AllOnes":
        """From closed forms, for n ≥ 3. The remainder is near 1 / (12 n²)."""
        log_t, log_s = math.log1p(-1 / n), math.log1p(-2 / n)
        log_bethe = n * math.log(n) + n * (n - 1) * log_t
        log_cofactor = (2 * n - 1) * (log_t - log_s) - math.log(n)
        first = (math.log(2 * math.pi) + n * n * (2 * log_t - log_s) - log_cofactor) / 2
        second = -(n * n + n - 1) / (12 * n * (n - 1) * (n - 2))
        remainder = math.lgamma(n + 1) - log_bethe - first - second
        return cls(second, remainder, (n - 1) / n**2, 1 / (n * (n - 2)))


def _squared_norms(values: Stack) -> Floats:
    return total(np.abs(values) ** 2)


def _neglected_terms(variances: Stack, found: Corrections) -> Floats:
    """The size of the later terms of the series, beyond those of the all-ones matrix."""
    n = variances.shape[1]
    ones = AllOnes.of_size(n)
    excess = found.second - ones.second
    free_rows = total(variances)  # about n, less the rows that one edge dominates
    loops = total(found.loop_weights)

    looped = variances * found.loop_weights
    by_node = np.hstack([looped.sum(axis=2), looped.sum(axis=1)])
    crossings = total(by_node**2) / 2 - n * (n * ones.variance * ones.loop_weight) ** 2
    next_term = -3 * excess / n - crossings / 4  # a fit, good to about a fifth

    shares = variances * (1 / free_rows)[:, None, None]
    uneven_loops = _squared_norms(found.loop_weights - loops[:, None, None] * shares)
    rank_one = variances.sum(axis=2)[:, :, None] * shares.sum(axis=1)[:, None, :]
    noise = _squared_norms(variances - rank_one) / n
    extra_loops = (loops - n * n * ones.loop_weight) / free_rows
    terms = (
        3 * np.abs(next_term)
        + 1.5 * np.abs(excess / free_rows)
        + 60 * np.abs(excess) ** 2
        + 2 * uneven_loops
        + np.abs(extra_loops) ** 2
        + 0.5 * noise**3
    )
    return np.asarray(terms / np.cbrt(1 + terms / _SATURATION))


def interior_errors(beliefs: Stack, complements: Stack, found: Corrections, convex: bool) -> Floats:
    """The error bar of each block, (count,), from its γ and 1 - γ and its corrections.

    `convex` says that the blocks are non-negative. NaN means that there is no bar.
    """
    n = beliefs.shape[1]
    rounding = 1e-10 * found.largest_covariance + 2e-15 * n * n
    margins = np.where(found.diffuse, _DIFFUSE_MARGIN, 1)
    errors = margins * _neglected_terms(beliefs * complements, found) + rounding
    if (usable := errors < 1).any():
        errors[usable] += rival_weights(
            picked(beliefs, usable), picked(complements, usable), convex
        )
    return errors
