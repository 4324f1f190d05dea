"""Matrices that MATLAB, Octave, R or pandas wrapped into blocks of columns."""

import re

from betheperm.errors import UserError
from betheperm.matrix_files.printed.blocks import R_COLUMNS, Block
from betheperm.matrix_files.reading import Reading

_COLUMNS = re.compile(r"Columns? ([0-9]{1,9})(?: (?:through|and|to|-) ([0-9]{1,9}))?:?")


def _column_range(block: Block) -> range | None:
    """From MATLAB's or Octave's heading."""
    found = _COLUMNS.fullmatch(block.heading)
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else None


def _column_names(frame: Block) -> str:
    return frame.header[0][1].strip() if frame.header else ""


def _row_labels(frame: Block) -> list[str]:
    return [line.split(maxsplit=1)[0] for _, line in frame.lines]


def _promises_more(block: Block) -> bool:
    """pandas ends the header of every block but the last with a backslash."""
    return _column_names(block).endswith("\\")


def _continues(first: Block, previous: Block, block: Block, reading: Reading) -> bool:
    """Whether a block holds the next columns of the matrix that began in `first`."""
    if columns := _column_range(block):
        earlier = _column_range(previous)
        return earlier is not None and columns.start == earlier.stop and len(block.lead) == 1
    if block.lead or not (block.header and previous.header):
        return False
    if _promises_more(previous):
        return True
    if numbered := R_COLUMNS.fullmatch(_column_names(block)):
        return numbered[1] != "1"
    # R puts the names of the next columns straight under the last row.
    width = len(_column_names(first).split())
    return (
        block.header[0][0] == previous.last_line + 1
        and _column_names(block) != _column_names(previous)
        and _row_labels(block) == _row_labels(previous)
        and (reading.rectangular or not reading.is_square(len(first.lines), width))
    )


def _is_whole(parts: list[Block]) -> bool:
    first, last = parts[0], parts[-1]
    if first.header:
        numbered = R_COLUMNS.fullmatch(_column_names(first))
        starts_late = len(parts) > 1 and numbered and numbered[1] != "1"
        has_all_rows = all(_row_labels(part) == _row_labels(first) for part in parts)
        return has_all_rows and not starts_late and not _promises_more(last)
    if columns := _column_range(first):
        # The headings appear only where there are several blocks.
        has_all_rows = all(len(part.lines) == len(first.lines) for part in parts)
        return has_all_rows and columns.start == 1 and len(parts) > 1
    return True


def _side_by_side(parts: list[Block]) -> Block:
    first = parts[0]
    if not _is_whole(parts):
        raise UserError(
            f"line {first.first_line} to line {parts[-1].last_line}: the output was cut short: "
            "the matrix is wrapped into blocks of columns, and some of it is missing"
        )
    if len(parts) == 1:
        return first
    lines = []
    for (number, start), *others in zip(*(part.lines for part in parts), strict=True):
        # A frame repeats its row labels in every block.
        rest = [line.split(maxsplit=1)[-1] if first.header else line for _, line in others]
        lines.append((number, "  ".join([start, *rest])))
    return Block(first.lead if first.header else first.lead[:-1], lines, first.header)


def unwrapped(blocks: list[Block], reading: Reading) -> list[Block]:
    groups: list[list[Block]] = []
    for block in blocks:
        if groups and _continues(groups[-1][0], groups[-1][-1], block, reading):
            groups[-1].append(block)
        else:
            groups.append([block])
    return [_side_by_side(parts) for parts in groups]
