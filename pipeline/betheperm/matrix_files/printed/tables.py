"""Telling a table's labels from its entries."""

import re

from betheperm.errors import UserError
from betheperm.matrix_files.numbers import looks_like_number
from betheperm.matrix_files.printed.indices import (
    INDEX_NAME,
    are_integers,
    column_of,
    counts_up,
    implies_index,
    is_numeric_header,
)
from betheperm.matrix_files.reading import Reading, quoted
from betheperm.matrix_files.syntax import prose
from betheperm.matrix_files.syntax.cells import Row
from betheperm.matrix_files.syntax.entries import bad_cell, require_rectangle, row_values
from betheperm.matrix_files.syntax.labels import (
    are_labels,
    has_word,
    is_label,
    is_plain_name,
    is_unit_or_letter,
    names_triplets,
)

_TOTAL = re.compile(r"(?:grand |row |column )?(?:totals?|sum)|all", re.IGNORECASE)
_FIRST, _LAST = 0, -1  # the columns that may hold labels


def _sliced(rows: list[Row], columns: slice) -> list[Row]:
    return [Row(row.line, row.cells[columns]) for row in rows]


def _without_margins(rows: list[Row], header: Row | None) -> tuple[list[Row], Row | None]:
    """Spreadsheets pad a table with empty cells on either side."""
    margin = min(next((k for k, cell in enumerate(row.cells) if cell), 0) for row in rows)

    def trimmed(row: Row) -> Row:
        last = max((k for k, cell in enumerate(row.cells) if cell), default=margin)
        return Row(row.line, row.cells[margin : last + 1] or [""])

    return [trimmed(row) for row in rows], header and trimmed(header)


def _require_names(cells: list[tuple[int, int, str]]) -> None:
    """For (line, column, cell) that could as well be the symbols of a larger matrix."""
    is_repeated = len({cell for _, _, cell in cells}) == 1 < len(cells)
    for line, column, cell in cells:
        is_letter = is_unit_or_letter(cell) and not is_repeated
        if not (is_plain_name(cell) or is_letter) or (is_repeated and not has_word(cell)):
            raise bad_cell(cell, line, column)


