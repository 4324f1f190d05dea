"""What `betheperm evaluate` reports of one matrix. The fields are its JSON keys."""

import cmath
import math
from dataclasses import dataclass, field

Pair = tuple[float, float]
# Within these, a double holds the exponential to full precision.
LARGEST_LOG = 708


@dataclass
class Record:
    """None stands for what was not computed. docs/command-line.md describes every field."""

    file: str
    matrix: str
    n: int | None
    shape: tuple[int, int]
    permanent: Pair | None = None
    permanent_exact: tuple[str, str] | None = None
    permanent_argument: float | None = None
    z_is_zero: bool | None = None
    log_z: float | None = None
    estimate: Pair | None = None
    estimate_log: Pair | None = None
    estimate_error: float | None = None
    estimate_method: str | None = None
    log_z_spa: float | None = None
    phase: str | None = None
    converged: bool | None = None
    iterations: int | None = None
    residual: float | None = None
    spread: float | None = None
    log_permanent_of_squares: float | None = None
    permanent_of_squares_error: float | None = None
    log_z_double_cover: float | None = None
    log_ratio_spa: float | None = None
    log_ratio_double_cover: float | None = None
    advice: str | None = None
    skipped: list[str] = field(default_factory=list)

    def skip(self, quantity: str, reason: object) -> None:
        self.skipped.append(f"Skipped {quantity}: {reason}.")

    def set_permanent(self, log: complex, value: complex) -> None:
        """`log` is ln |perm| + i · argument. `value` may have overflowed or underflowed."""
        self.z_is_zero = math.isinf(log.real)
        self.log_z = 2 * log.real
        self.permanent_argument = log.imag
        is_held = self.z_is_zero or abs(log.real) < LARGEST_LOG
        self.permanent = (value.real, value.imag) if is_held else None

    def set_estimate(self, log: complex, error: float, method: str) -> None:
        """Without a finite error the logarithm is only a guess, and is left out."""
        self.estimate_error, self.estimate_method = error, method
        if math.isfinite(error):
            self.estimate_log = log.real, log.imag
        if math.isfinite(error) and abs(log.real) < LARGEST_LOG:
            value = exponential(log)
            self.estimate = value.real, value.imag


def exponential(log: complex) -> complex:
    """Exactly real where the argument is π, and infinite past the range of doubles."""
    if log.real >= LARGEST_LOG:
        return math.inf
    return -math.exp(log.real) if abs(log.imag) == math.pi else cmath.exp(log)
