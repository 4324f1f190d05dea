"""Threads and progress for long calls.

Kernels do a fraction of a second of work at a time and return to Python, where Ctrl-C is seen.
"""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from threading import Event, Thread
from typing import TypeVar

from betheperm.numerics.runtime.arguments import as_count
from betheperm.numerics.runtime.costs import describe_seconds

Item = TypeVar("Item")
Result = TypeVar("Result")

_NOTICEABLE_SECONDS = 2

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)
_announcer: ContextVar[Callable[[str, float], None] | None] = ContextVar("announcer", default=None)
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def thread_count(threads: int | None) -> int:
    """Check a `threads` argument; None means all the cores that this process may use."""
    if threads is not None:
        return as_count(threads, "threads")
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batches(total: int, size: float) -> list[slice]:
    """Cut range(total) into slices of about `size` items."""
    step = max(1, int(size))
    return [slice(first, min(first + step, total)) for first in range(0, total, step)]


def _stop_if_abandoned() -> None:
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


def ordered_map(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Like `map`, on threads. Results keep their order, so sums do not depend on `threads`."""
    if len(items) == 1:
        return [function(items[0])]
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    numbers, abandoned = count(), Event()
    listener, announcer = _listener.get(), _announcer.get()

    def work(report: Callable[[float], None] | None) -> None:
        while (number := next(numbers)) < len(items) and not abandoned.is_set():
            _stop_if_abandoned()  # by an outer map
            results[number] = function(items[number])
            if report is not None:
                report(len(results) / len(items))

    def assist() -> None:
        _abandoned.set(abandoned)
        _announcer.set(announcer)
        try:
            work(None)
        except BaseException as error:
            failures.append(error)
            abandoned.set()

    # The caller works too, so that a call of milliseconds does not wait for threads to wake.
    helpers = [Thread(target=assist) for _ in range(min(threads, len(items)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        with watching_progress(None):
            work(listener)
        for helper in helpers:
            helper.join()
    finally:
        abandoned.set()
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(items))]


def checkpoint(share: float) -> None:
    """Called within one long item: reports its finished share, and stops it if it is unwanted."""
    _stop_if_abandoned()
    if (listener := _listener.get()) is not None:
        listener(share)


@contextmanager
def watching_progress(listener: Callable[[float], None] | None) -> Iterator[None]:
    """Tell `listener` the finished share, 0 to 1, of each long call made by this thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(work: str, seconds: float) -> None:
    """Say that a call is about to do `work` that its size does not suggest.

    `work` is a clause that gives the cause and the remedy, and `seconds` its cost on one core.
    Progress then starts again from 0. Unless somebody is `watching_announcements`, work long
    enough to notice is logged as a warning, which Python prints by default and never raises.
    """
    if (announcer := _announcer.get()) is not None:
        announcer(work, seconds)
    elif seconds >= _NOTICEABLE_SECONDS:
        logging.getLogger("betheperm").warning(
            "betheperm: %s. That takes about %s on one core.", work, describe_seconds(seconds)
        )


@contextmanager
def watching_announcements(announcer: Callable[[str, float], None]) -> Iterator[None]:
    """Give `announcer` the arguments of every `announce`. By raising, it stops the call."""
    token = _announcer.set(announcer)
    try:
        yield
    finally:
        _announcer.reset(token)
