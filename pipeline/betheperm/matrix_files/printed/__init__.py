"""Printed and pasted text: setting comments and prompts aside, and spelling numbers alike.

Every rewrite here keeps the number of lines, so that messages point to the right one.
"""

import re
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from betheperm.matrix_files.printed.displays import read_displays
from betheperm.matrix_files.printed.literals import has_literal, read_literals
from betheperm.matrix_files.reading import Lines, Reading, quoted
from betheperm.matrix_files.syntax import prose
from betheperm.matrix_files.syntax.cells import is_mostly_numbers
from betheperm.matrix_files.syntax.labels import FUNCTIONS
from betheperm.matrix_files.syntax.omissions import require_in_full

TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "ⅈ": "i", "“": '"', "”": '"', "\u200b": None, "\u200e": None, "\f": None}
    | dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
    | dict.fromkeys("⎡⎢⎣⎛⎜⎝", "[")
    | dict.fromkeys("⎤⎥⎦⎞⎟⎠", "]")
)
_BLOCK_COMMENT = re.compile(
    r"\(\*(?:[^*(]|\*(?!\))|\((?!\*))*+\*\)"  # (* Mathematica *)
    r"|(?<!\S)/\*(?:[^*/]|\*(?!/)|/(?!\*))*+\*/"  # /* C */
    r"|^ *+[%#]\{ *+\n(?:(?! *+[%#][{}]).*+\n)*+ *+[%#]\}",  # %{ MATLAB %}
    re.MULTILINE,
)
_HASH = r"#(?!N/A|[A-Z/0]++[!?])"  # but not a spreadsheet's #DIV/0!
_LINE_COMMENT = re.compile(rf'^[ \t]*+"?(?:{_HASH}|%(?!\*%)|//|!)')
_END_COMMENT = re.compile(
    rf"(?<=[ \t;])(?:{_HASH}"
    r"|(?<![\]})] )(?://[ \t]|%[ \t]*+[^\W\d])"
    # Straight after a bracket, // and % are also operators. There a comment must be in words.
    r"|// [^\W\d]++ [^\W\d]|% \w++ \w"
    rf"|(?<!\) )// (?!(?:{FUNCTIONS})\b)[a-z]{{3,}}+(?![(\[.])"
    r"|(?<!\]\]\) )%[ \t]*+[^\W\d]{2,}+(?![(\[.]))"
)
_COMMAND = re.compile(
    r"^(?:>{1,3}|julia>|sage:|octave(?::[0-9]+)?>|In ?\[[0-9]+\]:=?| *+\.\.\.:"
    r"|\?(?= [^\W\d]))"  # PARI's prompt, but not the mark of a missing entry
    r"(?: (.*))?$",
    re.MULTILINE,
)
_CONTINUED_COMMAND = re.compile(r"^\.\.\.(?= .*[\[\])])", re.MULTILINE)

# What a command returned if that is only a number or a shape.
_SMALL_RESULT = re.compile(
    rf"(?<={prose.PROMPT}\n)(?:Out\[[0-9]++\]: )?"
    r"(?:\([0-9]++, [0-9]++\)|(?:np\.\w++)?[-+(0-9][-+()0-9.ej]*+)"
    rf"(?=\s*+(?:{prose.PROMPT}|\Z))"
)

_REAL = r"[-+]?[0-9.]{1,99}+(?:(?:[eEdD]|\*\^)[-+]?[0-9]{1,9})?"
_PAIR = re.compile(
    r"(?P<size>(?:shape|size) ?= ?)?"
    rf"(?:\b[Cc]omplex[(\[]|(?<!\w)\() *+(?P<real>{_REAL}) *+, *+(?P<imaginary>{_REAL}) *+[)\]]"
)
# Rows in round brackets. An entry may have brackets of its own: ((1, (2+3j)), (4, 5)).
_TUPLE = r"\((?:[^()\[\]{};,]++|\([^(),]++\))++(?:,(?:[^()\[\]{};,]++|\([^(),]++\))*+)++\)"
_TUPLES = re.compile(rf"(?<![\w)\]])[(\[](?P<rows>(?:\s*+{_TUPLE}\s*+,?){{2,}}+\s*+)[)\]]")
_R_LIST_MEMBER = re.compile(r"^\[\[([0-9]++)\]\]$(?=\n ++\S)", re.MULTILINE)
_SPELLINGS = (
    # R's [1,] and [,1], in as many characters, so that the columns stay aligned.
    (r"^( *+)\[([0-9]{1,9}),\](?= *+[^\s,\]])", r"\1row\2"),
    (r"\[,([0-9]{1,9})\]", r"col\1"),
    (r"\b(?:np|numpy)\.(?:float|u?int|complex)[0-9]{1,3}\(([^()\[\n]{1,200})\)", r"\1"),
    (r"\b(?:np|numpy)\.(True|False)_", r"\1"),
    (r"\b(?:Fraction|Rational)[(\[](-?[0-9]++), ?([0-9]++)[)\]]", r"\1/\2"),
    (r"\bmpf\('([-+0-9.e]++)'\)", r"\1"),
)
# Julia and R show the zeros of a sparse or triangular matrix as dots, under a line that says so.
_DOTTED = re.compile(r"^[0-9]++(?:×[0-9]++ .*:| x [0-9]++ .*Matrix of class .*)$", re.MULTILINE)
_PLAIN_NUMBERS = re.compile(r"(?:[-+0-9eEij,; \t]++|(?<=[0-9])\.|\([-+0-9.e]++j\))*+")
_CONTENT = re.compile(r'[^\s,;|"]')
_DOT = re.compile(r"(?<!\S)[⋅.](?!\S)")


