"""The time of all the minors, in permanents of the same matrix, on one core."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import betheperm as bp
from benchmarks.measuring import best_times, duration, print_table
from counting_problems import tracking_weights
from graphs import domino_board, shuffled


def _cases() -> Iterator[tuple[str, NDArray[Any], int]]:
    """(name, matrix or stack, rounds of timing)"""
    random = np.random.default_rng(0)
    for n, rounds in ((20, 30), (24, 3)):
        re, im = random.normal(size=(2, n, n))
        yield f"complex Gaussian, n = {n}", re + 1j * im, rounds
        yield f"real Gaussian, n = {n}", re, rounds
    yield "uniform on [0, 1], n = 20", random.random((20, 20)), 30
    yield "random 0/1, n = 20", 1.0 * (random.random((20, 20)) < 0.5), 30
    yield "tracking, plane, s = 0.1, n = 20", tracking_weights(random, 20, 2, 0.1), 3
    yield "tracking, line, s = 0.01, n = 20", tracking_weights(random, 20, 1, 0.01), 3
    yield "1,000 uniform, n = 10", random.random((1000, 10, 10)), 3
    band = sum(np.eye(1000, k=k) for k in (-1, 0, 1))
    yield "tridiagonal ones, n = 1,000", shuffled(random, band), 1
    yield "triangular ones, n = 300", shuffled(random, np.triu(np.ones((300, 300)))), 1
    yield "domino board, 14 × 14", shuffled(random, domino_board(14)), 1


def _row(name: str, a: NDArray[Any], rounds: int) -> list[str]:
    rivals: dict[str, Callable[[], object]] = {
        "minors": partial(bp.permanent_minors, a, threads=1),
        "permanent": partial(bp.permanent, a, threads=1),
    }
    times = best_times(rivals, rounds + 1)  # the first may compile
    return [name, duration(times["minors"]), f"{times['minors'] / times['permanent']:,.1f}"]


def main() -> None:
    print_table(("Matrix", "All minors", "In permanents"), (_row(*case) for case in _cases()))
