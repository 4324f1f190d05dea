"""The last fallback of a dense block: exact arithmetic, rounded once."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from betheperm.numerics.matrices.counted import CountedMatrix
from betheperm.numerics.permanents.exact_plan import ExactPlan


@dataclass(frozen=True)
class IntegerMatrix:
    plan: ExactPlan

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> "IntegerMatrix":
        return cls(ExactPlan.of(CountedMatrix.of(matrix)))

    def seconds(self) -> float:
        return self.plan.seconds


def exact_permanent(matrix: IntegerMatrix, threads: int) -> tuple[complex, int]:
    """(m, e) with permanent m · 2^e, rounded once."""
    return matrix.plan.compute(threads).rounded()
