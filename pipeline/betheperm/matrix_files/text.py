"""Matrices in text: choosing the recogniser, and setting comments and prompts aside."""

import re
from typing import Any

from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import json_objects, latex, limits, matrix_market, octave, prose
from betheperm.matrix_files.arrays import Labelled, Variable, select_matrices
from betheperm.matrix_files.cells import is_mostly_numbers
from betheperm.matrix_files.displays import read_displays
from betheperm.matrix_files.literals import has_literal, read_literals
from betheperm.matrix_files.reading import Lines, Reading, quoted

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "ⅈ": "i", "“": '"', "”": '"', "\u200b": None, "\u200e": None, "\f": None}
    | dict.fromkeys("⎡⎢⎣⎛⎜⎝", "[")
    | dict.fromkeys("⎤⎥⎦⎞⎟⎠", "]")
)
_BLOCK_COMMENT = re.compile(
    r"\(\*(?:[^*(]|\*(?!\))|\((?!\*))*+\*\)"
    r"|(?<!\S)/\*(?:[^*/]|\*(?!/)|/(?!\*))*+\*/"
    r"|^ *+[%#]\{ *+\n(?:(?! *+[%#][{}]).*+\n)*+ *+[%#]\}",
    re.MULTILINE,
)
_HASH = r"#(?!N/A|[A-Z/0]++[!?])"  # but not a spreadsheet's #DIV/0!
_LINE_COMMENT = re.compile(rf'^[ \t]*+"?(?:{_HASH}|%(?!\*%)|//|!).*', re.MULTILINE)
# Straight after a bracket, // and % are also operators; there a comment must be in words.
_END_COMMENT = re.compile(
    rf"(?<=[ \t;])(?:{_HASH}|(?<![\]}})] )(?://[ \t]|%[ \t]*+[^\W\d])"
    r"|// (?:[a-z]{3,}+(?![(\[.])|[^\W\d]++ [^\W\d])|%[ \t]*+[^\W\d]{2,}+(?![(\[.])|% \w++ \w).*"
)
_PROMPT = re.compile(
    r"^(?:>>>|>>|julia>|sage:|octave(?::[0-9]+)?>|>|In ?\[[0-9]+\]:=?| *+\.\.\.:)(?: (.*))?$",
    re.MULTILINE,
)
_CONTINUED = re.compile(r"^\.\.\.(?= .*[\[\])])", re.MULTILINE)
_REAL = r"[-+]?[0-9.]{1,99}(?:(?:[eEdD]|\*\^)[-+]?[0-9]{1,9})?"
_PAIR = re.compile(
    rf"(?:\b[Cc]omplex[(\[]|(?<!\w)\() {{0,30}}({_REAL}) {{0,30}}, {{0,30}}({_REAL}) {{0,30}}[)\]]"
)
_SPELLINGS = (
    (r"(?m)^ *+\[([0-9]{1,9}),\](?= *+[^\s,\]])", r"R_row\1"),
    (r"\[,([0-9]{1,9})\]", r"R_column\1"),
    (r"\b(?:np|numpy)\.(?:float|u?int|complex)[0-9]{1,3}\(([^()\[\n]{1,200})\)", r"\1"),
    (r"\b(?:np|numpy)\.(True|False)_", r"\1"),
    (r"\b(?:Fraction|Rational)[(\[](-?[0-9]++), ?([0-9]++)[)\]]", r"\1/\2"),
)
# Julia and R show the zeros of a sparse or triangular matrix as dots, under a line that says so.
_DOTTED = re.compile(r"^[0-9]+(?:×[0-9]+ .*:| x [0-9]+ .*Matrix of class .*)$", re.MULTILINE)
_DOT = re.compile(r"(?<!\S)[⋅.](?!\S)")
_SPARSE = re.compile(
    r"^[ \t]*+\([0-9]++, ?[0-9]++\)[ \t]++(?:-> *+)?[^,\s]++(?: [-+] \S++)?[ \t]*+$"
    r"|^[ \t]*+<.{0,60}sparse (?:array|matrix) of"
    r"|^.{0,60}(?:SparseArray\[|SparseTensor\(|\(indices=)",
    re.MULTILINE,
)
_OMISSION = re.compile(
    r"getOption\(.max\.print|\b(?:rows?|columns?|entries) omitted|\b[0-9]+ more (?:rows|columns)"
    r"|[Oo]utput (?:is |was )?truncated|^[ \t]*+:[ \t:]*+$|[⠁-⣿]",
    re.MULTILINE,
)


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _lines(text: str) -> Lines:
    return [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\u00a0')]


def _without_comments(text: str, reading: Reading) -> tuple[str, dict[int, str]]:
    """Also returns the lines that were comments. Every rewrite here keeps the lines' numbers."""
    text, blocks = _BLOCK_COMMENT.subn(lambda comment: "\n" * comment[0].count("\n"), text)
    comments = {k: line for k, line in enumerate(text.split("\n"), 1) if _LINE_COMMENT.match(line)}
    text, ends = _END_COMMENT.subn("", _LINE_COMMENT.sub("", text))
    if comments:
        first = min(comments)
        more = f" and {count} more" if (count := len(comments) + blocks + ends - 1) else ""
        reading.passed_text.append(f"the comment {quoted(comments[first])} (line {first}){more}")
    elif blocks or ends:
        reading.passed_text.append("comments")
    return text, comments


def _without_prompts(text: str, reading: Reading) -> str:
    """In a transcript the output is read. Without output, the commands are."""
    if not _PROMPT.search(text):
        return text
    commands = [
        (k, found[1] or "")
        for k, line in enumerate(text.split("\n"), 1)
        if (found := _PROMPT.match(line))
    ]
    typed = " ".join(command for _, command in commands)
    is_complete = sum(map(typed.count, "([{")) == sum(map(typed.count, ")]}")) and not any(
        command.rstrip().endswith((*"*/+-@^\\", "..."))
        for _, command in commands
        if "import" not in command
    )
    output = _PROMPT.sub("", text)
    if is_complete and (has_literal(output) or any(map(is_mostly_numbers, output.split("\n")))):
        for number, command in commands:
            if command.strip():
                reading.pass_over(f"the command {quoted(command)}", number)
        return output
    return _CONTINUED.sub("", _PROMPT.sub(r"\1", text))


def _without_continuations(text: str) -> str:
    """MATLAB's ... at the end of a line, in a literal whose rows end in semicolons."""

    def joined(literal: re.Match[str]) -> str:
        if ";" not in literal[0]:
            return literal[0]
        inside, count = re.subn(r"\.\.\.[ \t]*+\n", " ", literal[0][:-1])
        return inside + "\n" * count + "]"

    return re.sub(r"\[[^\[\]]*+\]", joined, text) if "..." in text else text


def _require_in_full(text: str) -> None:
    if sparse := _SPARSE.search(text):
        raise UserError(
            f"line {_line_of(sparse)}: this is a printed sparse matrix, a list of places and "
            "values; print it as a full matrix, or save it as Matrix Market"
        )
    if omission := _OMISSION.search(text):
        raise UserError(f"line {_line_of(omission)}: {prose.CUT_SHORT}")
    for number, line in _lines(text) if prose.ELLIPSIS.search(text) else ():
        is_title = prose.has_word(line) and not is_mostly_numbers(line) and "[" not in line
        if not is_title and prose.ELLIPSIS.search(line):
            raise UserError(f"line {number}: {prose.CUT_SHORT}")


def _plainly_spelt(text: str) -> str:
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    # Sizes are not complex numbers.
    text = re.sub(r"((?:shape|size) ?= ?\([0-9]{1,9},) ?", "\\1\0", text)
    text = _PAIR.sub(lambda pair: f"({pair[1]}{'' if pair[2][0] in '+-' else '+'}{pair[2]}j)", text)
    text = text.replace("\0", " ")
    return _DOT.sub("0", text) if _DOTTED.search(text) else text


def _read_printed(text: str, reading: Reading) -> list[NDArray[Any]]:
    text, comments = _without_comments(text, reading)
    text = _without_continuations(_without_prompts(text, reading))
    _require_in_full(text)
    text = _plainly_spelt(text)
    if has_literal(text):
        return read_literals(text, reading)
    return read_displays(_lines(text), comments, reading)


def read_sheet(text: str, reading: Reading) -> list[NDArray[Any]]:
    """The cells of a spreadsheet, separated by tabs."""
    text, comments = _without_comments(text.translate(_TYPOGRAPHY), reading)
    _require_in_full(text)
    return read_displays(_lines(_plainly_spelt(text)), comments, reading, separator="\t")


def _numbered(matrices: Labelled) -> Labelled:
    return [
        (f"[{k}]" if len(matrices) > 1 else "", matrix) for k, (_, matrix) in enumerate(matrices)
    ]


def read_text(text: str, reading: Reading) -> Labelled:
    if matrix_market.BANNER.match(text):
        matrix = matrix_market.read_matrix_market(text, reading)
        return select_matrices([Variable.holding("", matrix)], reading)
    if text.count("\n") > limits.MAX_LINES:
        raise UserError(f"the text is past the limit of {limits.MAX_LINES:,} lines")
    if octave.VARIABLE.search(text):
        return _numbered(select_matrices(octave.read_octave(text), reading))
    if compact := octave.COMPACT_TYPE.search(text):
        raise UserError(f"line {_line_of(compact)}: Octave's {compact[1]} matrix lacks its name")
    if json_objects.OBJECT.match(text):
        return select_matrices(json_objects.read_json(text), reading)
    text = text.translate(_TYPOGRAPHY)
    read = latex.read_latex if latex.has_matrix(text) else _read_printed
    variables = [Variable.holding("", matrix) for matrix in read(text, reading)]
    if not variables:
        raise UserError("there is no matrix")
    return _numbered(select_matrices(variables, reading))
