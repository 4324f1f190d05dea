"""How the values of settings may be written, and the types that read them."""

import re
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_SWEEP = 1001

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_RATIO = re.compile(
    rf"([-+]?{_DECIMAL})?(?:/(\d+))?(?:\*?(pi|π))?(?:\*({_DECIMAL}))?(?:/({_DECIMAL}))?"
)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    return value.replace("−", "-").strip() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    """Lets 1e4 be an integer."""
    value = _number(value)
    if isinstance(value, float) and 1 <= value < 1000:
        # Another parser got there first, and 1.000 may have meant a thousand.
        raise ValueError(f"{value} is ambiguous; write whole numbers without a point")
    try:
        number = Decimal(value) if isinstance(value, str) else None
    except InvalidOperation:
        return value
    if number is None or not number.is_finite() or number.adjusted() > 30:
        return value
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
        raise ValueError(f"{value} is ambiguous; write whole numbers without a separator")
    return int(number) if number == number.to_integral_value() else value


def _in_units_of_pi(value: Any) -> Any:
    """Reads pi/2, 3pi/4, 0.3*pi and 1/2 as exact fractions of π."""
    value = _number(value)
    parts = _RATIO.fullmatch("".join(value.lower().split())) if isinstance(value, str) else None
    if parts is None or not (parts[1] or parts[3]):
        return value
    factor, over, _, times, under = (
        Fraction(p if p not in (None, "pi", "π") else 1) for p in parts.groups()
    )
    if not over * under or abs(factor * times) > 10**9 * over * under:
        return value
    return float(factor * times / over / under)


def listed(value: Any) -> Any:
    """Lets one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def alpha_list(value: Any) -> Any:
    """Values of α/π: from a list of them, or a count to space evenly over [0, 1]."""
    if isinstance(value, list | tuple) or re.search("pi|π|/", str(value).lower()):
        return [_in_units_of_pi(each) for each in listed(value)]
    count = int(value) if str(value).strip().isdecimal() else 0
    if not 1 <= count <= MAX_SWEEP:
        raise ValueError(
            f"must be a count from 1 to {MAX_SWEEP}, or a list in units of pi such as "
            f"[0, 0.5, 1], not {value}"
        )
    return [k / max(1, count - 1) for k in range(count)]


def distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Refuses an empty list, and one that repeats a value."""
    if not values:
        raise ValueError("must not be empty")
    repeated = next((value for k, value in enumerate(values) if value in values[:k]), None)
    if repeated is not None:
        raise ValueError(f"lists {repeated} twice")
    return tuple(value + 0 for value in values)  # -0.0 must not name another random stream


Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
# These go into job scripts, so they are plain words.
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.,:@+-]*$")]


class Section(BaseModel):
    """Settings that cannot be changed, and that refuse an unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)