def _lines(text: str) -> Lines:
    return [(k, line) for k, line in enumerate(text.split("\n"), 1) if _CONTENT.search(line)]


def _worded_lines(text: str) -> Lines:
    """Most lines are plain numbers, which need not be searched for anything else."""
    lines = enumerate(text.split("\n"), 1)
    return [(k, line) for k, line in lines if not _PLAIN_NUMBERS.fullmatch(line)]


def _rewritten(text: str, rewrite: Callable[[str], str]) -> str:
    lines = text.split("\n")
    for number, line in _worded_lines(text):
        lines[number - 1] = rewrite(line)
    return "\n".join(lines)


def _without_comments(text: str, reading: Reading) -> tuple[str, dict[int, str]]:
    """Also returns the lines that were comments."""
    blocks = 0
    if any(opening in text for opening in ("(*", "/*", "%{", "#{")):
        text, blocks = _BLOCK_COMMENT.subn(lambda comment: "\n" * comment[0].count("\n"), text)
    lines = text.split("\n")
    comments, remarks = {}, []
    for number, line in _worded_lines(text):
        if _LINE_COMMENT.match(line):
            comments[number], start = line, 0
        elif end_comment := _END_COMMENT.search(line):
            start = end_comment.start()
        else:
            continue
        remarks.append((number, line[start:]))
        lines[number - 1] = line[:start]
    if remarks:
        number, first = remarks[0]
        others = len(remarks) + blocks - 1
        more = f" and {others:,} more" if others else ""
        reading.passed_text.append(f"the comment {quoted(first)} (line {number}){more}")
    elif blocks:
        reading.passed_text.append("comments")
    return "\n".join(lines), comments


def _are_complete(commands: list[str]) -> bool:
    are_closed = prose.open_brackets(" ".join(commands)) == 0
    statements = (command.rstrip() for command in commands if "import" not in command)
    return are_closed and not any(map(prose.ENDS_OPEN.search, statements))


def _without_prompts(text: str, reading: Reading) -> str:
    """In a transcript the output is read. Without output, the commands are."""
    if not _COMMAND.search(text):
        return text
    lines = enumerate(text.split("\n"), 1)
    commands = {k: found[1] for k, line in lines if (found := _COMMAND.match(line)) and found[1]}
    output = _COMMAND.sub(prose.PROMPT, text)
    has_output = has_literal(output) or any(map(is_mostly_numbers, output.split("\n")))
    if not has_output or not _are_complete(list(commands.values())):
        return _CONTINUED_COMMAND.sub("", _COMMAND.sub(r"\1", text))
    for number, command in commands.items():
        reading.pass_over(f"the command {quoted(command)}", number)
    return _SMALL_RESULT.sub("", output) if has_literal(output) else output


def _without_continuations(text: str) -> str:
    """MATLAB's ... at the end of a line, in a literal whose rows end in semicolons."""

    def joined(literal: re.Match[str]) -> str:
        if ";" not in literal[0]:
            return literal[0]
        inside, count = re.subn(r"\.\.\.[ \t]*+\n", " ", literal[0].removesuffix("]"))
        return inside + "\n" * count + "]"

    return re.sub(r"\[[^\[\]]*+\]", joined, text) if "..." in text else text


def _tuples_as_lists(text: str) -> str:
    """Only if nothing else could be the matrix, since (1, 2) is also a complex number."""
    found = _TUPLES.search(text)
    if not found:
        return text
    before, after = text[: found.start()], text[found.end() :]
    rest = before + after
    if re.search(r"[\[{]", rest) or any(map(is_mostly_numbers, rest.split("\n"))):
        return text
    rows = re.sub(_TUPLE, lambda row: f"[{row[0][1:-1]}]", found["rows"])
    return f"{before}[{rows}]{after}"


def _as_complex(pair: re.Match[str]) -> str:
    if pair["size"]:
        return pair[0]
    sign = "" if pair["imaginary"].startswith(("+", "-")) else "+"
    return f"({pair['real']}{sign}{pair['imaginary']}j)"


def _plainly_spelt(line: str) -> str:
    for pattern, replacement in _SPELLINGS:
        line = re.sub(pattern, replacement, line)
    return _PAIR.sub(_as_complex, line)


def read_printed(text: str, reading: Reading) -> list[NDArray[Any]]:
    text, comments = _without_comments(text, reading)
    text = _without_continuations(_without_prompts(text, reading))
    text = _DOT.sub("0", text) if _DOTTED.search(text) else text
    text = _R_LIST_MEMBER.sub(r"$\1", text)
    require_in_full(_worded_lines(text), comments)
    text = _rewritten(_tuples_as_lists(text), _plainly_spelt)
    if has_literal(text):
        return read_literals(text, reading)
    return read_displays(_lines(text), comments, reading)


def read_cells(text: str, reading: Reading, first_line: int = 1) -> list[NDArray[Any]]:
    """The cells of a spreadsheet or a typeset table, separated by tabs."""
    text = "\n" * (first_line - 1) + text.translate(TYPOGRAPHY)
    text, comments = _without_comments(text, reading)
    require_in_full(_worded_lines(text), comments)
    return read_displays(
        _lines(_rewritten(text, _plainly_spelt)), comments, reading, separator="\t"
    )
