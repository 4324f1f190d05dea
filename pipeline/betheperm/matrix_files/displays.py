"""Matrices as lines of numbers: CSV, and what MATLAB, Octave, R, Julia and pandas display."""

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import prose
from betheperm.matrix_files.cells import (
    SPACES,
    Row,
    choose_separator,
    is_mostly_numbers,
    split_cells,
    split_rows,
)
from betheperm.matrix_files.entries import matrix_of, row_values
from betheperm.matrix_files.numbers import looks_like_number, rounded
from betheperm.matrix_files.reading import Lines, Reading, quoted
from betheperm.matrix_files.tables import without_labels

# MATLAB's and Octave's common factor, their headings of wrapped columns, and R's.
_SCALE = re.compile(
    r"(?:\w+ ?= ?)?(?:Common scale factor is ([0-9.e+-]+)|([0-9.]+e[-+]?[0-9]+) ?\*)", re.IGNORECASE
)
_COLUMNS = re.compile(
    r"Columns? ([0-9]{1,9})(?: (?:through|and|to|-) ([0-9]{1,9}))?:?"
    r"|R_column([0-9]{1,9})(?: R_column([0-9]{1,9}))*"
)
_PAGE = re.compile(r"\s*(?:\w*[(\[]:, ?:(?:, ?[0-9]+)+[)\]] ?=|, ,(?: [0-9]+,?)+)\s*")
_ROW_TITLE = re.compile(r"\W*(?:row|line)s?\b", re.IGNORECASE)


@dataclass
class _Block:
    """Lines of numbers with nothing between them, and the text above."""

    lead: Lines
    lines: Lines = field(default_factory=list)

    @property
    def heading(self) -> str:
        return " ".join(self.lead[-1][1].split()) if self.lead else ""


def _is_data(line: str, separator: str, follows_data: bool, row_labels: set[str]) -> bool:
    if _PAGE.fullmatch(line) or _SCALE.fullmatch(" ".join(line[:200].split())):
        return False
    if is_mostly_numbers(line):
        return True
    cells = [cell for cell in split_cells(line, separator) if cell]
    if follows_data and cells and looks_like_number(cells[0]):
        return True
    numbers = sum(map(looks_like_number, cells[1:]))
    if not numbers or (separator == SPACES and cells[0] not in row_labels):
        return False
    return numbers == len(cells) - 1 or numbers >= max(2, len(cells) / 2)


