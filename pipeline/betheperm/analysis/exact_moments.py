"""The moments of a study's ensemble that are known exactly. Each is None where it is not.

I stands for perm(|θ|² + ε), which a diagonal fixed point estimates.
"""

import math
from functools import cache

import mpmath

from betheperm import theory
from betheperm.config.study import Study
from betheperm.numerics.sampling.ensembles import ENSEMBLES
from betheperm.theory.entry_moments import moments_from

# With a non-zero mean, second moments take a second at this size, and their cost grows as n⁷.
LARGEST_WITH_MEAN = 16


@cache
def _entry_moments(ensemble: str, parameter: float) -> theory.Moments | None:
    moment = ENSEMBLES[ensemble].moment
    return None if moment is None else moments_from(moment, parameter)


def entry_moments(study: Study, parameter: float) -> theory.Moments | None:
    """The moments of one entry, if the entries are i.i.d."""
    return _entry_moments(study.ensemble, parameter) if study.source else None


def mean_over_sd(study: Study, parameter: float) -> float | None:
    """|E θ| over the standard deviation of θ: the scale on which ensembles can be compared."""
    mu = entry_moments(study, parameter)
    return None if mu is None else float(abs(mu.mu10) / mpmath.sqrt(mu.mu11 - abs(mu.mu10) ** 2))


def log_mean_z(study: Study, n: int, parameter: float) -> float | None:
    """ln E Z.

    For i.i.d. entries E Z = Ψ_n(μ11 + ε, |μ10|², 1), since ε acts as independent noise of variance
    ε on each entry. For a Haar unitary on m modes, all C(m + n − 1, n) outcomes of n photons are
    equally likely on average.
    """
    if mu := entry_moments(study, parameter):
        return float(mpmath.log(theory.Psi(n, mu.mu11 + study.epsilon, abs(mu.mu10) ** 2, 1)))
    if study.source is ENSEMBLES["haar"] and not study.epsilon:
        modes = round(n * parameter)
        return -math.log(math.comb(modes + n - 1, n))
    return None


def log_mean_incoherent(study: Study, n: int, parameter: float) -> float | None:
    """ln E I = ln(n! (μ11 + ε)^n)."""
    mu = entry_moments(study, parameter)
    return None if mu is None else math.lgamma(n + 1) + n * math.log(mu.mu11 + study.epsilon)


@cache
def _log_cover_ratio(n: int, mu: theory.Moments) -> float:
    log_z_squared, log_cover_squared = theory.log_iid_second_moments(n, mu)
    return (log_z_squared - log_cover_squared) / 2


def log_cover_ratio(study: Study, n: int, parameter: float) -> float | None:
    """ln √(E Z² / E Z_B,2²), at any size for a zero mean and up to LARGEST_WITH_MEAN otherwise."""
    mu = entry_moments(study, parameter)
    if mu is None or study.epsilon or (mu.mu10 != 0 and n > LARGEST_WITH_MEAN):
        return None
    return _log_cover_ratio(n, mu)


def second_moment_over_incoherent(study: Study, n: int, parameter: float) -> float | None:
    """E Z² / E I² for a zero mean, from the paper's Theorem 8 and E I² = Ψ_n(μ22, μ11², 1).

    This is the mean of (Z / I)² with each matrix weighted by I².
    """
    mu = entry_moments(study, parameter)
    if mu is None or study.epsilon or mu.mu10 != 0:
        return None
    z_squared, _ = theory.zero_mean_second_moments(n, mu)
    return float(z_squared / theory.Psi(n, mu.mu22, mu.mu11**2, 1))
