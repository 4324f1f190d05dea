"""Numbers as text: with every digit, or with as many as are known."""

import decimal
import math
from decimal import Decimal
from fractions import Fraction

from betheperm.cli.records import exponential

DIGITS = 12
_QUICK_BITS = 4096
_PLAIN_DECADES = 5


def _as_decimal(number: int) -> Decimal:
    """By halves, since a direct conversion takes quadratic time."""
    if number.bit_length() <= _QUICK_BITS:
        return Decimal(number)
    half = number.bit_length() // 2
    high, low = number >> half, number & ((1 << half) - 1)
    return _as_decimal(high) * Decimal(2) ** half + _as_decimal(low)


def all_digits(number: Fraction) -> str:
    """Unlike str, which stops at 4,300 digits.

    >>> all_digits(Fraction(-26, 12)), len(all_digits(Fraction(10**9000)))
    ('-13/6', 9001)
    """
    parts = [number.numerator] if number.denominator == 1 else number.as_integer_ratio()
    with decimal.localcontext(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX):
        return "/".join(f"{_as_decimal(part):f}" for part in parts)


def joined(real: str, imaginary: str) -> str:
    """A complex number from its parts.

    >>> joined("1/2", "-3/4"), joined("5", "0")
    ('1/2 - 3/4 i', '5')
    """
    size = imaginary.removeprefix("-")
    if not size.strip("0."):
        return real
    unit = " i" if "/" in size else "i"
    return f"{real} {'+' if size == imaginary else '-'} {size}{unit}"


def from_parts(real: float, imaginary: float) -> str:
    return joined(f"{real + 0:.{DIGITS}g}", f"{imaginary:.{DIGITS}g}")


def from_log(log: complex, error: float) -> str:
    """exp(log), which may be beyond the range of doubles, to the first digit that is in doubt.

    >>> from_log(complex(math.log(31.4159), math.pi), 1e-3), from_log(1000 + 1j, 1e-2)
    ('-31.42', '(1.06 + 1.66i) x 10^434')
    """
    places = min(DIGITS - 1, max(1, math.ceil(-math.log10(error))))
    decades = math.floor(log.real / math.log(10) + 10.0**-places / 5)  # 9.996 rounds up to 10
    power = 0 if -2 <= decades <= min(places, _PLAIN_DECADES) else decades
    value = complex(exponential(log - power * math.log(10)))
    shown = places - (decades - power)
    real, imaginary = (round(part, shown) + 0 for part in (value.real, value.imag))
    text = joined(f"{real:.{shown}f}", f"{imaginary:.{shown}f}")
    if not power:
        return text
    return f"({text}) x 10^{power}" if text.endswith("i") else f"{text}e{power:+d}"


def rounded_up(bound: float) -> str:
    """Two digits of a bound, which must not shrink.

    >>> rounded_up(0.01201)
    '0.013'
    """
    digits = decimal.Context(prec=2, rounding=decimal.ROUND_UP).create_decimal(f"{bound:.9g}")
    return f"{float(digits):g}"
