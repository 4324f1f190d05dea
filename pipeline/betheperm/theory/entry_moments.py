"""The moments of a matrix entry that the second moments of Z depend on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from betheperm.numerics.runtime.arguments import as_real
from betheperm.numerics.sampling.ensembles import ENSEMBLES
from betheperm.theory.precision import DIGITS, extended, non_negative

_SLACK = 1e-6  # moments may have been estimated or rounded


@dataclass(frozen=True, kw_only=True)
class Moments:
    """mu_pq = E[θ^p conj(θ)^q] of one entry. mu11 and mu22 are real; the others may be complex."""

    mu10: Any = 0
    mu20: Any = 0
    mu11: Any
    mu21: Any = 0
    mu22: Any

    def __post_init__(self) -> None:
        non_negative(mu11=self.mu11, mu22=self.mu22)
        mu = self.table()
        scale = mpmath.sqrt(mu[1, 1]) or 1
        # The Gram matrix of (1, θ, conj θ, |θ|²) must be positive semidefinite.
        powers = ((0, 0), (1, 0), (0, 1), (1, 1))
        gram = np.array(
            [
                [complex(mu[p + s, q + r] / scale ** (p + q + r + s)) for r, s in powers]
                for p, q in powers
            ]
        )
        if np.linalg.eigvalsh(gram)[0] < -_SLACK * np.abs(gram).max():
            raise ValueError(f"no distribution has these moments: {self}")

    def table(self) -> dict[tuple[int, int], Any]:
        """mu_pq for p, q ≤ 2, as mpmath numbers."""
        lower = ((1, 0), (2, 0), (1, 1), (2, 1), (2, 2))
        mu = {(p, q): extended(getattr(self, f"mu{p}{q}"), f"mu{p}{q}") for p, q in lower}
        return {(0, 0): mpmath.mpf(1)} | mu | {(q, p): mpmath.conj(mu[p, q]) for p, q in lower}


@mpmath.workdps(DIGITS)
def moments_from(moment: Callable[[int, int, Any], Any], parameter: Any) -> Moments:
    x = extended(parameter)
    return Moments(
        mu10=moment(1, 0, x),
        mu20=moment(2, 0, x),
        mu11=moment(1, 1, x),
        mu21=moment(2, 1, x),
        mu22=moment(2, 2, x),
    )


def sector_moments(alpha: float) -> Moments:
    """The moments of the sector distribution D_α, with α in radians.

    mu_pq = Γ(1 + (p + q) / 2) sin((p - q) α) / ((p - q) α).
    """
    alpha = as_real(alpha, "alpha")
    if not 0 <= alpha <= np.pi * (1 + 1e-15):
        raise ValueError(f"alpha must lie in [0, pi], in radians, not {alpha}")
    moment = ENSEMBLES["sector"].moment
    assert moment is not None
    return moments_from(moment, alpha / np.pi)
