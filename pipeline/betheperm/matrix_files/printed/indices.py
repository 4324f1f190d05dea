"""Telling numbers that label a table's rows and columns from its entries."""

import re
from collections.abc import Iterable
from itertools import pairwise

from betheperm.errors import UserError
from betheperm.matrix_files.syntax.cells import Row
from betheperm.matrix_files.syntax.labels import (
    KET,
    are_labels,
    has_word,
    is_key,
    is_plain_name,
)

INDEX_NAME = re.compile(r"|#|id|idx|index|rows?|no\.?|unnamed: 0|\.\.\.1", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?[0-9]+")
_BINARY = {"0", "1"}
_DECIMAL = re.compile(r"-?[0-9]++(?:\.[0-9]++)?")


def column_of(rows: list[Row], index: int) -> list[str]:
    return [row.cells[index] for row in rows]


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _are_keys(cells: list[str]) -> bool:
    return all(map(is_key, cells)) and len(set(cells)) == len(cells)


def are_integers(rows: Iterable[Row]) -> bool:
    return all(_INTEGER.fullmatch(cell) for row in rows for cell in row.cells)


def _names_an_index(corner: str, numbers: list[str], index: list[str], is_whole: bool) -> bool:
    """Whether a word in the corner heads an index, and is no symbol or slip among entries."""
    if not is_plain_name(corner):
        return False
    if has_word(corner) and (_are_keys(index) or all(map(KET.fullmatch, index))):
        return counts_up(numbers) or (_are_keys(numbers) and not is_whole)
    return len(index) > 1 and counts_up(numbers) and counts_up(index)


def _ascend(cells: list[str]) -> bool:
    return all(map(_DECIMAL.fullmatch, cells)) and all(
        a < b for a, b in pairwise(map(float, cells))
    )


def _stand_apart(numbers: list[str], rows: list[Row]) -> bool:
    """Whether labels differ from whole entries: these are all 0 or 1, or the labels are sorted."""
    if len(rows) < 2:
        return False
    index = column_of(rows, 0)
    entries = {cell for row in rows for cell in row.cells[1:]}
    if entries <= _BINARY and not {*numbers, *index} <= _BINARY:
        return True
    in_reading_order = numbers + [cell for row in rows for cell in row.cells]
    return _ascend(numbers) and _ascend(index) and not _ascend(in_reading_order)


def is_numeric_header(first: Row, rest: list[Row]) -> bool:
    """Column numbers that cannot be a row of entries, because there is none above the index."""
    if not rest:
        return False
    width, index = len(rest[0].cells), column_of(rest, 0)
    if len(first.cells) == width - 1 and len(rest) > 1:
        corner, numbers = None, first.cells
    elif len(first.cells) == width:
        corner, *numbers = first.cells
    else:
        return False
    is_whole = are_integers(Row(row.line, row.cells[1:]) for row in rest)
    if corner and not INDEX_NAME.fullmatch(corner):
        return _names_an_index(corner, numbers, index, is_whole)
    if counts_up(numbers) and (corner is not None or counts_up(index) or are_labels(index)):
        return True

    # A part of a frame. It could also be a matrix that has lost its first entry.
    if _are_keys(numbers) and (_are_keys(index) or are_labels(index)):
        is_evident = bool(corner) or not is_whole or numbers == index or are_labels(index)
        is_evident = is_evident or (corner == "" and _stand_apart(numbers, rest))
    elif all("." in cell for cell in numbers) and _ascend(numbers) and _ascend(index):
        is_evident = bool(corner) or is_whole
    else:
        return False
    if not is_evident and corner == "":
        raise UserError(
            f"line {first.line}, entry 1: the cell is empty, and the table is ambiguous: its first "
            "row and column may be labels, or entries. Write 'index' there for labels, or the entry"
        )
    return is_evident


def implies_index(header: Row, rows: list[Row]) -> bool:
    """Whether a header of words shows that the first column is labels, whatever it holds."""
    width, index = len(rows[0].cells), column_of(rows, 0)
    if len(header.cells) == width > 1:
        corner, *names = header.cells
        return bool(INDEX_NAME.fullmatch(corner)) or (counts_up(names) and counts_up(index))
    # R leaves the corner out. Its names must not be the words of a title.
    names = header.cells
    if not 1 < len(names) == width - 1:
        return False
    are_numbered = counts_up([re.sub(r"\D", "", name) for name in names])  # V1 V2
    are_short = all(map(is_plain_name, names)) and not has_word(" ".join(names))
    is_index = counts_up(index) or (_are_keys(index) and not are_integers(rows))
    return is_index and (are_numbered or are_short)
