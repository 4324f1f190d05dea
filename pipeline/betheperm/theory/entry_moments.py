"""The moments of a matrix entry that the second moments of Z depend on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import mpmath
import numpy as np

from betheperm.numerics.runtime.arguments import as_real
from betheperm.numerics.sampling.ensembles import ENSEMBLES
from betheperm.theory.precision import DIGITS, ComplexNumber, RealNumber, extended, non_negative

# The coefficients of u^p v^q, for p, q ≤ 2.
Series: TypeAlias = dict[tuple[int, int], mpmath.mpf | mpmath.mpc]

_SLACK = 1e-6  # moments may have been estimated or rounded


def _could_be_moments(mu: Series) -> bool:
    """Whether the Gram matrix of (1, θ, conj θ, |θ|²) is positive semidefinite."""
    scale = mpmath.sqrt(mu[1, 1]) or 1
    scaled = {(p, q): complex(value / scale ** (p + q)) for (p, q), value in mu.items()}
    powers = ((0, 0), (1, 0), (0, 1), (1, 1))
    gram = np.array([[scaled[p + s, q + r] for r, s in powers] for p, q in powers])
    return not np.linalg.eigvalsh(gram)[0] < -_SLACK * np.abs(gram).max()


@dataclass(frozen=True, kw_only=True)
class Moments:
    """The moments μ_pq = E[θ^p conj(θ)^q] of one entry of a random matrix.

    Integers and fractions keep results exact. NumPy's scalars are taken at their value, so their
    width cannot make a result overflow.

    Parameters
    ----------
    mu10, mu20, mu21 : complex, default 0
        E θ, E θ² and E θ |θ|².
    mu11, mu22 : float
        E |θ|² and E |θ|⁴.

    Raises
    ------
    ValueError
        If a moment is not finite, or they break the inequalities that any distribution obeys.
    TypeError
        If a moment is not a number.

    Notes
    -----
    The notation is that of Assumption 7 of Zhou and Vontobel.

    Examples
    --------
    The standard complex Gaussian:

    >>> Moments(mu11=1, mu22=2)
    Moments(mu10=0, mu20=0, mu11=1, mu21=0, mu22=2)
    """

    mu10: ComplexNumber = 0
    mu20: ComplexNumber = 0
    mu11: RealNumber
    mu21: ComplexNumber = 0
    mu22: RealNumber

    def __post_init__(self) -> None:
        non_negative(mu11=self.mu11, mu22=self.mu22)
        if not _could_be_moments(self.table()):
            raise ValueError(f"no distribution has these moments: {self}")

    def table(self) -> Series:
        """All the moments with p, q ≤ 2.

        Returns
        -------
        dict
            μ_pq by (p, q), as mpmath numbers.

        Examples
        --------
        >>> complex(Moments(mu11=1, mu20=0.5j, mu22=2).table()[0, 2])
        -0.5j
        """
        mu = {(0, 0): mpmath.mpf(1)}
        for p, q in ((1, 0), (2, 0), (1, 1), (2, 1), (2, 2)):
            name = f"mu{p}{q}"
            mu[p, q] = extended(getattr(self, name), name)
            mu[q, p] = mpmath.conj(mu[p, q])
        return mu


@mpmath.workdps(DIGITS)
def moments_from(moment: Callable[[int, int, Any], Any], parameter: float) -> Moments:
    """The moments of an ensemble, from its `Ensemble.moment` and the value of its parameter."""
    value = extended(parameter)
    return Moments(
        mu10=moment(1, 0, value),
        mu20=moment(2, 0, value),
        mu11=moment(1, 1, value),
        mu21=moment(2, 1, value),
        mu22=moment(2, 2, value),
    )


def sector_moments(alpha: float) -> Moments:
    """The moments of the sector distribution D_α: θ = √Exp(1) · exp(i Uniform[-α, α]).

    Parameters
    ----------
    alpha : float
        The sector's half-angle in radians, from 0 to π.

    Returns
    -------
    Moments
        μ_pq = Γ(1 + (p + q) / 2) sin((p - q) α) / ((p - q) α), as mpmath numbers.

    Raises
    ------
    ValueError
        If alpha is not a real number in [0, π].

    Notes
    -----
    These are Definition 10 and Proposition 11 of Zhou and Vontobel.

    Examples
    --------
    >>> moments = sector_moments(np.pi / 2)
    >>> round(float(moments.mu10), 6), float(moments.mu20), float(moments.mu22)
    (0.56419, 0.0, 2.0)
    """
    if isinstance(alpha, np.float32) and alpha == np.float32(np.pi):  # which rounds up
        alpha = np.pi
    alpha = as_real(alpha, "alpha")
    if not 0 <= alpha <= np.pi * (1 + 1e-15):
        raise ValueError(f"alpha must lie in [0, pi], in radians, not {alpha}")
    moment = ENSEMBLES["sector"].moment
    assert moment is not None
    return moments_from(moment, alpha / np.pi)
