"""Numbers that have an exponent of their own, and carry a sample of their rounding error.

A *noisy* array has a last axis of FIELDS. As in `column_sum`, noise of the size of each rounding
error is added where that error is made, and then goes through the same arithmetic as the values.
Here both factors of a product may have noise. Sums of whole numbers gain none while they are exact,
so that an exact 0 is known as such.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.matrices.exact_entries import WHOLE_DOUBLES
from betheperm.numerics.permanents.scaled import Scaled, larger_parts, times_power_of_two
from betheperm.numerics.runtime.arrays import Floats, Mask
from betheperm.numerics.runtime.hashing import scrambled, signed_fractions
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.threads import batches

_REAL, _IMAGINARY, _EXPONENT, _NOISE_REAL, _NOISE_IMAGINARY, FIELDS = range(6)
TOLERANCE = 1e-11  # for the noise: a hundredth of what is promised

_BITS = 256  # exponents are multiples of this, so that most terms of a sum have the same one
_LARGE = 2.0 ** (_BITS // 2)
_ROUNDING = 2.0**-53
_DRIFT = 1 / 64  # equal terms round alike, so a part of the noise has no random sign
_VANISHING = -1100  # a number below this power of two is 0 as a double
_PRODUCTS_AT_ONCE = 2**20


def noisy(numbers: Scaled, noise: Floats | float, stream: int) -> Floats:
    """`noise` is the modulus of each mantissa's noise. Each `stream` gives it other directions."""
    shape = numbers.mantissa.shape
    size = np.maximum(larger_parts(numbers.mantissa), noise)
    exponents = (np.frexp(size)[1] + numbers.exponent + _BITS // 2) // _BITS * _BITS
    counters = np.arange(math.prod(shape), dtype=np.uint64) + np.uint64(stream << 32)
    re, im = signed_fractions(scrambled(counters.reshape(shape)))
    directions = (re + 1j * im) / np.sqrt(re * re + im * im)
    values = times_power_of_two(numbers.mantissa, numbers.exponent - exponents)
    noises = times_power_of_two(noise * directions, numbers.exponent - exponents)
    return np.stack([values.real, values.imag, exponents, noises.real, noises.imag], axis=-1)


def noiseless(values: NDArray[Any]) -> Floats:
    """Doubles, of at least one dimension, as noisy numbers."""
    return noisy(Scaled(values.astype(complex), np.zeros(values.shape, np.int64)), 0.0, 0)


def without_noise(numbers: Floats) -> Scaled:
    """The values alone."""
    mantissa = numbers[..., _REAL] + 1j * numbers[..., _IMAGINARY]
    return Scaled(mantissa, np.where(mantissa == 0, 0, numbers[..., _EXPONENT]).astype(np.int64))


def is_doubtful(numbers: Floats, tolerance: float = TOLERANCE) -> Mask:
    """Which have too much noise. By default, those that may have fewer than 9 correct digits."""
    modulus = np.hypot(numbers[..., _REAL], numbers[..., _IMAGINARY])
    noise = np.hypot(numbers[..., _NOISE_REAL], numbers[..., _NOISE_IMAGINARY])
    return np.asarray(noise > tolerance * modulus)


def vanishes(numbers: Floats) -> Mask:
    """Which are so small, with their noise, that no double but 0 could hold them."""
    size = np.abs(np.delete(numbers, _EXPONENT, axis=-1)).max(axis=-1)
    return np.asarray(np.frexp(size)[1] + numbers[..., _EXPONENT] < _VANISHING)


@inlined
def _value(numbers: Floats, at: int) -> complex:
    return complex(numbers[at, _REAL], numbers[at, _IMAGINARY])


@inlined
def _noise(numbers: Floats, at: int) -> complex:
    return complex(numbers[at, _NOISE_REAL], numbers[at, _NOISE_IMAGINARY])


@inlined
def _size(number: complex) -> float:
    return abs(number.real) + abs(number.imag)


@inlined
def _shifted(number: complex, bits: float) -> complex:
    return complex(math.ldexp(number.real, int(bits)), math.ldexp(number.imag, int(bits)))


@inlined
def _is_whole(number: complex) -> bool:
    return bool(np.floor(number.real) == number.real and np.floor(number.imag) == number.imag)


@inlined
def _draw(k: int, left: complex, right: complex, total: complex) -> complex:
    """A point of the square around 0. Operations that may round differently get different ones."""
    bits = np.uint64(k)
    for part in (left.real, left.imag, right.real, right.imag, total.real, total.imag):
        bits = (bits << np.uint64(7) | bits >> np.uint64(57)) ^ np.float64(part).view(np.uint64)
    re, im = signed_fractions(scrambled(bits))
    return complex(re, im)


@kernel
def add_products(
    sums: Floats,
    sum_places: NDArray[np.uint32],
    lefts: Floats,
    left_places: NDArray[np.uint32],
    rights: Floats,
    right_places: NDArray[np.uint32],
    can_cancel: bool,
) -> None:
    """sums[sum_places[k]] += lefts[left_places[k]] · rights[right_places[k]], for each k in turn.

    The three noisy arrays are (numbers, FIELDS), and may be the same one. `sums` is written.
    No noise is added unless the terms `can_cancel`.
    """
    for k in range(len(sum_places)):
        at, left_at, right_at = sum_places[k], left_places[k], right_places[k]
        left, right = _value(lefts, left_at), _value(rights, right_at)
        term, term_noise = left * right, 0j
        if can_cancel:
            left_noise, right_noise = _noise(lefts, left_at), _noise(rights, right_at)
            term_noise = left * right_noise + left_noise * (right + right_noise)
        if term == 0 and term_noise == 0:
            continue

        total, noise, exponent = _value(sums, at), _noise(sums, at), sums[at, _EXPONENT]
        rise = lefts[left_at, _EXPONENT] + rights[right_at, _EXPONENT] - exponent
        is_aligned = rise == 0 or (total == 0 and noise == 0)
        if is_aligned:
            exponent += rise
        elif rise > 0:
            total, noise = _shifted(total, -rise), _shifted(noise, -rise)
            exponent += rise
        else:
            term, term_noise = _shifted(term, rise), _shifted(term_noise, rise)

        if can_cancel:
            noise += term_noise
            size = _size(total) + 2 * _size(term)
            has_room = is_aligned and size < WHOLE_DOUBLES
            if not (has_room and _is_whole(left) and _is_whole(right) and _is_whole(total)):
                noise += _ROUNDING * (size * _draw(k, left, right, total) + _DRIFT * total)
        total += term

        magnitude = _size(total) + _size(noise)
        if not 1 / _LARGE < magnitude < _LARGE:
            bits = (math.frexp(magnitude)[1] + _BITS // 2) // _BITS * _BITS
            total, noise = _shifted(total, -bits), _shifted(noise, -bits)
            exponent += bits
        sums[at, _REAL], sums[at, _IMAGINARY] = total.real, total.imag
        sums[at, _NOISE_REAL], sums[at, _NOISE_IMAGINARY] = noise.real, noise.imag
        sums[at, _EXPONENT] = exponent


def matrix_product(left: Floats, right: Floats, can_cancel: bool) -> Floats:
    """Of noisy arrays (height, inner) and (inner, width). Zeros cost next to nothing."""
    height, inner, width = *left.shape[:2], right.shape[1]
    product = np.zeros((height, width, FIELDS))
    sums, lefts, rights = (array.reshape(-1, FIELDS) for array in (product, left, right))
    in_left, in_right = (np.delete(array, _EXPONENT, -1).any(-1) for array in (left, right))
    for k in np.flatnonzero(in_left.any(axis=0) & in_right.any(axis=1)):
        rows, columns = np.flatnonzero(in_left[:, k]), np.flatnonzero(in_right[k])
        for batch in batches(len(rows), _PRODUCTS_AT_ONCE / len(columns)):
            i, j = np.broadcast_arrays(rows[batch, None], columns)
            places = i * width + j, i * inner + k, k * width + j
            in_sums, in_lefts, in_rights = (each.astype(np.uint32).ravel() for each in places)
            add_products(sums, in_sums, lefts, in_lefts, rights, in_rights, can_cancel)
    return product
