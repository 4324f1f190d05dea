"""Families of random matrices on which the estimates' error bars are calibrated and tested.

Each is a function of a generator and a size. Only CALIBRATION informs the constants of the error.
"""

import numpy as np
import scipy.linalg
import scipy.stats

import definitions
from definitions import complex_normal


def sector(random, n, alpha, columns=None):
    return definitions.sector(random, alpha, n, columns or n)


def distances(n):
    """|i - j|."""
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def ring(random, n):
    """Entries that fall off with the distance round a circle, on one side or on both."""
    gaps = np.minimum(distances(n), n - distances(n))
    band = np.subtract.outer(np.arange(n), np.arange(n)) % n < random.integers(3, n)
    shape = band if random.random() < 0.5 else np.exp(-((gaps / random.uniform(1, n / 3)) ** 2))
    return shape * random.uniform(random.random(), 1, (n, n))


def squared_gaps(random, n, dimensions):
    """Between two sets of random points in the unit cube."""
    first, second = random.random((2, n, dimensions))
    return ((first[:, None] - second) ** 2).sum(axis=2)


def with_diagonal(a):
    """With a perfect matching, whatever the pattern."""
    return a + np.diag(np.diagonal(a) == 0)


def coupled(a, labels, strength):
    """Rows and columns fall into labelled groups, between which the entries are weakened."""
    return a * np.where(labels[:, None] == labels, 1, strength)


def log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def repeated(random, kinds, n):
    """An n x n matrix whose rows and columns are copies of those of `kinds`."""
    rows, columns = random.integers(len(kinds), size=(2, n))
    return kinds[np.ix_(rows, columns)]


