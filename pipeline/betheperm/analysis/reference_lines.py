"""The asymptotic lines of the ratios, only where they apply to the study.

The lines for the double cover are the asymptotes in the paper's text. For the SPA it speaks of
dashed lines in a figure, whose image was not available, and gives no values: these are inferred.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

from betheperm import theory
from betheperm.analysis.exact_moments import entry_moments
from betheperm.config.study import Study


@dataclass(frozen=True)
class Line:
    """An asymptote at one size."""

    parameter: float  # where the statistic should meet it
    value: float
    formula: str
    legend: str


def special_points(study: Study) -> tuple[float | None, float | None]:
    """The swept values with non-negative and with circular Gaussian entries, if the study has them.

    The paper's results are all for epsilon = 0.
    """
    if study.source is None or study.epsilon:
        return None, None
    points = study.source.non_negative_at, study.source.gaussian_at
    non_negative, gaussian = (x if x in study.sweep_values else None for x in points)
    return non_negative, gaussian


def entries_at(study: Study, parameter: float) -> str:
    """The kind of entries, in words, at a swept value that has a line."""
    non_negative, gaussian = special_points(study)
    kinds = {non_negative: "non-negative entries", gaussian: "complex Gaussian entries"}
    return kinds.get(parameter, "zero-mean entries")


def spa_lines(study: Study, n: int) -> list[Line]:
    """The inferred lines for ln(E Z / E Z_SPA)."""
    names = (
        ("ln(2πn/e)", r"$\ln(2\pi n/e)$, inferred"),
        ("½ ln(2πn/e)", r"$\frac{1}{2}\ln(2\pi n/e)$, inferred"),
    )
    lines = zip(special_points(study), theory.log_spa_asymptotes(n), names, strict=True)
    return [Line(at, value, *name) for at, value, name in lines if at is not None]


def cover_lines(study: Study, n: int) -> list[Line]:
    """The lines for ln √(E Z² / E Z_B,2²), from the paper's Corollaries 6 and 9."""
    non_negative, gaussian = special_points(study)
    lines = []
    if non_negative is not None:
        value, _ = theory.log_double_cover_asymptotes(n)
        lines.append(Line(non_negative, value, "½ ln(πn/e)", r"$\frac{1}{2}\ln(\pi n/e)$"))
    for at in study.sweep_values:
        moments = entry_moments(study, at)
        if moments is None or moments.mu10 != 0 or study.epsilon:
            continue
        name = "the zero-mean asymptote", "zero-mean asymptote"
        if at == gaussian:
            name = "½ ln((n+1)/e)", r"$\frac{1}{2}\ln((n+1)/e)$"
        with suppress(ValueError):  # at the smallest sizes the asymptote may not be real
            lines.append(Line(at, math.log(theory.zero_mean_ratio_asymptote(n, moments)), *name))
    return lines
