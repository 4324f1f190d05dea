"""Timing and printing."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path


def best_times(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The rivals take turns, so that a change in the machine's speed meets them all."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, call in rivals.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: min(each) for name, each in times.items()}


def in_fresh_process(program: str, cache: Path | None = None) -> tuple[float, float]:
    """Seconds and peak MB. With `cache`, compiled code goes there."""
    before = f"import os; os.environ['NUMBA_CACHE_DIR'] = {str(cache)!r}\n" if cache else ""
    after = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    code = f"{before}import numpy as np, betheperm as b\n{program}{after}"
    kilobytes = subprocess.check_output([sys.executable, "-c", code])
    return time.perf_counter() - start, int(kilobytes) * 1024 / 1e6


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    names = list(header)
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
