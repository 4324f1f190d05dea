"""The three kernels, through the public functions, against the fastest peer."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numba
import numpy as np
import scipy.linalg

import betheperm
from benchmarks.measuring import best_times, duration, print_table
from benchmarks.peers import PEERS, Array, numpy_spa_iterations
from betheperm.numerics.runtime.lanes import WIDTH, fma, lane, splat

Row = tuple[str, ...]

_CALLS = 500


def _gaussian(n: int, count: int) -> Array:
    return betheperm.sample_matrices("sector", n, count, alpha_over_pi=1)


def _each(function: Callable[[Array], object], stack: Iterable[Array]) -> None:
    for matrix in stack:
        function(matrix)


def _row(work: str, ours: float, peers: dict[str, float]) -> Row:
    name = min(peers, key=peers.__getitem__)
    return work, duration(ours), f"{duration(peers[name])} ({name})", f"{peers[name] / ours:.1f}x"


def _race(
    work: str, ours: Callable[[], object], stack: Iterable[Array], rounds: int, share: int = 1
) -> Row:
    """`ours` does `share` times the work of a peer that goes through `stack`."""
    rivals = {name: partial(_each, peer, stack) for name, peer in PEERS.items()}
    ours()
    times = best_times({"ours": ours} | rivals, rounds)
    return _row(work, times.pop("ours") / share, times)


def _single_calls(n: int) -> Row:
    matrices = list(_gaussian(n, _CALLS))
    functions = {"ours": betheperm.permanent} | PEERS
    rivals = {name: partial(_each, function, matrices) for name, function in functions.items()}
    times = {name: seconds / _CALLS for name, seconds in best_times(rivals, 30).items()}
    return _row(f"One call from Python, complex, n = {n}", times.pop("ours"), times)


def _against_peers(study: Array) -> Iterator[Row]:
    for peer in PEERS.values():
        peer(_gaussian(6, 1)[0])
    for n, count, rounds in ((20, 1, 15), (24, 1, 5), (28, 1, 2), (10, 5000, 7)):
        stack = _gaussian(n, count)
        work = f"{count:,} complex permanent{'s' * (count > 1)}, n = {n}"
        yield _race(work, partial(betheperm.permanent, stack, threads=1), stack, rounds)
    yield from map(_single_calls, (4, 10))
    ours = partial(betheperm.log_double_cover, _gaussian(10, 16), threads=1)
    work = "Z_B,2 at n = 10, per matrix of 16, against one 20 x 20 permanent"
    yield _race(work, ours, _gaussian(20, 1), 15, share=16)

    # The race is fair only if both do the same iterations.
    same = numpy_spa_iterations(study[12]) == betheperm.spa(study[12]).iterations
    assert np.mean(same) > 0.95, np.mean(same)
    rivals = {
        "ours": partial(_each, partial(betheperm.spa, threads=1), study),
        "NumPy": partial(_each, numpy_spa_iterations, study),
    }
    times = best_times(rivals, 1)
    yield _row("SPA on the paper's 21,000 matrices at n = 10", times.pop("ours"), times)


def _fallbacks() -> Iterator[Row]:
    """Each step after the first try, beside a matrix of the same size and type that needs none."""
    steps = np.subtract.outer(np.arange(26), np.arange(26))
    cases = {
        "1/(i - j + 0.5), n = 26: the error is measured": 1 / (steps + 0.5),
        "Fourier, n = 22: double-double": scipy.linalg.dft(22),
    }
    for work, matrix in cases.items():
        easy = _gaussian(len(matrix), 1)[0]
        matrices = {"hard": matrix, "easy": easy if np.iscomplexobj(matrix) else easy.real}
        calls = {name: partial(betheperm.permanent, a, threads=1) for name, a in matrices.items()}
        times = best_times(calls, 4)
        yield work, duration(times["hard"]), f"{times['hard'] / times['easy']:.1f}x"


def _two_threads(study: Array) -> Iterator[Row]:
    cases: dict[str, tuple[Callable[..., object], Array, int]] = {
        "one permanent, n = 28": (betheperm.permanent, _gaussian(28, 1), 5),
        "5,000 permanents, n = 10": (betheperm.permanent, _gaussian(10, 5000), 60),
        "100,000 permanents, n = 10": (betheperm.permanent, _gaussian(10, 100_000), 9),
        "2,000 permanents, n = 16": (betheperm.permanent, _gaussian(16, 2000), 9),
        "64 double covers, n = 10": (betheperm.log_double_cover, _gaussian(10, 64), 7),
        "21,000 SPA runs, n = 10": (
            lambda a, threads: betheperm.spa(a, threads=threads).log_z,
            study,
            3,
        ),
    }
    for work, (function, stack, rounds) in cases.items():
        calls = {str(count): partial(function, stack, threads=count) for count in (1, 2)}
        identical = np.array_equal(np.asarray(calls["1"]()), np.asarray(calls["2"]()))
        times = best_times(calls, rounds)
        yield work, f"{times['1'] / times['2']:.2f}x", "yes" if identical else "NO"


@numba.njit
def _fused_multiply_adds(x: float, rounds: int) -> float:
    """Ten independent chains, which is enough to fill the units."""
    m, k = splat(x), splat(1 - x)
    a, b, c, d, e = m, m + m, m * m, m - k, m * k
    f, g, h, i, j = a + k, b + k, c + k, d - k, e + k
    for _ in range(rounds):
        a, b, c, d, e = fma(a, m, k), fma(b, m, k), fma(c, m, k), fma(d, m, k), fma(e, m, k)
        f, g, h, i, j = fma(f, m, k), fma(g, m, k), fma(h, m, k), fma(i, m, k), fma(j, m, k)
    return float(lane(a + b + c + d + e + f + g + h + i + j, 0))


def _share_of_peak() -> None:
    n, rounds = 28, 10**8
    a = _gaussian(n, 1)
    rivals: dict[str, Callable[[], object]] = {
        "peak": partial(_fused_multiply_adds, 0.3, rounds),
        "complex": partial(betheperm.permanent, a, threads=1),
        "real": partial(betheperm.permanent, a.real, threads=1),
    }
    times = best_times(rivals, 4)
    peak = 2 * 10 * WIDTH * rounds / times["peak"]
    # A term takes 10 operations per pair of columns: two complex sums and one product.
    rate = 5 * n * 2 ** (n - 1) / times["complex"]
    print(
        f"\nAt n = {n} the permanent runs at {rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of the "
        f"measured peak of {peak / 1e9:.1f}. A real matrix is "
        f"{times['complex'] / times['real']:.1f}x faster than a complex one."
    )


def main() -> None:
    study = np.array(
        [
            betheperm.sample_matrices("sector", 10, 1000, seed=2026, alpha_over_pi=k / 20)
            for k in range(21)
        ]
    )
    print(f"\nLanes: {WIDTH}. Peers: {', '.join(PEERS) or 'none is installed'}.")
    if PEERS:
        header = "Work, on one core", "betheperm", "Fastest peer", "Ratio"
        print_table(header, _against_peers(study))
    print_table(("Matrix", "Time", "Beside a Gaussian one"), _fallbacks())
    print_table(("Work", "Gain from a second thread", "Bit-identical"), _two_threads(study))
    _share_of_peak()
