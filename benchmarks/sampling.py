"""The error that sampling reaches, and how often its error bar holds.

`python -m benchmarks.sampling RUNS` measures only the second, with that many runs of each family.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

import betheperm as bp
import counting_problems as problems
from benchmarks.measuring import duration, print_table
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.sampling.seeds import numpy_generator
from graphs import shuffled

AIM = 0.005
TOLERANCES = (0.1, 0.02)  # runs take turns with these
RUNS, RUNS_PER_MATRIX = 8, 4

Problem = Callable[[np.random.Generator], tuple[Floats, float]]


def _computed(make: Callable[..., Floats], *settings: float) -> Problem:
    return lambda random: problems.with_log_permanent(make(random, *settings))


FAMILIES: dict[str, Problem] = {
    "domino board, 16 × 16": lambda _: problems.domino_board(16),
    "Aztec diamond, order 10": lambda _: problems.aztec_diamond(10),
    "board 16 × 16, log-normal weights, σ = 1": lambda random: problems.weighted_board(
        random, 16, 1
    ),
    "the same, σ = 4": lambda random: problems.weighted_board(random, 16, 4),
    "derangements, n = 40": lambda _: problems.derangements(40),
    "staircase of ones, n = 80": lambda _: problems.staircase(80, 4),
    "Cauchy over 8 decades, n = 30": lambda random: problems.cauchy(random, 30, 8),
    "random 0/1, density 0.5, n = 24": _computed(problems.random_zero_one, 24, 0.5),
    "random 0/1, density 0.08, n = 44": _computed(problems.random_zero_one, 44, 0.08),
    "tracking, line, s = 0.01, n = 24": _computed(problems.tracking_weights, 24, 1, 0.01),
    "tracking, plane, s = 0.1, n = 24": _computed(problems.tracking_weights, 24, 2, 0.1),
    "tracking, plane, s = 0.01, n = 24": _computed(problems.tracking_weights, 24, 2, 0.01),
    "dense log-normal, σ = 4, n = 24": _computed(problems.log_normal, 24, 4),
    "dense log-normal, σ = 15, n = 24": _computed(problems.log_normal, 24, 15),
    "cyclic band, σ = 1, n = 100": _computed(problems.ring, 100, 3, 1),
    "cyclic band, σ = 6, n = 100": _computed(problems.ring, 100, 4, 6),
}


def _reached() -> Iterator[list[str]]:
    random = numpy_generator("sampling targets")
    board, log_count = problems.domino_board(24)
    cases = {"domino board, 24 × 24": board}
    for name, dimensions, widths in (("line", 1, (0.003, 0.03)), ("plane", 2, (0.003, 0.03, 0.3))):
        for width in widths:
            weights = problems.tracking_weights(random, 100, dimensions, width)
            cases[f"tracking, {name}, s = {width}, n = 100"] = weights
    bp.estimate_permanent(np.ones((12, 12)), method="sampling", threads=1)  # compiles
    for name, a in cases.items():
        start = time.process_time()
        found = bp.estimate_permanent(
            shuffled(random, a), method="sampling", tolerance=AIM, threads=1
        )
        seconds = time.process_time() - start
        gap = f"{abs(found.log_permanent - log_count):.2g}" if a is board else ""
        yield [name, f"{found.error:.2g}", gap, duration(seconds)]


def _coverage(name: str, runs: int) -> list[object]:
    random = numpy_generator("sampling coverage", name)
    problem = cache(lambda _: FAMILIES[name](random))
    gaps, errors = np.empty((2, runs))
    for run in range(runs):
        a, log_permanent = problem(run // RUNS_PER_MATRIX)
        tolerance = TOLERANCES[run % len(TOLERANCES)]
        found = bp.estimate_permanent(
            shuffled(random, a), method="sampling", tolerance=tolerance, seed=run, threads=1
        )
        gaps[run], errors[run] = abs(found.log_permanent - log_permanent), found.error
    held = f"{np.sum(gaps <= errors)} of {np.isfinite(errors).sum()}"
    return [name, held, f"{np.median(errors):.2g}", f"{np.max(gaps / errors):.2f}"]


def print_coverage(runs: int) -> None:
    header = (
        "Matrices",
        "Within a finite `.error`",
        "Median `.error`",
        "Worst true error / `.error`",
    )
    print_table(header, (_coverage(name, runs) for name in FAMILIES))


def main() -> None:
    print(f"\nWith tolerance={AIM}, on one core, with rows and columns shuffled.")
    print_table(("Matrix", "`.error`", "True error", "Time"), _reached())
    print_coverage(RUNS)


if __name__ == "__main__":
    print_coverage(int(sys.argv[1]))
