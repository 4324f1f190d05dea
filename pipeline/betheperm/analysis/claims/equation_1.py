"""The paper's Eq. (1), Z / Z_SPA ≈ (Z / Z_B,2)², by the same measures at both ends of the sweep.

Its conclusion is that the equation holds for small α and not for complex Gaussian entries. It
writes "≈" and compares growth in n, so a constant factor counts against neither.
"""

import math
from collections.abc import Iterator

from betheperm.analysis import exact_moments
from betheperm.analysis.claims.verdicts import MOST_UNEXPLAINED, Claim
from betheperm.analysis.intervals import (
    UNKNOWN,
    Estimate,
    deviations,
    difference,
    exactly,
    unexplained,
)
from betheperm.analysis.reference_lines import entries_at, special_points
from betheperm.analysis.results import log_quotient
from betheperm.analysis.statistics import ANCHORED
from betheperm.analysis.tables import Tables, look_up, where

_SOURCE = "Eq. (1) and Section VI"
_SMALLEST = 4  # the paper's smallest size; below it most fixed points are vertices
_SAME_GROWTH = 0.1  # in the exponent of n
GROWTH = "k, where the right side over the left grows like n^k; with exact moments"


def _ends(tables: Tables) -> Iterator[tuple[float, bool]]:
    """Each end that the study has, and whether the paper says that Eq. (1) holds there."""
    for at, holds in zip(special_points(tables.study), (True, False), strict=True):
        if at is not None:
            yield at, holds


def _gap_of_means(tables: Tables, n: int, at: float) -> Estimate:
    """ln of the right side over the left: 2 ln √(E Z² / E Z_B,2²) − ln(E Z / E Z_SPA)."""
    cover_ratio = exact_moments.log_cover_ratio(tables.study, n, at)
    assert cover_ratio is not None
    spa_ratio = look_up(tables.statistics, n=n, parameter=at, statistic=ANCHORED)
    return difference(exactly(2 * cover_ratio), spa_ratio)


def _compared_sizes(tables: Tables) -> tuple[int, int] | None:
    """The largest size with exact moments at both ends, and the largest up to half of it."""
    anchored = set(where(tables.statistics, statistic=ANCHORED).n)
    sizes = [n for n in anchored if _SMALLEST <= n <= exact_moments.LARGEST_WITH_MEAN]
    if not sizes:
        return None
    large = max(sizes)
    small = max((n for n in sizes if 2 * n <= large), default=min(sizes))
    return small, large


def growth(tables: Tables) -> Iterator[Claim]:
    """A statement about two sizes of the study, and not about the limit."""
    sizes = _compared_sizes(tables)
    if sizes is None:
        return
    small, large = sizes
    for at, holds in _ends(tables):
        exponent = UNKNOWN
        if large > small:
            rise = difference(_gap_of_means(tables, large, at), _gap_of_means(tables, small, at))
            exponent = rise.times(1 / math.log(large / small))
        failing = (_SAME_GROWTH, math.inf) if exponent.value > 0 else (-math.inf, -_SAME_GROWTH)
        yield Claim(
            f"For {entries_at(tables.study, at)}, Eq. (1) {'holds' if holds else 'fails'} "
            "in its growth with n, over these sizes.",
            _SOURCE,
            f"{small} to {large}" if large > small else small,
            GROWTH,
            exponent,
            tables.study.samples,
            (-_SAME_GROWTH, _SAME_GROWTH) if holds else failing,
            withheld="" if large >= 2 * small else "needs two sizes, one at least twice the other",
        )


def per_matrix(tables: Tables) -> Iterator[Claim]:
    """Both sides vary little at α = 0, so the gap is measured against that variation.

    The exponent 1 or 3, in the place of 2, would leave half of it.
    """
    sizes = [n for n in tables.by_size if n >= _SMALLEST]
    for at, holds in _ends(tables):
        for point in (tables.point(n, at) for n in sizes):
            if point.log_z is None or point.log_z_cover is None:
                continue
            left = log_quotient(point.log_z, point.log_z_spa)
            right = 2 * log_quotient(point.log_z, point.log_z_cover)
            gaps = log_quotient(left, right)
            yield Claim(
                f"For {entries_at(tables.study, at)}, Eq. (1) {'holds' if holds else 'fails'} "
                "matrix by matrix, a constant factor aside.",
                _SOURCE,
                point.n,
                "spread of ln(Z / Z_SPA) − 2 ln(Z / Z_B,2) over that of ln(Z / Z_SPA)",
                unexplained(tables.study, deviations(gaps), deviations(left)),
                len(gaps),
                (0, MOST_UNEXPLAINED) if holds else (MOST_UNEXPLAINED, math.inf),
            )
