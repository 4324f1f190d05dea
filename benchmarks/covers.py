"""How often `cover_average`'s 95 % interval holds the exact value."""

from collections.abc import Iterator

import numpy as np

import betheperm as bp
from benchmarks.measuring import print_table
from betheperm.numerics.runtime.arrays import Stack

# Covers drawn for one run, and the number of runs, each on a matrix of its own.
PLANS = ((100, 300), (1000, 100), (10_000, 20))


def _families(count: int) -> Iterator[tuple[str, Stack, int, float | None]]:
    """(name, matrices, degree, epsilon)."""

    def draw(ensemble: str, n: int, **parameter: float) -> Stack:
        return bp.sample_matrices(ensemble, n, count, seed=2027, **parameter)

    yield "sector, α = 0.25π, n = 6", draw("sector", 6, alpha_over_pi=0.25), 2, None
    yield "real Gaussian, n = 6", draw("real_gaussian", 6).real, 2, None
    yield "random signs, n = 5", draw("signs", 5).real, 2, None
    yield "Haar unitary, n = 5", draw("haar", 5, modes_per_photon=1), 2, None
    yield "real Gaussian, n = 3", draw("real_gaussian", 3).real, 3, None
    yield "sector, α = 0.6π, n = 3", draw("sector", 3, alpha_over_pi=0.6), 3, None
    yield "complex Gaussian, n = 2", draw("complex_gaussian", 2, mean=0), 5, None
    yield "real Gaussian with ε = 0.05, n = 3", draw("real_gaussian", 3).real, 2, 0.05


def _coverage(stack: Stack, degree: int, epsilon: float | None, samples: int) -> str:
    exact = bp.cover_average(stack, degree, epsilon, threads=1)
    assert exact.exact
    runs = [
        bp.cover_average(theta, degree, epsilon, samples=samples, seed=seed, threads=1)
        for seed, theta in enumerate(stack)
    ]
    errors = np.array([run.standard_error for run in runs])
    gaps = np.abs(np.array([run.log_z for run in runs]) - exact.log_z)
    finite = np.isfinite(errors)
    return f"{np.sum(gaps[finite] <= 1.96 * errors[finite])} of {finite.sum()}"


def main() -> None:
    cells: dict[str, list[str]] = {}
    for samples, runs in PLANS:
        for name, stack, degree, epsilon in _families(runs):
            row = cells.setdefault(f"{name}, M = {degree}", [])
            row.append(_coverage(stack, degree, epsilon, samples))
    titles = [f"{samples:,} covers, {runs} runs" for samples, runs in PLANS]
    print("\nRuns whose interval holds the exact value, of those with a finite error.")
    print_table(["Matrices", *titles], ([name, *row] for name, row in cells.items()))
