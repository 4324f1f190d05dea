"""A user's file of matrices, as a study sees it: one stack for each size."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.numerics.runtime.arrays import Complexes
from betheperm.stores.format import digest


class OfOneSize(NamedTuple):
    labels: list[str]
    stack: Complexes
    digest: str


@lru_cache(maxsize=2)
def _read_by_size(path: str, stamp: tuple[int, int]) -> dict[int, OfOneSize]:
    from betheperm.matrix_files import read_labelled

    by_size: dict[int, list[tuple[str, NDArray[Any]]]] = {}
    for label, matrix in read_labelled(path):
        by_size.setdefault(len(matrix), []).append((label, matrix))
    stacks = {}
    for n, found in sorted(by_size.items()):
        stack = np.array([matrix for _, matrix in found], complex)
        stacks[n] = OfOneSize([label for label, _ in found], stack, digest(stack))
    return stacks


def file_matrices(path: Path | str) -> dict[int, OfOneSize]:
    """The matrices in a user's file, by size."""
    try:
        status = Path(path).stat()
        return _read_by_size(str(path), (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise UserError(f"matrices: {path}: {error.strerror}") from None
    except UserError as error:
        raise UserError(f"matrices: {error}") from None