class _Table:
    """Rows that lose their labels step by step. `header` is the line of text just above them."""

    def __init__(self, rows: list[Row], header: Row | None, reading: Reading) -> None:
        self.rows, self.header = _without_margins(rows, header)
        self.reading = reading

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def note(self, what: str, cells: list[str], line: int) -> None:
        cells = [cell for cell in cells if cell] or [""]
        span = quoted(cells[0]) + (f" to {quoted(cells[-1])}" if len(cells) > 1 else "")
        self.reading.pass_over(f"the {what} {span}", line)

    def drop_first_row(self, what: str) -> None:
        first, *self.rows = self.rows
        self.note(what, first.cells, first.line)

    def drop_column(self, index: int) -> None:
        labels = column_of(self.rows, index)
        if _TOTAL.fullmatch(labels[-1]) and len(labels) > 1:
            raise UserError(
                f"line {self.rows[-1].line}: the row {quoted(labels[-1])} may hold totals and not "
                "entries; remove or rename it"
            )
        self.note("row labels", labels, self.rows[0].line)
        self.rows = _sliced(self.rows, slice(1, None) if index == _FIRST else slice(-1))

    def drop_name(self) -> None:
        """A cell such as "U =" to the left of one row."""
        named = [row for row in self.rows if row.cells[0]]
        if len(named) == 1 < len(self.rows) and named[0].cells[0].endswith("="):
            name = named[0].line, named[0].cells[0]
            prose.pass_over([name], self.reading, follows=False, leads=True)
            self.rows = _sliced(self.rows, slice(1, None))

    def drop_settings(self) -> None:
        """Titles that end in numbers, such as "size, 4", above rows that need none of them."""
        rows = self.rows
        count = next((k for k, row in enumerate(rows) if not is_label(row.cells[0])), 0)
        if count and is_numeric_header(rows[count - 1], rows[count:]):
            count -= 1
        elif self.reading.rectangular:
            count *= all(len(row.cells) != len(rows[-1].cells) for row in rows[:count])
        else:
            height = len(rows) - count
            is_square = all(self.reading.is_square(height, len(row.cells)) for row in rows[count:])
            count *= is_square and height > 1
        settings = [(row.line, " ".join(row.cells)) for row in rows[:count]]
        prose.pass_over(settings, self.reading, follows=False, leads=True)
        if count:
            self.rows, self.header = rows[count:], None

    def drop_size_line(self) -> None:
        first, *rest = self.rows
        if len(rest) < 2:
            return
        height, width = len(rest), len(rest[0].cells)
        sizes = [[height], [height, height], [height, width]]
        if first.cells in [list(map(str, size)) for size in sizes] and len(first.cells) < width:
            self.drop_first_row("size")

    def drop_worded_labels(self, index: int) -> bool:
        """Drops the column if it is labels, and says whether it was."""
        if self.width == 1 or not are_labels(column_of(self.rows, index)):
            return False
        header = self.header
        spans = header is not None and len(header.cells) == self.width
        # With a header that has no blank or index corner, the whole could be a matrix of symbols.
        could_be_symbols = header and spans and not INDEX_NAME.fullmatch(header.cells[0])
        if header and could_be_symbols:
            if len(self.rows) == 1 and not has_word(" ".join(header.cells)):
                raise bad_cell(header.cells[0], header.line, 1)
            if len(self.rows) + 1 == self.width and not counts_up(header.cells[1:]):
                _require_names([(header.line, k, cell) for k, cell in enumerate(header.cells, 1)])
        if could_be_symbols or (self.reading.rectangular and not spans):
            column = 1 if index == _FIRST else self.width
            _require_names([(row.line, column, row.cells[index]) for row in self.rows])
        self.drop_column(index)
        if header and spans and index == _LAST:
            self.header = Row(header.line, header.cells[:-1])
        return True

    def drop_counting_labels(self) -> None:
        """A bare 0, 1, 2 above or beside a square. Among integers it could as well be entries."""
        height, width = len(self.rows), self.width
        if self.reading.is_square(height, width):
            return
        is_square, is_rectangular = self.reading.is_square, self.reading.rectangular
        top, side = self.rows[0].cells, column_of(self.rows, 0)
        may_be_header = is_square(height - 1, width) or (is_rectangular and top[0] == "0")
        may_be_index = is_square(height, width - 1) or (is_rectangular and side[0] == "0")
        if may_be_header and min(height, width) > 1 and counts_up(top):
            what, rest = "row may be a header", self.rows[1:]
        elif may_be_index and min(height, width) > 1 and counts_up(side):
            what, rest = "column may be an index", _sliced(self.rows, slice(1, None))
        else:
            return
        if are_integers(rest) != is_rectangular:
            raise UserError(
                f"line {self.rows[0].line}: this {height} x {width} table is not square, and is "
                f"ambiguous: its first {what}, or entries. If it is labels, remove it; if not, "
                "write one of them with a decimal point"
            )
        if is_rectangular:
            return
        if what.startswith("row"):
            self.drop_first_row("column numbers")
        else:
            self.drop_column(_FIRST)

    def require_sound_header(self) -> None:
        """It may be the missing first row, with a slip in it, or announce a list of entries."""
        header = self.header
        if header is None or len(header.cells) != self.width:
            return
        if names_triplets(header.cells):
            raise UserError(
                f"line {header.line}: this is a sparse list of entries, not a table of rows; "
                "save it as Matrix Market, or as a full matrix"
            )
        has_room = self.reading.rectangular or self.reading.is_square(
            len(self.rows) + 1, self.width
        )
        has_number = any(looks_like_number(cell) and not cell.isalpha() for cell in header.cells)
        is_numbered = self.width > 2 and counts_up(header.cells[1:])
        if has_room and has_number and not is_numbered and not are_labels(column_of(self.rows, 0)):
            row_values(header)


def without_labels(rows: list[Row], header: Row | None, reading: Reading) -> list[Row]:
    """The rows' entries. `header` is the line of text just above them."""
    table = _Table(rows, header, reading)
    table.drop_name()
    table.drop_settings()
    if is_numeric_header(table.rows[0], table.rows[1:]):
        table.drop_first_row("column numbers")
        require_rectangle(table.rows)
        table.drop_column(_FIRST)
        return table.rows
    table.drop_size_line()
    require_rectangle(table.rows)
    table.require_sound_header()
    if len(table.rows) > 1 and (reading.rectangular or table.width > len(table.rows)):
        table.drop_worded_labels(_LAST)
    if table.drop_worded_labels(_FIRST):
        return table.rows
    if table.header and implies_index(table.header, table.rows):
        table.drop_column(_FIRST)
    else:
        table.drop_counting_labels()
    return table.rows


def without_index(rows: list[Row], reading: Reading) -> list[Row]:
    """The entries of rows that are known to start with labels."""
    table = _Table(rows, None, reading)
    table.drop_column(_FIRST)
    return table.rows
