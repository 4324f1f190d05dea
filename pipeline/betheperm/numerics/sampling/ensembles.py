"""The random-matrix ensembles. An entry in ENSEMBLES is all that a new one needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import mpmath
import numpy as np

from betheperm.numerics.runtime.arrays import Complexes

# draw(rows, columns, alpha over pi): a stack with i.i.d. sector entries. Call it once.
Draw: TypeAlias = Callable[[int, int, float], Complexes]


@dataclass(frozen=True)
class Sweep:
    """The parameter that a study varies."""

    key: str  # in the configuration
    name: str  # of one value: a column of the tables, and an argument of sample_matrices
    label: str  # on an axis
    default: tuple[float, ...]
    low: float
    high: float
    logarithmic: bool = False


@dataclass(frozen=True)
class Ensemble:
    """How to draw a kind of matrix, and what is known about its entries."""

    title: str
    build: Callable[[Draw, int, float], Complexes]  # (draw, n, parameter)
    sweep: Sweep | None = None
    # E[θ^p conj(θ)^q] from (p, q, parameter), at mpmath's precision. None unless entries are i.i.d.
    moment: Callable[[int, int, Any], Any] | None = None
    # The parameters, if any, at which entries are non-negative, and circular complex Gaussian.
    non_negative_at: float | None = None
    gaussian_at: float | None = None


def _complex_gaussian(draw: Draw, rows: int, columns: int) -> Complexes:
    return draw(rows, columns, 1.0)


def _sector_moment(p: int, q: int, alpha_over_pi: Any) -> Any:
    """Proposition 11 of the paper: E r^(p+q) times E exp(i (p - q) φ)."""
    return mpmath.gamma(1 + mpmath.mpf(p + q) / 2) * mpmath.sincpi((p - q) * alpha_over_pi)


def _shifted_moment(p: int, q: int, mean: Any) -> Any:
    """Of mean + g, where E[g^k conj(g)^l] is k! if k = l and otherwise 0."""
    return sum(
        math.comb(p, k) * math.comb(q, k) * math.factorial(k) * mean ** (p + q - 2 * k)
        for k in range(min(p, q) + 1)
    )


def _real_gaussian_moment(p: int, q: int, _: Any) -> int:
    """(p + q - 1)!! for an even order."""
    return 0 if (p + q) % 2 else math.prod(range(1, p + q, 2))


def _haar_corner(draw: Draw, n: int, modes_per_photon: float) -> Complexes:
    """Orthonormal rows from Gaussian ones are the first rows of a Haar unitary.

    This is Gram-Schmidt, done twice for accuracy. LAPACK's rounding would depend on its threads.
    """
    rows = _complex_gaussian(draw, n, round(n * modes_per_photon))
    for i in range(n):
        row, earlier = rows[:, i], rows[:, :i]
        for _ in range(2):
            overlaps = np.einsum("bkm,bm->bk", earlier, row.conj()).conj()
            row -= np.einsum("bk,bkm->bm", overlaps, earlier)
        row /= np.linalg.norm(row, axis=1, keepdims=True)
    return rows[:, :, :n]


ALPHA = Sweep(
    key="alphas",
    name="alpha_over_pi",
    label=r"$\alpha/\pi$",
    default=tuple(k / 20 for k in range(21)),
    low=0,
    high=1,
)
_MEAN = Sweep(
    key="means",
    name="mean",
    label="mean of an entry",
    default=tuple(k / 10 for k in range(16)),
    low=0,
    high=1000,
)
_MODES = Sweep(
    key="modes_per_photon",
    name="modes_per_photon",
    label="modes per photon, $m/n$",
    default=(1.0, 2.0, 4.0, 8.0, 16.0),
    low=1,
    high=256,
    logarithmic=True,
)

ENSEMBLES = {
    "sector": Ensemble(
        "sector matrices",
        lambda draw, n, alpha_over_pi: draw(n, n, alpha_over_pi),
        ALPHA,
        _sector_moment,
        non_negative_at=0.0,
        gaussian_at=1.0,
    ),
    "real_gaussian": Ensemble(
        "real Gaussian matrices",
        lambda draw, n, _: (math.sqrt(2) * _complex_gaussian(draw, n, n).real).astype(complex),
        moment=_real_gaussian_moment,
    ),
    "signs": Ensemble(
        "matrices of random signs",
        lambda draw, n, _: np.copysign(1.0, _complex_gaussian(draw, n, n).real).astype(complex),
        moment=lambda p, q, _: 1 - (p + q) % 2,
    ),
    "complex_gaussian": Ensemble(
        "complex Gaussian matrices with a shifted mean",
        lambda draw, n, mean: _complex_gaussian(draw, n, n) + mean,
        _MEAN,
        _shifted_moment,
        gaussian_at=0.0,
    ),
    "haar": Ensemble("submatrices of Haar-random unitaries", _haar_corner, _MODES),
}
