"""Computing what `betheperm evaluate` reports, within its time budget."""

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress

from betheperm.numerics.bethe.spa import spa
from betheperm.numerics.covers.double_cover import log_double_cover
from betheperm.numerics.matrices.blocks import irreducible_blocks, largest_block
from betheperm.numerics.permanents.permanent import scaled_permanents
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arrays import Stack
from betheperm.numerics.runtime.lanes import WIDTH
from betheperm.numerics.runtime.threads import thread_count, watching_progress

BUDGET_SECONDS = 5
# An estimate can be far out: exact arithmetic may be needed, or the SPA may not converge.
_DEADLINE_SECONDS = 15
Columns = dict[str, list[Any]]


class _OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class Quantity:
    name: str
    keys: tuple[str, ...]
    compute: Callable[[Stack, argparse.Namespace], Columns]
    seconds: Callable[[int, int], float]  # from (block size, number of blocks), on one core
    max_size: float = math.inf


def _exact(stack: Stack, options: argparse.Namespace) -> Columns:
    permanents = scaled_permanents(stack, thread_count(options.threads))
    logs = permanents.log_modulus()
    with np.errstate(invalid="ignore"):
        in_range = (np.abs(logs) < 708) | np.isinf(logs)
    values = zip(permanents.value().tolist(), in_range, strict=True)
    return {
        "permanent": [[value.real, value.imag] if held else None for value, held in values],
        "permanent_argument": np.angle(permanents.mantissa).tolist(),
        "z_is_zero": np.isinf(logs).tolist(),
        "log_z": (2 * logs).tolist(),
    }


def _spa(stack: Stack, options: argparse.Namespace) -> Columns:
    settings = {key: getattr(options, key) for key in ("seed", "max_iterations", "threads")}
    result = vars(spa(stack, **settings))
    return {key: result[key.removesuffix("_spa")].tolist() for key in SPA.keys}


def _double_cover(stack: Stack, options: argparse.Namespace) -> Columns:
    return {"log_z_double_cover": log_double_cover(stack, threads=options.threads).tolist()}


EXACT = Quantity(
    "the permanent",
    ("permanent", "permanent_argument", "z_is_zero", "log_z"),
    _exact,
    lambda n, count: count * costs.permanent_seconds(n),
    costs.MAX_PERMANENT_SIZE,
)
SPA = Quantity(
    "ln Z_SPA",
    ("log_z_spa", "phase", "converged", "iterations", "residual", "spread"),
    _spa,
    lambda n, count: max(count, WIDTH) * costs.spa_seconds(n, 200),
)
DOUBLE_COVER = Quantity(
    "ln Z_B,2",
    ("log_z_double_cover",),
    _double_cover,
    lambda n, count: count * costs.double_cover_seconds(n),
    costs.MAX_DOUBLE_COVER_SIZE,
)


@contextmanager
def _watched(name: str, seconds: float, unlimited: bool) -> Iterator[None]:
    """Shows a progress bar for slow work that was asked for, and stops any that was not."""
    started = time.monotonic()
    hidden = not unlimited or seconds < 1
    with Progress(console=Console(file=sys.stderr), disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(name, total=1)

        def listen(share: float) -> None:
            if not unlimited and share < 0.9 and time.monotonic() - started > _DEADLINE_SECONDS:
                raise _OutOfTimeError
            bar.update(task, completed=share)

        with watching_progress(listen):
            yield
        bar.update(task, completed=1)


def _attempt(quantity: Quantity, stack: Stack, options: argparse.Namespace) -> Columns | str:
    """The values, or why they were skipped."""
    groups, _ = irreducible_blocks(stack)
    seconds = sum(quantity.seconds(group.size, len(group.owners)) for group in groups)
    whole = f" for these {len(stack)} matrices" if len(stack) > 1 else ""
    cost = f"would take about {costs.describe_seconds(seconds)} on one core{whole}"
    if largest_block(groups) > quantity.max_size:
        return f"it is past the limit of n = {quantity.max_size}, and {cost}"
    if seconds > BUDGET_SECONDS and not options.all:
        return f"it {cost}; --all computes it"
    try:
        with _watched(quantity.name, seconds, options.all):
            return quantity.compute(stack, options)
    except _OutOfTimeError:
        return f"it was stopped after {_DEADLINE_SECONDS} seconds; --all computes it"


def measure(stack: Stack, options: argparse.Namespace) -> list[dict[str, Any]]:
    """For each matrix, every quantity's keys (None if skipped), and `skipped` with the reasons."""
    columns: Columns = {}
    skipped = []
    for quantity in (EXACT, SPA, DOUBLE_COVER):
        outcome = _attempt(quantity, stack, options)
        if isinstance(outcome, str):
            skipped.append(f"Skipped {quantity.name}: {outcome}.")
            outcome = {key: [None] * len(stack) for key in quantity.keys}
        columns |= outcome
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) | {"skipped": skipped} for row in rows]
