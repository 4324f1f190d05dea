"""Large-n behaviour of the ratios of Z to its approximations."""

import math

from betheperm.numerics.runtime.arguments import as_count
from betheperm.theory.entry_moments import Moments
from betheperm.theory.theorems import require_zero_mean


def log_spa_asymptotes(n: int) -> tuple[float, float]:
    """The conjectured ln(E Z / E Z_SPA) at α = 0 and α = π: ln(2πn/e) and half of it."""
    line = math.log(2 * math.pi * as_count(n, "n") / math.e)
    return line, line / 2


def log_double_cover_asymptotes(n: int) -> tuple[float, float]:
    """ln √(E Z² / E Z_B,2²) at α = 0 (conjectured) and α = π: ½ ln(πn/e) and ½ ln((n+1)/e)."""
    gaussian = zero_mean_ratio_asymptote(n, Moments(mu11=1, mu22=2))
    return math.log(all_ones_ratio_asymptote(n)), math.log(gaussian)


def all_ones_ratio_asymptote(n: int) -> float:
    """Z / Z_B,2 ~ √(πn/e) for the all-ones matrix."""
    return math.sqrt(math.pi * as_count(n, "n") / math.e)


def _shape(moments: Moments) -> tuple[float, float]:
    """μ22 / μ11² and |μ20|² / μ11²."""
    require_zero_mean(moments)
    mu = moments.table()
    if mu[1, 1] == 0:
        raise ValueError("mu11 must be positive")
    return float(mu[2, 2] / mu[1, 1] ** 2), float(abs(mu[2, 0] / mu[1, 1]) ** 2)


def _has_constant_argument(c: float) -> bool:
    return c > 1 - 1e-12


def zero_mean_constant(moments: Moments) -> float:
    """C = -(μ22 - 2 μ11² - |μ20|²) / μ11² - |μ20|² / (μ11² - |μ20|²), for |μ20| < μ11."""
    a, c = _shape(moments)
    if _has_constant_argument(c):
        raise ValueError("C needs |mu20| < mu11; these entries have a constant argument")
    return 2 + c - a - c / (1 - c)


def zero_mean_ratio_asymptote(n: int, moments: Moments) -> float:
    """The asymptote of √(E Z² / E Z_B,2²) for zero-mean entries.

    It is √((n + 1 + C) / e), or the paper's separate formula if the argument is constant.
    """
    n = as_count(n, "n")
    a, c = _shape(moments)
    if _has_constant_argument(c):
        top, bottom = (n + 2) * (n + 1) / 2 - (a - 3) * (n + 1) + (a - 3) ** 2 / 2, n + 3 - a
    else:
        top, bottom = n + 1 + zero_mean_constant(moments), 1
    if top <= 0 or bottom <= 0:
        raise ValueError(f"n = {n} is too small for the asymptote to be real with these moments")
    return math.sqrt(top / bottom / math.e)
