"""The paper's asymptotic lines, only where they apply to the study."""

import math
from contextlib import suppress
from dataclasses import dataclass

from betheperm import theory
from betheperm.config.study import Study
from betheperm.theory.entry_moments import moments_from


@dataclass(frozen=True)
class Line:
    parameter: float  # where the statistic should meet it
    value: float
    formula: str
    tex: str


def special_points(study: Study) -> tuple[float | None, float | None]:
    """The swept values with non-negative and with circular Gaussian entries, if the study has them.

    The paper's results are all for epsilon = 0.
    """
    if study.source is None or study.epsilon:
        return None, None
    points = study.source.non_negative_at, study.source.gaussian_at
    non_negative, gaussian = (x if x in study.sweep_values else None for x in points)
    return non_negative, gaussian


def spa_lines(study: Study, n: int) -> list[Line]:
    """For ln(E Z / E Z_SPA)."""
    names = ("ln(2πn/e)", r"\ln(2\pi n/e)"), ("½ ln(2πn/e)", r"\frac{1}{2}\ln(2\pi n/e)")
    lines = zip(special_points(study), theory.log_spa_asymptotes(n), names, strict=True)
    return [Line(at, value, *name) for at, value, name in lines if at is not None]


def cover_lines(study: Study, n: int) -> list[Line]:
    """For ln √(E Z² / E Z_B,2²)."""
    if study.source is None or study.source.moment is None or study.epsilon:
        return []
    non_negative, gaussian = special_points(study)
    lines = []
    if non_negative is not None:
        value = theory.log_double_cover_asymptotes(n)[0]
        lines.append(Line(non_negative, value, "½ ln(πn/e)", r"\frac{1}{2}\ln(\pi n/e)"))
    for at in study.sweep_values:
        name = "the zero-mean asymptote", r"\mathrm{zero{-}mean\ asymptote}"
        if at == gaussian:
            name = "½ ln((n+1)/e)", r"\frac{1}{2}\ln((n+1)/e)"
        with suppress(ValueError):  # raised unless the mean is zero
            ratio = theory.zero_mean_ratio_asymptote(n, moments_from(study.source.moment, at))
            lines.append(Line(at, math.log(ratio), *name))
    return lines