def spiked(random, n):
    a = random.uniform(0.2, 1, (n, n))
    count = random.integers(1, n // 2)
    a[tuple(random.integers(n, size=(2, count)))] *= n * 10 ** random.uniform(-1, 1, count)
    return a


def regular(random, n):
    degree = random.integers(3, 8)
    return sum(np.eye(n)[random.permutation(n)] for _ in range(degree))


def near_triangular(random, n):
    a = random.uniform(0.2, 1, (n, n))
    split = random.integers(1, n)
    a[split:, :split] *= log_uniform(random, 1e-12, 1)
    return a


def gram(random, n):
    vectors = 1 + random.uniform(0.3, 1.5) * complex_normal(random, n, random.integers(2, n))
    return vectors @ vectors.conj().T


def roots_of_unity(random, n):
    """Rank two, with a second saddle point that the curvature at the first does not show."""
    roots = np.exp(2j * np.pi * np.arange(n) / random.integers(2, 6))
    return 1 + random.uniform(0.2, 1.3) * np.exp(2j * np.pi * random.random()) * np.outer(
        roots, roots
    )


def ones_plus(random, pattern):
    """Ones, and a complex multiple of a sparse pattern. The two compete, as in Szegő's curve."""
    strength = random.uniform(0, 1.2) * len(pattern) / pattern.sum(axis=1).max()
    return (
        1 + strength * np.exp(1j * random.choice([np.pi, *random.uniform(0, np.pi, 3)])) * pattern
    )


def ones_plus_blocks(random, n):
    labels = np.arange(n) // random.integers(2, 6)
    return ones_plus(random, labels[:, None] == labels)


def unitary_near_identity(random, n):
    generator = complex_normal(random, n, n)
    return scipy.linalg.expm(
        log_uniform(random, 0.05, 1) * (generator - generator.conj().T) / n**0.5
    )


def cauchy(random, n):
    first, second = complex_normal(random, 2, n)
    return 1 / (random.uniform(2, 6) + first[:, None] - second)


def opposed_corner(random, n):
    """Ones, less a smooth bump of rank one. Its rival saddle point lives on a few lines."""
    left, right = np.linspace(0, 1, n) ** random.uniform(1, 10, (2, 1))
    return 1 - random.uniform(2, 20) * np.exp(0.2j * random.normal()) * np.outer(left, right)


def cauchy_near_roots_of_unity(random, n):
    turns = (np.arange(n) + log_uniform(random, 1e-3, 1) * random.normal(size=(2, n))) / n
    x, y = np.exp(2j * np.pi * turns)
    return 1 / (1 - random.uniform(0.3, 0.8) * np.outer(x, y))


CALIBRATION = {
    "sector, α = 0": lambda r, n: sector(r, n, 0).real,
    "sector, α up to 0.4π": lambda r, n: sector(r, n, r.uniform(0, 0.4) * np.pi),
    "sector, α from 0.4π to 0.75π": lambda r, n: sector(r, n, r.uniform(0.4, 0.75) * np.pi),
    "zero-mean complex": lambda r, n: complex_normal(r, n, n),
    "exponential": lambda r, n: r.exponential(size=(n, n)),
    "log-normal": lambda r, n: r.lognormal(0, r.uniform(0.1, 3), (n, n)),
    "0/1": lambda r, n: with_diagonal(r.random((n, n)) < r.uniform(0.2, 0.95)) * 1.0,
    "real normal with a mean": lambda r, n: 1 + r.uniform(0.1, 2) * r.normal(size=(n, n)),
    "biased signs": lambda r, n: np.where(r.random((n, n)) < r.uniform(0.02, 0.35), -1.0, 1.0),
    "complex normal with a mean": lambda r, n: 1 + r.uniform(0.1, 2) * complex_normal(r, n, n),
    "complex rank two": lambda r, n: sector(r, n, r.uniform(0, 2), 2) @ sector(r, n, 1, 2).T,
    "positive low rank": lambda r, n: r.random((n, 3)) ** 3 @ r.random((3, n)) ** 3,
    "Gaussian kernel, line": lambda r, n: np.exp(-squared_gaps(r, n, 1) / log_uniform(r, 0.003, 1)),
    "band": lambda r, n: r.uniform(0.5, 1, (n, n)) * (distances(n) <= r.integers(1, n)),
    "weakly coupled blocks": lambda r, n: coupled(
        r.random((n, n)), r.integers(2, size=n), log_uniform(r, 1e-6, 1)
    ),
    "coupled complex blocks": lambda r, n: coupled(
        sector(r, n, 0.5),
        r.integers(2, size=n),
        log_uniform(r, 1e-3, 1) * np.exp(2j * np.pi * r.random()),
    ),
    "heavy diagonal": lambda r, n: r.random((n, n)) + n * log_uniform(r, 0.05, 5) * np.eye(n),
    "heavy diagonal, complex": lambda r, n: (
        sector(r, n, r.uniform(0, np.pi)) + n * log_uniform(r, 0.05, 2) * np.eye(n)
    ),
    "ring": ring,
    "spikes": spiked,
    "roots of unity": roots_of_unity,
    "opposed corner": opposed_corner,
    "Cauchy near roots of unity": cauchy_near_roots_of_unity,
    "ones plus part of a diagonal": lambda r, n: ones_plus(
        r, np.diag(np.arange(n) <= r.integers(2 * n))
    ),
    "ones plus small blocks": ones_plus_blocks,
    "ones plus a diagonal, coupled": lambda r, n: coupled(
        ones_plus(r, np.diag(np.arange(n) < n // 2)), np.arange(n) < n // 2, log_uniform(r, 0.01, 1)
    ),
    "repeated complex entries": lambda r, n: repeated(r, sector(r, 3, r.uniform(0, 2)), n),
    "sparse complex": lambda r, n: with_diagonal(
        sector(r, n, r.uniform(0, 1)) * (r.random((n, n)) < r.uniform(0.2, 0.8))
    ),
}

HELD_OUT = {
    "uniform": lambda r, n: r.random((n, n)),
    "small integers": lambda r, n: r.integers(0, r.integers(3, 10), (n, n)) * 1.0,
    "Pareto": lambda r, n: r.pareto(r.uniform(0.7, 3), (n, n)),
    "signed integers": lambda r, n: r.integers(-r.integers(1, 4), 10, (n, n)) * 1.0,
    "Student's t with a mean": lambda r, n: 1 + r.uniform(0.1, 0.8) * r.standard_t(3, (n, n)),
    "phases": lambda r, n: np.exp(1j * r.uniform(0.1, 1.2) * r.normal(size=(n, n))),
    "heavy-tailed complex": lambda r, n: (
        sector(r, n, r.uniform(0, 1.2)) * r.lognormal(0, 1, (n, n))
    ),
    "regular graph": regular,
    "circulant": lambda r, n: scipy.linalg.circulant(sector(r, n, r.uniform(0, 1.5))[0]),
    "Toeplitz decay": lambda r, n: r.uniform(0.3, 0.95) ** distances(n),
    "Gaussian kernel, plane": lambda r, n: np.exp(-squared_gaps(r, n, 2) / log_uniform(r, 0.02, 1)),
    "complex kernel": lambda r, n: np.exp(-squared_gaps(r, n, 1) * 10 * sector(r, 1, 1.5)[0]),
    "ones plus a band": lambda r, n: ones_plus(r, distances(n) <= r.integers(1, 3)),
    "Cauchy": cauchy,
    "Gram": gram,
    "near-triangular": near_triangular,
    "three coupled blocks": lambda r, n: coupled(
        r.exponential(size=(n, n)), r.integers(3, size=n), log_uniform(r, 1e-4, 1)
    ),
    "Hessenberg-like": lambda r, n: np.triu(r.uniform(0.5, 1, (n, n)), -r.integers(1, n // 2)),
    "signed low rank": lambda r, n: (
        1 + r.uniform(0, 0.6) * r.normal(size=(n, 2)) @ r.normal(size=(2, n))
    ),
    "unitary near the identity": unitary_near_identity,
    "squared unitary": lambda r, n: abs(scipy.stats.unitary_group.rvs(n, random_state=r)) ** 2,
    "unitary": lambda r, n: scipy.stats.unitary_group.rvs(n, random_state=r),
}
