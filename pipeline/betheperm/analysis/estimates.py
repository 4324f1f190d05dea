"""The error of the plain and of the corrected estimate, and how often the error bar holds.

Errors are those of ln |perm θ|, which is half of ln Z, so that they compare with the error bar.
"""

import numpy as np

from betheperm import theory
from betheperm.analysis.intervals import median, share
from betheperm.analysis.law import misses
from betheperm.analysis.results import Point, Row
from betheperm.config.study import Study
from betheperm.numerics.runtime.arrays import Mask

# The exact permanent is itself only promised to this relative accuracy.
_ROUNDING = 1e-9


def error_bar_holds(point: Point) -> Mask:
    """Whether |ln(estimate / perm)| is within the error bar, for each matrix that has one."""
    if point.log_z is None or point.permanent is None or point.loops is None:
        return np.empty(0, bool)
    loops = point.loops
    turn = np.angle(np.exp(1j * (loops.argument - np.angle(point.permanent))))
    # A permanent past the range of doubles is stored with its modulus only, in ln Z.
    has_argument = np.isfinite(point.permanent) & (np.abs(point.permanent) > np.finfo(float).tiny)
    error = np.hypot(misses(point.log_z, loops.log_z) / 2, np.where(has_argument, turn, 0.0))
    return (error <= loops.error + _ROUNDING)[np.isfinite(loops.error)]


def estimate_rows(study: Study, point: Point) -> list[Row]:
    """Rows of estimates.csv. Medians are over all matrices, with an error bar or without."""
    if point.loops is None:
        return []
    count = len(point.loops.log_z)
    rows = [
        share(study, np.isfinite(point.loops.error)).row("share_with_error_bar", count),
        median(study, point.loops.error).row("median_error_bar", count),
    ]
    if point.log_z is not None:
        holds = error_bar_holds(point)
        rows.append(share(study, holds).row("share_within_error_bar", holds.size))
        constant_factor, _ = theory.log_spa_asymptotes(point.n)
        for name, estimate in (
            ("spa", point.log_z_spa),
            ("scaled_spa", point.log_z_spa + constant_factor),
            ("loops", point.loops.log_z),
        ):
            errors = misses(point.log_z, estimate) / 2
            rows.append(median(study, errors).row(f"median_error_{name}", count))
    return [point.place | row for row in rows]