def _blocks(lines: Lines, separator: str, reading: Reading) -> tuple[list[_Block], Lines]:
    """The blocks, and the text after the last."""
    blocks: list[_Block] = []
    text: Lines = []
    row_labels: set[str] = set()
    for number, line in lines:
        follows_data = bool(blocks) and blocks[-1].lines[-1][0] == number - 1
        if not _is_data(line, separator, follows_data, row_labels):
            text.append((number, line))
            continue
        if not follows_data:
            blocks.append(_Block(text))
            text = []
        blocks[-1].lines.append((number, line))
        reading.require_side(len(blocks[-1].lines) // 2)  # whatever labels it has
        row_labels.add(line.split(maxsplit=1)[0])
    return blocks, text


def _without_settings(blocks: list[_Block], separator: str) -> list[_Block]:
    """Lines such as "seed, 7" above the first matrix are text."""
    text: Lines = []
    for k, block in enumerate(blocks):
        rows = ([cell for cell in split_cells(line, separator) if cell] for _, line in block.lines)
        are_settings = all(len(cells) == 2 and prose.is_label(cells[0]) for cells in rows)
        if not are_settings or block is blocks[-1]:
            is_one_column = are_settings and k > 0
            return (
                blocks
                if is_one_column
                else [_Block(text + block.lead, block.lines), *blocks[k + 1 :]]
            )
        text += block.lead + block.lines
    return blocks


def _column_range(block: _Block) -> range | None:
    found = _COLUMNS.fullmatch(block.heading)
    numbers = [int(number) for number in found.groups() if number] if found else []
    return range(numbers[0], numbers[-1] + 1) if numbers else None


def _first_words(block: _Block) -> list[str]:
    return [line.split(maxsplit=1)[0] for _, line in block.lines]


def _is_continued(block: _Block) -> bool:
    """pandas ends the header of every block but the last with a backslash."""
    return block.heading.endswith("\\") or block.lines[0][1].rstrip().endswith("\\")


def _continues(parts: list[_Block], block: _Block) -> bool:
    """Whether a block holds the next columns of a matrix that was too wide for its display."""
    previous = parts[-1]
    if columns := _column_range(block):
        earlier = _column_range(previous)
        return earlier is not None and columns.start == earlier.stop and len(block.lead) == 1
    if _is_continued(previous):
        return len(block.lead) <= 1
    # R repeats the row names straight under the names of the next columns.
    labels = _first_words(block)
    return (
        len(block.lead) == 1
        and block.lines[0][0] == previous.lines[-1][0] + 2
        and block.lead[0][1].startswith(" ")
        and block.heading != previous.heading
        and labels == _first_words(previous)
        and prose.is_label(labels[0])
        and len(parts[0].lines[0][1].split()) <= len(labels)
    )


def _side_by_side(parts: list[_Block]) -> _Block:
    first, last = parts[0], parts[-1]
    columns = _column_range(first)
    is_uneven = any(len(part.lines) != len(first.lines) for part in parts)
    is_backslashed = _is_continued(first)
    if is_uneven or _is_continued(last) or (columns and columns.start != 1 and len(parts) > 1):
        raise UserError(
            f"line {first.lines[0][0]} to line {last.lines[-1][0]}: this matrix is wrapped into "
            "blocks of columns, and some of its rows or columns are missing"
        )
    lines = []
    for pieces in zip(*(part.lines for part in parts), strict=True):
        texts = [text.strip().removesuffix("\\") for _, text in pieces]
        label = texts[0].split(maxsplit=1)[0]
        if is_backslashed or not looks_like_number(label):
            texts[1:] = [re.sub(rf"^{re.escape(label)}\s", "", text) for text in texts[1:]]
        lines.append((pieces[0][0], "  ".join(texts)))
    lead = first.lead[:-1]
    if first.lead and not columns:
        headings = (part.heading.removesuffix("\\") for part in parts)
        lead.append((first.lead[-1][0], " ".join(headings)))
    return _Block(lead, lines)


def _unwrapped(blocks: list[_Block]) -> list[_Block]:
    groups: list[list[_Block]] = []
    for block in blocks:
        if groups and _continues(groups[-1], block):
            groups[-1].append(block)
            continue
        columns = _column_range(block)
        if columns and columns.start != 1 and (len(columns) > 1 or groups):
            raise UserError(
                f"line {block.lead[-1][0]}: this matrix is wrapped into blocks of columns, and "
                f"those before column {columns.start} are missing"
            )
        groups.append([block])
    return [
        _side_by_side(parts)
        if len(parts) > 1 or _is_continued(parts[0]) or _column_range(parts[0])
        else parts[0]
        for parts in groups
    ]


def _are_like_headings(first: str, second: str) -> bool:
    """Such as "# matrix A" and "# matrix B", which name two things."""
    words, others = first.split(), second.split()
    if not words or len(words) != len(others) or _ROW_TITLE.match(first):
        return False
    return sum(map(str.__ne__, words, others)) <= 1


def _sections(blocks: list[_Block], comments: dict[int, str], separator: str) -> list[list[_Block]]:
    """Runs of blocks that may be one matrix. A name or a title always starts another."""
    sections: list[list[_Block]] = []
    has_only_rows = all(len(block.lines) == 1 for block in blocks)
    for block in blocks:
        if not sections:
            is_new = True
        elif block.lead:
            first = sections[-1][0]
            is_row_title = len(block.lines) == 1 and bool(_ROW_TITLE.match(block.heading))
            is_header_again = (
                block.heading == first.heading
                and separator in block.heading.strip(separator)
                and separator != SPACES
            )
            is_new = len(block.lead) > 1 or not (is_row_title or is_header_again)
        else:
            above = (comments.get(each.lines[0][0] - 1, "") for each in (sections[-1][0], block))
            is_new = _are_like_headings(*above) and not has_only_rows
        if is_new:
            sections.append([])
        sections[-1].append(block)
    return sections


def _take_scale(block: _Block) -> float:
    """Removes the common factor from the text above a block."""
    if found := _SCALE.fullmatch(block.heading):
        number, _ = block.lead.pop()
        return complex(row_values(Row(number, [found[1] or found[2]]))[0]).real
    return 1.0


def _scaled(matrix: NDArray[Any], scale: float, line: int) -> NDArray[Any]:
    if scale == 1:
        return matrix
    doubles, _ = rounded(matrix)
    with np.errstate(all="ignore"):
        product = scale * doubles
    if not np.isfinite(product).all() or ((product == 0) != (doubles == 0)).any():
        raise UserError(f"line {line}: with its factor, an entry is outside the range of doubles")
    return product


def _table(blocks: list[_Block], separator: str, reading: Reading) -> NDArray[Any]:
    lead = blocks[0].lead
    header = Row(lead[-1][0], split_cells(lead[-1][1], separator)) if lead else None
    rows = split_rows([line for block in blocks for line in block.lines], separator)
    return matrix_of(without_labels(rows, header, reading), reading, separator)


def _section_matrices(blocks: list[_Block], separator: str, reading: Reading) -> list[NDArray[Any]]:
    """Blank lines within one matrix are common, so that reading comes first."""
    may_be_several = len(blocks) > 1 and all(len(block.lines) > 1 for block in blocks)
    notes = len(reading.passed_text)
    try:
        whole = _table(blocks, separator, reading)
        if not may_be_several or reading.is_square(*whole.shape):
            for block in blocks[1:2]:
                reading.pass_over("a gap between two rows", block.lines[0][0] - 1)
            return [whole]
    except UserError:
        if not may_be_several:
            raise
    del reading.passed_text[notes:]
    return [_table([block], separator, reading) for block in blocks]


def _pass_over_lead(block: _Block, separator: str, follows: bool, reading: Reading) -> None:
    lead = block.lead
    # A blank corner marks a header, whose labels may then be anything.
    if lead and separator != SPACES:
        header, row = (split_cells(line, separator) for _, line in (lead[-1], block.lines[0]))
        labels = [cell for cell in header if cell]
        has_corner = any(cell and not above for above, cell in zip(header[:-1], row, strict=False))
        is_full = len(labels) == sum(map(bool, row)) - 1 > 1 and len(set(labels)) == len(labels)
        if has_corner and is_full:
            reading.pass_over(quoted(lead[-1][1].strip(" \t,;")), lead[-1][0])
            lead = lead[:-1]
    if lead and not prose.is_harmless(lead[-1][1], follows=follows, leads=True):
        # As wide as the rows, it is rather the first of them.
        header, row = (split_cells(line, separator) for _, line in (lead[-1], block.lines[0]))
        if len(header) == len(row) > 1 and all(header) and "=" not in lead[-1][1]:
            row_values(Row(lead[-1][0], header))
    prose.pass_over(lead, reading, follows=follows, leads=True)


def _separator(lines: Lines, reading: Reading) -> str:
    sample = list(islice((line for _, line in lines if is_mostly_numbers(line)), 20))
    separator = choose_separator(sample or [line for _, line in lines])
    for line in sample[:1]:  # before the work of splitting them all
        cells = split_cells(line, separator, padded=True)
        reading.require_side(sum(map(looks_like_number, cells[1:])))
    return separator


def read_displays(
    lines: Lines, comments: dict[int, str], reading: Reading, separator: str | None = None
) -> list[NDArray[Any]]:
    """`lines` are neither blank nor comments; `comments` are the lines that were, by number."""
    separator = separator or _separator(lines, reading)
    blocks, last_text = _blocks(lines, separator, reading)
    if not blocks:
        prose.pass_over(
            [line for line in lines if re.search("[0-9]", line[1])],
            reading,
            follows=False,
            leads=True,
        )
        where = f"; line {lines[0][0]} is {quoted(lines[0][1])}" if lines else ""
        raise UserError(f"there is no row of numbers{where}")
    blocks = _unwrapped(blocks) if separator == SPACES else _without_settings(blocks, separator)
    sections = _sections(blocks, comments, separator)

    # All text is judged before any table, since it is the likelier cause of a strange one.
    scales = [_take_scale(section[0]) for section in sections]
    for section in sections:
        for block in section:
            _pass_over_lead(block, separator, block is not blocks[0], reading)
    prose.pass_over(last_text, reading, follows=True, leads=False)

    matrices = []
    for section, scale in zip(sections, scales, strict=True):
        first_line, first_text = section[0].lines[0]
        found = _section_matrices(section, separator, reading)
        if len(found) > 1 and scale != 1:
            raise UserError(f"line {first_line}: one factor stands above several matrices")
        is_scalar = found[0].size == 1
        if is_scalar and len(sections) > 1 and section[0].heading.endswith("="):
            reading.pass_over(f"the scalar {quoted(first_text)}", first_line)
        elif is_scalar and (
            len(lines) > 2 or sum(map(bool, split_cells(first_text, separator))) > 2
        ):
            # It may be all that was recognised of something else.
            raise UserError(f"line {first_line}: found one number among other text, but no matrix")
        else:
            matrices += [_scaled(matrix, scale, first_line) for matrix in found]
    return matrices
