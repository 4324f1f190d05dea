"""The permanent in exact arithmetic, for matrices whose terms cancel too far for doubles.

Doubles are integers times powers of two, so Glynn's formula can be summed modulo primes, one per
vector lane, and the integer recovered by the Chinese remainder theorem. Modulo a prime p = 4k + 1,
-1 has two square roots ±s; taking each for i gives the real and the imaginary part.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.lanes import WIDTH, Lanes, fma, load, splat, store
from betheperm.numerics.runtime.threads import ordered_map

# A signed sum of 64 residues, times another residue, still reduces exactly in doubles.
_PRIME_BITS = 44
_ROUNDER = 1.5 * 2.0**52


def _is_prime(odd: int) -> bool:
    """Miller-Rabin. These bases decide every number below 3.4e14."""
    twos = ((odd - 1) & (1 - odd)).bit_length() - 1
    for base in (2, 3, 5, 7, 11, 13, 17):
        chain = [pow(base, (odd - 1) >> k, odd) for k in range(twos, 0, -1)]
        if chain[0] != 1 and odd - 1 not in chain:
            return False
    return True


@cache
def _prime_below(limit: int) -> tuple[int, int]:
    """The next prime 4k + 1 below `limit`, itself 4k + 1, and a square root of -1."""
    prime = next(filter(_is_prime, itertools.count(limit - 4, -4)))
    roots = (pow(base, prime // 4, prime) for base in itertools.count(2))
    return prime, next(root for root in roots if root * root % prime == prime - 1)


def _primes() -> Iterator[tuple[int, int]]:
    prime = 2**_PRIME_BITS + 1
    while True:
        prime, root = _prime_below(prime)
        yield prime, root


@inlined
def _times(a: Lanes, b: Lanes, modulus: Lanes, reciprocal: Lanes) -> Lanes:
    rounded = a * b
    quotient = fma(rounded, reciprocal, splat(_ROUNDER)) - splat(_ROUNDER)
    return fma(-quotient, modulus, rounded) + fma(a, b, -rounded)


@kernel
def _sum_terms(
    residues: Floats,
    moduli: Floats,
    reciprocals: Floats,
    first: int,
    count: int,
    sums: Floats,
    product: Floats,
    total: Floats,
) -> None:
    """Add Glynn's terms to `total`, in Gray-code order. `residues` is (row, column, modulus)."""
    n, width = residues.shape[0], residues.shape[2]
    gray = first ^ (first >> 1)
    for i in range(n):
        sign = splat(-1.0 if gray >> i & 1 else 1.0)
        for at in range(0, n * width, WIDTH):
            store(sums, at, fma(sign, load(residues, i * n * width + at), load(sums, at)))
    for term in range(first, first + count):
        row = 0
        while row < n - 1 and not (term + 1) >> row & 1:
            row += 1
        gray ^= 1 << row
        step = splat(-2.0 if gray >> row & 1 else 2.0)
        for k in range(0, width, WIDTH):
            store(product, k, splat(-1.0 if term & 1 else 1.0))
        for j in range(n):
            for k in range(0, width, WIDTH):
                at = j * width + k
                column = load(sums, at)
                modulus, reciprocal = load(moduli, k), load(reciprocals, k)
                store(product, k, _times(load(product, k), column, modulus, reciprocal))
                store(sums, at, fma(step, load(residues, row * n * width + at), column))
        for k in range(0, width, WIDTH):
            added = load(total, k) + load(product, k)
            store(total, k, _times(added, splat(1.0), load(moduli, k), load(reciprocals, k)))


@dataclass(frozen=True)
class IntegerMatrix:
    """Rows and columns scaled to integers, which divides the permanent by 2^shift."""

    re: NDArray[Any]
    im: NDArray[Any]
    shift: int

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> "IntegerMatrix":
        """The matrix must have a non-zero entry in every row and column."""
        fractions, exponents = np.frexp(np.stack([matrix.real, matrix.imag]))
        digits = np.ldexp(fractions, 53).astype(np.int64)
        spare = np.bitwise_count((digits & -digits) - 1)
        lowest = np.where(digits == 0, 10**6, exponents.astype(np.int64) - 53 + spare)
        rows = lowest.min(axis=(0, 2))[:, None]
        columns = (lowest - rows).min(axis=(0, 1))
        shifts = np.where(digits == 0, 0, lowest - rows - columns)
        re, im = (digits >> spare).astype(object) << shifts.astype(object)
        return cls(re, im, int(rows.sum() + columns.sum()))

    def moduli(self) -> list[tuple[int, int]]:
        """Enough (prime, image of i) to determine the permanent."""
        sizes = abs(self.re) + abs(self.im)
        bound = 2 * min(math.prod(sizes.sum(axis=axis)) for axis in (0, 1))
        primes = itertools.islice(_primes(), bound.bit_length() // (_PRIME_BITS - 1) + 1)
        signs = (1, -1) if self.im.any() else (1,)
        return [(prime, sign * root) for prime, root in primes for sign in signs]

    def seconds(self) -> float:
        n = len(self.re)
        return n * 2.0**n * max(3e-9, 2e-10 * len(self.moduli()))


def _glynn_sums(matrix: IntegerMatrix, moduli: list[tuple[int, int]], threads: int) -> list[int]:
    n = len(matrix.re)
    lanes = moduli + moduli[:1] * (-len(moduli) % WIDTH)
    primes, roots = np.array(lanes, object).T
    residues = ((matrix.re[..., None] + roots * matrix.im[..., None]) % primes).astype(float, "C")
    divisors = primes.astype(float)
    count = min(2 ** (n - 1), 2 ** (2**22 // len(lanes)).bit_length())

    def run(first: int) -> NDArray[Any]:
        sums, (product, total) = np.zeros(n * len(lanes)), np.zeros((2, len(lanes)))
        _sum_terms(residues, divisors, 1 / divisors, first, count, sums, product, total)
        return total.astype(np.int64).astype(object)

    totals: Any = sum(ordered_map(run, range(0, 2 ** (n - 1), count), threads))
    return list(totals[: len(moduli)])


def _reconstruct(residues: dict[int, int]) -> int:
    value, modulus = 0, 1
    for prime, residue in residues.items():
        value += modulus * ((residue - value) * pow(modulus, -1, prime) % prime)
        modulus *= prime
    return value - modulus if 2 * value > modulus else value


def exact_permanent(matrix: IntegerMatrix, threads: int) -> tuple[complex, int]:
    """(m, e) with permanent m · 2^e, rounded once."""
    moduli, is_complex = matrix.moduli(), matrix.im.any()
    re: dict[int, int] = {}
    im: dict[int, int] = {}
    for (prime, root), total in zip(moduli, _glynn_sums(matrix, moduli, threads), strict=True):
        share = total * pow(2, 1 - len(matrix.re) - bool(is_complex), prime)
        re[prime] = re.get(prime, 0) + share
        im[prime] = im.get(prime, 0) - share * root * bool(is_complex)
    parts = _reconstruct(re), _reconstruct(im)
    bits = max(part.bit_length() for part in parts)
    return complex(parts[0] / 2**bits, parts[1] / 2**bits), bits + matrix.shift
