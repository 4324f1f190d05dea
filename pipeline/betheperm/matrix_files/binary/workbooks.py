"""Workbooks in the .xlsx format. Each sheet is read as the table that it shows."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, compress, zip_longest
from typing import TYPE_CHECKING, Any

from betheperm.errors import UserError
from betheperm.matrix_files import limits
from betheperm.matrix_files.arrays import Variable
from betheperm.matrix_files.numbers import looks_like_number
from betheperm.matrix_files.printed import read_cells
from betheperm.matrix_files.reading import Reading, ShapeError

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_WITHIN_A_CELL = str.maketrans('"\t\n\r', "'   ")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_SPANNING = re.compile(rb"<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref=[\"']([A-Z0-9:]+)")


def _require_cells(count: int) -> None:
    if count > limits.MAX_CELLS:
        raise UserError(f"a sheet spans {count:,} cells, past the limit of {limits.MAX_CELLS:,}")


def _has_formulas(data: bytes) -> bool:
    """Also checks the sizes, since openpyxl makes an object for every cell of a merged range."""
    from openpyxl.worksheet.cell_range import CellRange

    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.require_bytes(sum(each.file_size for each in archive.infolist()), limits.MAX_TEXT_BYTES)
    parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    sizes = (CellRange(span.decode()).size for part in parts for span in _SPANNING.findall(part))
    _require_cells(sum(size["rows"] * size["columns"] for size in sizes))
    return any(map(_FORMULA.search, parts))


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal or ".")
    return "" if value is None else str(value).translate(_WITHIN_A_CELL).strip()


def _rows(sheet: "Worksheet") -> Iterator[tuple[Any, ...]]:
    return sheet.iter_rows(min_row=sheet.min_row, min_col=sheet.min_column)


def _require_stored_values(sheet: "Worksheet", with_formulas: "Worksheet") -> None:
    for cell in chain.from_iterable(_rows(with_formulas)):
        stored = sheet.cell(cell.row, cell.column)
        if cell.data_type == "f" and stored.value is None and stored.data_type == "n":
            raise UserError(
                f"the formula in {cell.coordinate} has no stored value; open the workbook in a "
                "spreadsheet program and save it"
            )


def _require_shown(sheet: "Worksheet", numbers: Iterable[Any]) -> None:
    """What a sheet shows must be what it holds. `numbers` are its cells that hold one."""
    hidden_rows = {k for k, row in sheet.row_dimensions.items() if row.hidden}
    hidden_columns = {
        k
        for span in sheet.column_dimensions.values()
        if span.hidden
        for k in range(span.min or 0, min(span.max or 0, sheet.max_column) + 1)
    }
    merged = {place: span for span in sheet.merged_cells.ranges for place in span.cells}
    for cell in numbers:
        if cell.row in hidden_rows or cell.column in hidden_columns:
            raise UserError(f"the number in {cell.coordinate} is hidden; show it or delete it")
        if span := merged.get((cell.row, cell.column)):
            raise UserError(f"the cells {span.coord} are merged; give each entry a cell of its own")


def _sheet_variables(sheet: "Worksheet", is_alone: bool, reading: Reading) -> list[Variable]:
    lines, numbers = [], []
    for row in _rows(sheet):
        texts = [_text(cell.value, reading.decimal) for cell in row]
        lines.append("\t".join(texts))
        numbers.append(list(compress(row, map(looks_like_number, texts))))
    if not any(map(str.strip, lines)):
        return []
    _require_shown(sheet, chain.from_iterable(numbers))
    notes = len(reading.passed_text)
    try:
        matrices = read_cells("\n".join(lines), reading, sheet.min_row)
    except UserError as error:
        # Other sheets hold notes, settings and raw data. A spoilt matrix is an error.
        height = sum(len(row) > 1 for row in numbers)
        if is_alone or (height > 1 and not isinstance(error, ShapeError)):
            raise
        del reading.passed_text[notes:]
        return [Variable.of_other_kind(sheet.title, f"no matrix ({error})")]
    indices = [f"[{k}]" for k in range(len(matrices))] if len(matrices) > 1 else [""]
    return [
        Variable.holding(sheet.title + index, matrix, batch_last=True)
        for index, matrix in zip(indices, matrices, strict=True)
    ]


def read_workbook(data: bytes, reading: Reading) -> list[Variable]:
    """A formula is read as the value that the spreadsheet program stored for it."""
    from openpyxl import load_workbook

    has_formulas = _has_formulas(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        load = partial(load_workbook, io.BytesIO(data), keep_links=False)
        sheets = load(data_only=True).worksheets
        with_formulas = load().worksheets if has_formulas else []
    variables = []
    for sheet, twin in zip_longest(sheets, with_formulas):
        if sheet.sheet_state != "visible":
            variables.append(Variable.of_other_kind(sheet.title, "a hidden sheet"))
            continue
        try:
            height = sheet.max_row - sheet.min_row + 1
            _require_cells(height * (sheet.max_column - sheet.min_column + 1))
            if twin:
                _require_stored_values(sheet, twin)
            variables += _sheet_variables(sheet, len(sheets) == 1, reading)
        except UserError as error:
            raise UserError(f"sheet {sheet.title!r}: {error}") from None
    return variables
