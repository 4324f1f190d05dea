"""From the named arrays of a file to its matrices."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import limits
from betheperm.numerics.matrices.inputs import as_stack

# Each matrix with its name in the file, such as "theta[3]". A file's only matrix may have none.
Labelled: TypeAlias = list[tuple[str, NDArray[Any]]]


@dataclass(frozen=True)
class Variable:
    """An array that has not been loaded yet."""

    name: str
    shape: tuple[int, ...]
    kind: str | None  # None for numbers; otherwise what it holds instead
    load: Callable[[], Any]
    batch_last: bool = False

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.shape[2:] + self.shape[:2] if self.batch_last else self.shape

    @property
    def problem(self) -> str | None:
        name, shape = repr(self.name) if self.name else "the array", self.stack_shape
        if self.kind:
            return f"{name} holds {self.kind}, not numbers"
        if len(shape) < 2 or shape[-1] != shape[-2]:
            stack = "(n, n, ...), batch axis last" if self.batch_last else "(..., n, n)"
            return f"{name} has shape {self.shape}, which is neither square nor a stack {stack}"
        return None if all(shape) else f"{name} is empty"


def checked_sparse(matrix: Any) -> Any:
    """Wrong indices would crash SciPy's compiled code."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # which SciPy overlooks in an empty matrix
            raise ValueError("the sparse matrix's index pointers decrease")
    return matrix


def _matrices(variable: Variable) -> Labelled:
    values = variable.load()
    if variable.batch_last and len(variable.shape) > 2:
        values = values.reshape(*variable.shape[:2], -1, order="F").transpose(2, 0, 1)
    try:
        stack, shape = as_stack(values, variable.name or "entry")
    except (ValueError, TypeError) as error:
        raise UserError(str(error)) from None
    labels = (f"[{k}]" for k in range(len(stack))) if shape else [""]
    return [(variable.name + label, m) for label, m in zip(labels, np.array(stack), strict=True)]


def select_matrices(variables: list[Variable]) -> Labelled:
    """Files often hold settings beside the matrices. Those are passed over, with a warning."""
    usable = [each for each in variables if not each.problem]
    if not usable:
        problems = "; ".join(str(each.problem) for each in variables[:3])
        raise UserError(problems or "the file holds no arrays")
    # MATLAB stores a scalar as a 1 x 1 matrix.
    usable = [each for each in usable if not (each.batch_last and each.shape == (1, 1))] or usable
    limits.require_shapes([each.stack_shape for each in usable])
    names = {each.name for each in usable}
    for each in variables:
        if each.name not in names:
            reason = each.problem or f"{each.name!r} is a scalar"
            warnings.warn(f"passed over: {reason}", stacklevel=2)
    return [matrix for each in usable for matrix in _matrices(each)]
