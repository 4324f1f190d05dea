"""Large complex matrices with known permanents. Each function returns the matrix and ln perm."""

import math

import mpmath
import numpy as np

_DIGITS = 300  # the sums below can cancel


def _product_coefficients(firsts, seconds):
    """Of Π (first + second · z), by rising powers of z."""
    coefficients = [mpmath.mpc(1)]
    for first, second in zip(firsts, seconds, strict=True):
        pairs = zip([*coefficients, 0], [0, *coefficients], strict=True)
        coefficients = [complex(first) * same + complex(second) * lower for same, lower in pairs]
    return coefficients


@mpmath.workdps(_DIGITS)
def rank_two(left, right):
    """left rightᵀ, for two arrays of shape (n, 2)."""
    n = len(left)
    pairs = zip(_product_coefficients(*left.T), _product_coefficients(*right.T), strict=True)
    terms = (math.factorial(k) * math.factorial(n - k) * x * y for k, (x, y) in enumerate(pairs))
    return left @ right.T, complex(mpmath.log(mpmath.fsum(terms)))


@mpmath.workdps(_DIGITS)
def ones_plus_diagonal(diagonal):
    coefficients = _product_coefficients(diagonal, np.ones(len(diagonal)))
    terms = (math.factorial(k) * x for k, x in enumerate(coefficients))
    return 1 + np.diag(diagonal), complex(mpmath.log(mpmath.fsum(terms)))


def cauchy(x, y):
    """1 / (x - y), by Borchardt's identity: perm C = det(C ∘ C) / det C."""
    with mpmath.workdps(_DIGITS):
        entries = mpmath.matrix([[1 / (mpmath.mpc(a) - mpmath.mpc(b)) for b in y] for a in x])
        ratio = mpmath.det(entries.apply(lambda entry: entry**2)) / mpmath.det(entries)
        return 1 / np.subtract.outer(x, y), complex(mpmath.log(ratio))


def cauchy_on_roots_of_unity(n, z):
    """1 / (1 - z ω^(i - j)). It is circulant, so Borchardt's determinants are known products."""
    roots = np.exp(2j * np.pi * np.arange(n) / n)
    factors = np.arange(1, n + 1) + n * z**n / (1 - z**n) + 0j
    return 1 / (1 - z * np.outer(roots, roots.conj())), np.log(factors).sum()


def log_gap(logs, expected):
    """|ln(estimate / perm)|, whatever the branches, and 0 if both are 0."""
    with np.errstate(invalid="ignore"):
        difference = np.asarray(logs - expected, complex)
    gaps = np.hypot(difference.real, np.angle(np.exp(1j * difference.imag)))
    return np.where(logs == expected, 0, gaps)
