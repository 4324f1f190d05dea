"""LaTeX's matrix environments."""

import re
from typing import Any

from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import prose
from betheperm.matrix_files.cells import Row
from betheperm.matrix_files.entries import matrix_of
from betheperm.matrix_files.reading import Reading, quoted

_BEGIN = re.compile(
    r"\\begin\{(?P<name>[pbBvV]?(?:small)?matrix\*?|array)\}"
    r"(?:\[[lcrtb]\])?(?:\{(?:[lcr| ]|\*\{[0-9]+\}\{[lcr]\})++\})?"
)
_COMMENT = re.compile(r"(?<!\\)%.*")
_SPACE = re.compile(
    r"(?<!\\)\\[,;:! ]|~|\\(?:q?quad|displaystyle|hline|nonumber|notag)\b"
    r"|\\(?:h?phantom|label|tag)\{[^{}]*\}"
)
_EDGE = re.compile(
    r"\$\$?|(?<!\\)\\[\[\]()]"
    r"|\\(?:begin|end)\{(?:equation|align|aligned|gather|eqnarray|displaymath|math|split)\*?\}"
)
_OPEN = r"(?:\\(?:left|[bB]igg?l?) ?)?(?:[(\[]|\\\{)"
_CLOSE = r"(?:\\(?:right|[bB]igg?r?) ?)?(?:[)\]]|\\\})"
# What a formula may hold before a matrix, once a name is set aside, and after one.
_BEFORE = re.compile(
    rf"(?:(?P<name>.*)(?:[=:]|\\(?:approx|equiv|coloneqq))|)[& ]*(?P<open>{_OPEN})? ?"
)
_AFTER = re.compile(rf" ?(?P<close>{_CLOSE})? ?(?P<stop>[,.;]|\\\\)?[ \\]*?(?=$|[^ \\]|\\[a-zA-Z])")
_DIGITS = r"[0-9]+(?:\.[0-9]+)?"
_SPELLINGS = (
    (r"\\(?:mathrm|text|mathit|rm) ?\{([ij])\}|\\([ij])math\b", r"\1\2"),
    (r"\{([,.])\}", r"\1"),
    (r" ?\\(?:times|cdot) ?10\^(?:\{([-+]?[0-9]+)\}|([0-9])(?![0-9]))", r"e\1\2"),
    (r"\\[dt]?frac ?([0-9]) ?([0-9])", r"\\frac{\1}{\2}"),
    # A digit before or after a fraction would run into it.
    (
        r"(?:^|(?<=[-+])) ?\\[dt]?frac"
        rf"\{{(-?(?:{_DIGITS}|(?:{_DIGITS} ?)?[ij]))\}}\{{({_DIGITS})\}}",
        r"\1/\2 ",
    ),
)


def has_matrix(text: str) -> bool:
    return "\\begin" in text and bool(_BEGIN.search(re.sub(r"(?m)^ *#.*|%.*", "", text)))


def _cell(text: str) -> str:
    text = " ".join(text.split())
    if "\\" in text or "{" in text:
        for pattern, replacement in _SPELLINGS:
            text = re.sub(pattern, replacement, text)
    return text.strip()


def _rows(body: str, line: int) -> list[Row]:
    rows = []
    for row in re.split(r"\\\\(?:\[[-0-9.]+ ?[a-z]{2}\])?|\\cr\b", body):
        if row.strip():
            blank_lines = row[: len(row) - len(row.lstrip())].count("\n")
            rows.append(Row(line + blank_lines, [_cell(cell) for cell in row.split("&")]))
        line += row.count("\n")
    return rows


def _changed_by(text: str, line: int) -> UserError:
    return UserError(
        f"line {line}: {quoted(text)} stands in one formula with the matrix; {prose.NOT_EVALUATED}"
    )


def _pass_over_gap(gap: str, line: int, follows: bool, leads: bool, reading: Reading) -> None:
    """The text between two matrices: the end of one formula, prose, and the start of another."""
    # Two formulas with nothing between them read as one.
    pieces = _EDGE.split(re.sub(r"\$ +\$", " ", gap))
    pieces = [" ".join(piece.split()) for piece in pieces]
    last_line = line + gap.count("\n")
    if follows:
        after = _AFTER.match(pieces[0])
        rest = pieces[0][after.end() :] if after else pieces[0]
        names_next = (
            leads and len(pieces) == 1 and re.match(r"&?[^\W\d]|\\(?!times|cdot|otimes)", rest)
        )
        if rest and not names_next:
            raise _changed_by(rest, line)
        pieces[0] = rest
    if leads:
        before = _BEFORE.fullmatch(pieces[-1])
        name = (before["name"] or "") if before else ""
        if not before or sum(map(name.count, "([{")) != sum(map(name.count, ")]}")):
            raise _changed_by(pieces[-1][-40:], last_line)
    for piece in filter(None, pieces):
        if prose.FACTOR.search(piece) and piece is not pieces[-1 if leads else 0]:
            raise prose.not_harmless(line, piece)
    if words := " ".join(filter(prose.is_label, pieces)):
        reading.pass_over(quoted(words), last_line if leads else line)


def read_latex(text: str, reading: Reading) -> list[NDArray[Any]]:
    text, comments = _COMMENT.subn("", text)
    reading.passed_text += ["comments"] if comments else []
    text = _SPACE.sub(lambda space: " " + "\n" * space[0].count("\n"), text)
    matrices: list[NDArray[Any]] = []
    position, line = 0, 1
    while begin := _BEGIN.search(text, position):
        gap = text[position : begin.start()]
        _pass_over_gap(gap, line, bool(matrices), True, reading)
        line += gap.count("\n")
        closing = f"\\end{{{begin['name']}}}"
        end = text.find(closing, begin.end())
        if begin["name"][0] in "vV":
            raise UserError(
                f"line {line}: the bars of {begin['name']} mean a determinant or a norm"
            )
        rows = _rows(text[begin.end() : end], line)
        if end < 0 or not rows:
            raise UserError(f"line {line}: the {begin['name']} is empty or never closed")
        matrices.append(matrix_of(rows, reading, separator="&"))
        position = end + len(closing)
        line += text.count("\n", begin.start(), position)
    _pass_over_gap(text[position:], line, bool(matrices), False, reading)
    return matrices
