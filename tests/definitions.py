"""Slow versions of everything, written straight from the definitions."""

import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np


def complex_normal(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def sector(random, alpha, *shape):
    return np.sqrt(random.exponential(size=shape)) * np.exp(
        1j * random.uniform(-alpha, alpha, shape)
    )


@cache
def permutations(n):
    return np.array(list(itertools.permutations(range(n))), int).reshape(math.factorial(n), n)


def permanent(a):
    """The sum over permutations, for a matrix or a stack."""
    a = np.asarray(a)
    n = a.shape[-1]
    return a[..., np.arange(n), permutations(n)].prod(axis=-1).sum(axis=-1)


def _fraction(number):
    return Fraction(*number.as_integer_ratio())


def rational_permanent(a):
    """Without any rounding: Laplace expansion in fractions, as (re, im). `a` may be rectangular."""
    a = np.asarray(a, object)
    minors = {0: (Fraction(1), Fraction(0))}
    for row in a if a.shape[0] <= a.shape[1] else a.T:
        larger = {}
        entries = [(j, _fraction(z.real), _fraction(z.imag)) for j, z in enumerate(row) if z]
        for used, (re, im) in minors.items():
            for j, x, y in entries:
                if not used >> j & 1:
                    old = larger.get(used | 1 << j, (0, 0))
                    larger[used | 1 << j] = old[0] + re * x - im * y, old[1] + re * y + im * x
        minors = larger
    return sum(re for re, _ in minors.values()), sum(im for _, im in minors.values())


def repeated(a, rows, columns):
    return np.asarray(a).repeat(rows, axis=-2).repeat(columns, axis=-1)


def two_mode_permanent(a, rows, columns):
    """A real 2 x 2 matrix with repeats, by how many copies of row 0 take a copy of column 0."""
    (w, x), (y, z) = [[_fraction(entry) for entry in row] for row in np.asarray(a).tolist()]
    (r, s), (c, d) = rows, columns
    ways = {k: math.comb(c, k) * math.comb(d, r - k) for k in range(max(0, r - d), min(r, c) + 1)}
    terms = (n * w**k * x ** (r - k) * y ** (c - k) * z ** (d - r + k) for k, n in ways.items())
    return math.factorial(r) * math.factorial(s) * sum(terms)


def partition_sum(theta, epsilon):
    """The double-edge graph: a pair of permutations, with the edge weights W."""
    n, total = len(theta), 0
    for first, second in itertools.product(permutations(n), repeat=2):
        total += math.prod(
            abs(theta[i, j]) ** 2 + epsilon[i, j] if j == k else theta[i, j] * theta[i, k].conj()
            for i, (j, k) in enumerate(zip(first, second, strict=True))
        )
    return total.real


def covers(a, degree, *, fix_first=True):
    """Every cover of a matrix. With `fix_first`, the first row and column keep the identity."""
    n, blocks = len(a), np.eye(degree)[permutations(degree)]
    choices = [
        blocks[:1] if fix_first and 0 in (i, j) else blocks for i in range(n) for j in range(n)
    ]
    for chosen in itertools.product(*choices):
        yield np.block([[a[i, j] * chosen[i * n + j] for j in range(n)] for i in range(n)])


def cover_permanents(a, degree, **options):
    return np.array([permanent(cover) for cover in covers(a, degree, **options)])


def _node_messages(incoming):
    """Out along each edge of a check node, as a sum over the node's valid configurations."""
    n = len(incoming)
    outgoing, total = np.zeros_like(incoming), 0
    for unprimed, primed in itertools.product(range(n), repeat=2):
        values = [(int(j == unprimed), int(j == primed)) for j in range(n)]
        factors = [incoming[j][values[j]] for j in range(n)]
        total += math.prod(factors)
        for j in range(n):
            outgoing[j][values[j]] += math.prod(factors[:j] + factors[j + 1 :])
    return outgoing, total.real


def _side(incoming):
    outgoing, totals = zip(*map(_node_messages, incoming), strict=True)
    return np.array(outgoing), np.log(totals).sum()


def full_message_spa(theta, epsilon, start, iterations, damping=0.5):
    """(ln Z_SPA, edge beliefs), with whole 2 x 2 messages. `start` leaves the columns."""
    weights = np.array([[theta**0, theta.conj()], [theta, abs(theta) ** 2 + epsilon]])
    weights = weights.transpose(2, 3, 0, 1)
    from_columns, from_rows = start / start[..., :1, :1], None
    for _ in range(iterations):
        new = _side(weights * from_columns)[0]
        new /= new[..., :1, :1]
        from_rows = new if from_rows is None else damping * from_rows + (1 - damping) * new
        new = _side((weights * from_rows).swapaxes(0, 1))[0].swapaxes(0, 1)
        from_columns = damping * from_columns + (1 - damping) * new / new[..., :1, :1]
    from_rows, log_rows = _side(weights * from_columns)
    log_columns = _side((weights * from_rows).swapaxes(0, 1))[1]
    beliefs = weights * from_rows * from_columns
    edge_sums = beliefs.sum(axis=(2, 3)).real
    return log_rows + log_columns - np.log(edge_sums).sum(), beliefs / edge_sums[..., None, None]


def cycle_lengths(permutation):
    left, lengths = set(range(len(permutation))), []
    while left:
        position, length = min(left), 0
        while position in left:
            left.remove(position)
            position, length = permutation[position], length + 1
        lengths.append(length)
    return lengths
