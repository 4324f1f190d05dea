"""The weight of what no expansion about one fixed point sees: other saddle points, and vertices.

These weights are exponentially small in n while the fixed point dominates, and above 1 once it does
not. Each formula is exact for some simple family, named beside it; the factors are calibrated.
"""

import numpy as np

from betheperm.numerics.bethe.linear_algebra import top_singular_values, total
from betheperm.numerics.runtime.arrays import Floats, Stack

_OUTLIERS = 3  # so few lines make no saddle point, and the series accounts for them
_PER_FREE_ROW = 0.3  # what each other row costs, in the logarithm, if only some rows are frozen


def _without_outliers(matrices: Stack, axis: int) -> Stack:
    """With the few longest rows (axis 2) or columns (axis 1) shrunk to the length of the next."""
    lengths = np.linalg.norm(matrices, axis=axis, keepdims=True)
    outliers = min(_OUTLIERS, matrices.shape[1] // 3)
    across = 3 - axis
    longest_kept = np.take(np.sort(lengths, axis=across), [-1 - outliers], axis=across)
    return np.asarray(matrices * np.fmin(1, longest_kept / lengths))


def _slowest_modes(variances: Stack) -> Floats:
    """σ₂ and σ₃, (2, count), of γ (1 - γ) with its rows and columns normalised, so that σ₁ = 1.

    NaN for a real block in which a line has a negative sum, which is far from any usable one.
    """
    rows = np.sqrt(variances.sum(axis=2))[:, :, None]
    columns = np.sqrt(variances.sum(axis=1))[:, None, :]
    leading = rows * (columns / total(variances)[:, None, None])
    rest = variances * (1 / rows) * (1 / columns) - leading
    return top_singular_values(_without_outliers(_without_outliers(rest, 2), 1))


def _freezing_gains(beliefs: Stack, complements: Stack) -> Floats:
    """For each row, roughly the factor by which the weight changes if it keeps to one entry.

    For the all-ones matrix plus a multiple of the identity it is 1 on Szegő's curve.
    """
    # With the matrix scaled to γ (1 - γ), perm_B is the product of all the 1 - γ.
    return np.asarray(np.abs(beliefs * complements).max(axis=2) / np.abs(complements).prod(axis=2))


def _partly_frozen(beliefs: Stack, gains: Floats) -> Floats:
    """The weight of the best set of rows that keep to entries which oppose the rest of the row."""
    heaviest = np.take_along_axis(beliefs, np.abs(beliefs).argmax(axis=2)[:, :, None], 2)[:, :, 0]
    opposes = (heaviest.real < np.abs(heaviest) / 2) | (gains > 1)
    best_first = np.sort(np.log(gains * opposes), axis=1)[:, ::-1]
    free_rows = np.arange(gains.shape[1])[::-1]
    return np.asarray(np.exp((best_first.cumsum(axis=1) - _PER_FREE_ROW * free_rows).max(axis=1)))


def rival_weights(beliefs: Stack, complements: Stack, convex: bool) -> Floats:
    """For each block, (count,), from its γ and 1 - γ. `convex` says that it is non-negative."""
    n = beliefs.shape[1]
    variances = beliefs * complements
    moduli = np.abs(variances)
    second, third = _slowest_modes(moduli)
    # A matching winds round a ring a whole number of times, which a Gaussian does not know.
    # A ring has σ₃ = σ₂, and by Poisson's summation this is what is missed.
    winding = 2 * third ** total(moduli)
    if convex:
        return np.asarray(winding)

    # For rank two, the next saddle point has about the weight σ₂ⁿ. Where nothing cancels, the
    # series accounts for this rival and the next, so what the moduli give is taken off.
    saddle = _slowest_modes(variances)[0] ** n - second**n
    gains = _freezing_gains(beliefs, complements)
    positive = np.abs(beliefs) / np.abs(beliefs).sum(axis=2, keepdims=True)
    vertex = gains.prod(axis=1) - _freezing_gains(positive, 1 - positive).prod(axis=1)
    frozen = _partly_frozen(beliefs, gains)
    return np.asarray(winding + 4 * np.maximum(saddle, 0) + 2 * np.maximum(vertex, 0) + frozen)
