"""Workbooks in the .xlsx format. Each sheet is read as the table that it shows."""

import io
import re
import warnings
import zipfile
from typing import TYPE_CHECKING, Any

from betheperm.errors import UserError
from betheperm.matrix_files import limits
from betheperm.matrix_files.arrays import Variable
from betheperm.matrix_files.numbers import looks_like_number
from betheperm.matrix_files.printed import read_cells
from betheperm.matrix_files.reading import Reading, ShapeError

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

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
    return "" if value is None else " ".join(str(value).replace('"', "'").split())


def _require_plain(sheet: "Worksheet", formulas: "Worksheet | None", numbers: list[Any]) -> None:
    """What a sheet shows must be what it holds. `numbers` are its cells that hold one."""
    for row in (
        formulas.iter_rows(min_row=sheet.min_row, min_col=sheet.min_column) if formulas else ()
    ):
        for cell in row:
            stored = sheet[cell.coordinate]
            if cell.data_type == "f" and stored.value is None and stored.data_type == "n":
                raise UserError(
                    f"the formula in {cell.coordinate} has no stored value; open the workbook in "
                    "a spreadsheet program and save it"
                )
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


def _sheet_variables(
    sheet: "Worksheet", formulas: "Worksheet | None", reading: Reading
) -> list[Variable]:
    if sheet.sheet_state != "visible":
        return [Variable.without_numbers(sheet.title, "a hidden sheet")]
    _require_cells((sheet.max_row - sheet.min_row + 1) * (sheet.max_column - sheet.min_column + 1))
    lines = []
    numbers = []
    full_rows = 0
    for row in sheet.iter_rows(min_row=sheet.min_row, min_col=sheet.min_column):
        texts = [_text(cell.value, reading.decimal) for cell in row]
        found = [cell for cell, text in zip(row, texts, strict=True) if looks_like_number(text)]
        lines.append("\t".join(texts))
        numbers += found
        full_rows += len(found) > 1
    _require_plain(sheet, formulas, numbers)
    if not any(map(str.strip, lines)):
        return []
    notes = len(reading.passed_text)
    try:
        matrices = read_cells("\n".join(lines), reading, sheet.min_row)
    except UserError as error:
        # Other sheets hold notes, settings and raw data. A spoilt matrix is an error.
        is_alone = len(sheet.parent.worksheets) == 1  # type: ignore[union-attr]
        if is_alone or (full_rows > 1 and not isinstance(error, ShapeError)):
            raise
        del reading.passed_text[notes:]
        return [Variable(sheet.title, (full_rows, full_rows), f"no matrix ({error})", tuple)]
    names = (
        [f"{sheet.title}[{k}]" for k in range(len(matrices))]
        if len(matrices) > 1
        else [sheet.title]
    )
    return [
        Variable.holding(name, matrix, batch_last=True)
        for name, matrix in zip(names, matrices, strict=True)
    ]


def read_workbook(data: bytes, reading: Reading) -> list[Variable]:
    """A formula is read as the value that the spreadsheet program stored for it."""
    from openpyxl import load_workbook

    has_formulas = _has_formulas(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        values = load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
        formulas = load_workbook(io.BytesIO(data), keep_links=False) if has_formulas else None
    variables = []
    for sheet in values.worksheets:
        try:
            variables += _sheet_variables(sheet, formulas and formulas[sheet.title], reading)
        except UserError as error:
            raise UserError(f"sheet {sheet.title!r}: {error}") from None
    return variables
