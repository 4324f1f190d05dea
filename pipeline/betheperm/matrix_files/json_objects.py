"""JSON objects, whose lists of rows are matrices named by their keys."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import prose
from betheperm.matrix_files.arrays import Variable
from betheperm.matrix_files.cells import Row
from betheperm.matrix_files.entries import row_values
from betheperm.matrix_files.numbers import as_array, from_parts, looks_like_number

OBJECT = re.compile(r'[\s\[]*+\{\s*+"[^"\n]*+"\s*+:')
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"))
_NOT_ENTRIES = re.compile(r"indices|index|columns|coords|edges|links|dims|shape", re.IGNORECASE)
_SPACE = re.compile(r"\s*")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise UserError("a JSON object has the same key twice")
    return members


def _documents(text: str) -> Iterator[Any]:
    """One, or one to a line. Numbers stay text, so that none is rounded."""
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object
    )
    text = text.strip()
    position = 0
    while position < len(text):
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            cause = prose.CUT_SHORT if prose.ELLIPSIS.match(text, error.pos) else error.msg
            raise UserError(f"line {error.lineno}: this is not valid JSON: {cause}") from None
        yield document
        position = _SPACE.match(text, position).end()  # type: ignore[union-attr]


def _part_keys(members: Any) -> tuple[str, str] | None:
    keys = {key.lower(): key for key in members} if isinstance(members, dict) else {}
    return next(((keys[re], keys[im]) for re, im in _PARTS if re in keys and im in keys), None)


def _number(entry: Any) -> Any:
    if (keys := _part_keys(entry)) and len(entry) == 2:
        return _joined(*(_number(entry[key]) for key in keys))
    return row_values(Row(0, [str(entry)]))[0]


def _joined(real: Any, imaginary: Any) -> Any:
    if real.imag or imaginary.imag:
        raise UserError("a real or an imaginary part is itself complex")
    return from_parts(real.real, imaginary.real)


def _values(name: str, *parts: NDArray[Any]) -> NDArray[Any]:
    """From the cells of a matrix, or those of its real and of its imaginary part."""
    try:
        numbers = [[_number(entry) for entry in part.flat] for part in parts]
        values = numbers[0] if len(parts) == 1 else list(map(_joined, *numbers))
    except UserError as error:
        raise UserError(f"{name!r}: {str(error).removeprefix('line 0, entry 1: ')}") from None
    return as_array(values).reshape(parts[0].shape)


def _array(name: str, *parts: list[Any]) -> Variable:
    cells = [np.array(part, object) for part in parts]
    if len({each.shape for each in cells}) > 1:
        raise UserError(f"{name!r}: the real and the imaginary part differ in shape")
    if not any(looks_like_number(str(cell)) or _part_keys(cell) for cell in cells[0].flat):
        return Variable.without_numbers(name, "text or uneven lists")
    return Variable(name, cells[0].shape, None, partial(_values, name, *cells))


def _variables(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, dict):
        parts = _part_keys(value) or ()
        if parts and all(isinstance(value[key], list) for key in parts):
            yield _array(name or "+".join(parts), *(value[key] for key in parts))
            value = {key: member for key, member in value.items() if key not in parts}
        for key, member in value.items():
            path = f"{name}.{key}" if name else key
            if (
                isinstance(member, str)
                and member not in ("1", "1.0")
                and prose.FACTOR.match(f"{key} {member}")
            ):
                raise UserError(f"{path!r} may be a factor of the matrix; {prose.NOT_EVALUATED}")
            if _NOT_ENTRIES.fullmatch(key):
                yield Variable.without_numbers(path, "indices or labels")
            else:
                yield from _variables(path, member)
    elif not isinstance(value, list) or not value:
        yield Variable.without_numbers(name, "a single value")
    elif isinstance(value[0], dict) or _holds_matrices(value):
        for k, member in enumerate(value):
            yield from _variables(f"{name}[{k}]", member)
    elif (
        isinstance(value[0], list)
        and len({len(row) if isinstance(row, list) else -1 for row in value}) > 1
    ):
        raise UserError(f"{name!r} is ragged: its rows differ in length")
    else:
        yield _array(name, value)


def _holds_matrices(value: list[Any]) -> bool:
    """They may differ in size."""
    return isinstance(value[0], list) and bool(value[0]) and isinstance(value[0][0], list)


def read_json(text: str) -> list[Variable]:
    try:
        documents = list(_documents(text))
        variables = list(_variables("", documents if len(documents) > 1 else documents[0]))
    except RecursionError:
        raise UserError("the JSON is nested too deeply") from None
    if all(each.kind for each in variables):
        raise UserError("the JSON holds no list of rows of numbers, such as [[1, 2], [3, 4]]")
    return variables
