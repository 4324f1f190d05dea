"""Large-n behaviour of the ratios of Z to its approximations."""

import math

from betheperm.numerics.runtime.arguments import as_count
from betheperm.theory.entry_moments import Moments
from betheperm.theory.theorems import require_zero_mean

_ROUNDING = 1e-12


def log_spa_asymptotes(n: int) -> tuple[float, float]:
    """Reference lines for ln(E Z / E Z_SPA) of the sector ensemble, at α = 0 and at α = π.

    Parameters
    ----------
    n : int
        The size, at least 1.

    Returns
    -------
    non_negative : float
        ln(2πn / e).
    gaussian : float
        Half of that.

    Raises
    ------
    ValueError
        If n is not a positive integer.

    Notes
    -----
    The text of Zhou and Vontobel gives no formula for these lines. They are inferred from
    perm / perm_B ~ √(2πn / e) for the matrix of ones: a rank-one fixed point has that factor twice,
    and a diagonal one has it once. They are not theorems about the ensemble.

    Examples
    --------
    >>> [round(line, 4) for line in log_spa_asymptotes(10)]
    [3.1405, 1.5702]
    """
    line = math.log(2 * math.pi * as_count(n, "n") / math.e)
    return line, line / 2


def log_double_cover_asymptotes(n: int) -> tuple[float, float]:
    """Reference lines for ln √(E Z² / E Z_B,2²) of the sector ensemble, at α = 0 and at α = π.

    Parameters
    ----------
    n : int
        The size, at least 1.

    Returns
    -------
    non_negative : float
        ½ ln(πn / e).
    gaussian : float
        ½ ln((n + 1) / e).

    Raises
    ------
    ValueError
        If n is not a positive integer.

    Notes
    -----
    The first is Corollary 6 of Zhou and Vontobel, which is proved for the matrix of ones; they
    conjecture a similar result for non-negative entries. The second is their Corollary 9.

    Examples
    --------
    >>> [round(line, 4) for line in log_double_cover_asymptotes(4)]
    [0.7655, 0.3047]
    """
    gaussian = zero_mean_ratio_asymptote(n, Moments(mu11=1, mu22=2))
    return math.log(all_ones_ratio_asymptote(n)), math.log(gaussian)


def all_ones_ratio_asymptote(n: int) -> float:
    """The asymptote of Z / Z_B,2 for the n × n matrix of ones.

    Parameters
    ----------
    n : int
        The size, at least 1.

    Returns
    -------
    float
        √(πn / e).

    Raises
    ------
    ValueError
        If n is not a positive integer.

    Notes
    -----
    This is Corollary 6 of Zhou and Vontobel. `all_ones_squares` gives the exact values.

    Examples
    --------
    >>> round(all_ones_ratio_asymptote(100), 4)
    10.7505
    """
    return math.sqrt(math.pi * as_count(n, "n") / math.e)


def _standardised(moments: Moments) -> tuple[float, float]:
    """The paper's a = μ22 and c = |μ20|², for entries scaled so that its b = μ11² is 1."""
    require_zero_mean(moments)
    mu = moments.table()
    if mu[1, 1] == 0:
        raise ValueError("mu11 must be positive")
    return float(mu[2, 2] / mu[1, 1] ** 2), float(abs(mu[2, 0] / mu[1, 1]) ** 2)


def _has_constant_argument(c: float) -> bool:
    return c > 1 - _ROUNDING


def zero_mean_constant(moments: Moments) -> float:
    """The constant C in the asymptote √((n + 1 + C) / e) for entries with mean zero.

    Parameters
    ----------
    moments : Moments
        Those of an entry, with mu10 = 0 and |mu20| < mu11.

    Returns
    -------
    float
        C = -(μ22 - 2 μ11² - |μ20|²) / μ11² - |μ20|² / (μ11² - |μ20|²).

    Raises
    ------
    ValueError
        If the mean is not zero, or |mu20| is not below mu11.

    Notes
    -----
    This is the constant of Corollary 9 of Zhou and Vontobel, as their Appendix I gives it.

    Examples
    --------
    >>> zero_mean_constant(Moments(mu11=1, mu22=2))
    0.0
    """
    a, c = _standardised(moments)
    if _has_constant_argument(c):
        raise ValueError("C needs |mu20| < mu11; these entries have a constant argument")
    return 2 + c - a - c / (1 - c)


def zero_mean_ratio_asymptote(n: int, moments: Moments) -> float:
    """The asymptote of √(E Z² / E Z_B,2²) for i.i.d. entries with mean zero.

    Parameters
    ----------
    n : int
        The size, at least 1.
    moments : Moments
        Those of an entry, with mu10 = 0.

    Returns
    -------
    float
        √((n + 1 + C) / e), with C from `zero_mean_constant`. Entries on a line through the origin,
        for which |μ20| = μ11, have a formula of their own.

    Raises
    ------
    ValueError
        If the mean is not zero, mu11 is zero, or n is too small for the root to be real.

    Notes
    -----
    These are Corollary 9 and Appendix J of Zhou and Vontobel. `zero_mean_second_moments` gives the
    exact values.

    Examples
    --------
    >>> round(zero_mean_ratio_asymptote(10, Moments(mu11=1, mu22=2)), 4)
    2.0116
    """
    n = as_count(n, "n")
    a, c = _standardised(moments)
    if _has_constant_argument(c):
        numerator = (n + 2) * (n + 1) / 2 - (a - 3) * (n + 1) + (a - 3) ** 2 / 2
        denominator = n + 3 - a
    else:
        numerator = n + 1 + zero_mean_constant(moments)
        denominator = 1
    if numerator <= 0 or denominator <= 0:
        raise ValueError(f"n = {n} is too small for the asymptote to be real with these moments")
    return math.sqrt(numerator / denominator / math.e)
