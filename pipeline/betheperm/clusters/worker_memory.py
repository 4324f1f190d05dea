"""Keeping the tasks that one Dask worker runs at once within its memory limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Condition

from distributed import get_worker

from betheperm.clusters.resources import BASE_MB
from betheperm.errors import UserError

_changed = Condition()
_reservations: list[float] = []


@contextmanager
def reserved(size: float) -> Iterator[None]:
    """Wait until `size` bytes are free. Dask itself starts a task on every idle thread.

    Parameters
    ----------
    size
        The memory of the task that this worker is about to run.

    Yields
    ------
    None
        The memory counts as taken until the block ends.

    Raises
    ------
    UserError
        If it is more than the worker has.
    """
    limit = get_worker().memory_manager.memory_limit or float("inf")
    if size > limit:
        raise UserError(
            f"One task needs {size / 1e6:.0f} MB, but a Dask worker has {limit / 1e6:.0f} MB: "
            "give the workers more memory."
        )
    room = limit - BASE_MB * 1e6
    with _changed:
        _changed.wait_for(lambda: not _reservations or sum(_reservations) + size <= room)
        _reservations.append(size)
    try:
        yield
    finally:
        with _changed:
            _reservations.remove(size)
            _changed.notify_all()
