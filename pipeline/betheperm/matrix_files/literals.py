"""Matrices in brackets: [[1, 2], [3, 4]], {{1, 2}, {3, 4}} or [1 2; 3 4].

A literal may stand in an assignment and in calls that only make an array of it. Anything else
around it could change it.
"""

import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.errors import UserError
from betheperm.matrix_files import prose
from betheperm.matrix_files.cells import SPACES, is_mostly_numbers, split_rows
from betheperm.matrix_files.entries import matrix_of
from betheperm.matrix_files.numbers import rounded
from betheperm.matrix_files.reading import Lines, Reading, quoted

_TYPE = (
    r"(?:Complex|Rational)\{\w+\}|ComplexF[0-9]+|Big(?:Int|Float)|[Bb]ool_?|logical|Any|Real|object"
    r"|(?:[Uu]?[Ii]nt|UInt|c?[Ff]loat|bfloat|[Cc]omplex)[0-9_]*|c?(?:long)?double|single|long"
)
_CONSTRUCTOR = (
    r"(?:as|asany|ascontiguous|Device|nd|gpu|Numeric)?[Aa]rray|(?:as_|convert_to_|Float|Double)?[Tt]ensor"
    r"|(?:as|(?:Imm|M)utable(?:Dense)?)?[Mm]at(?:rix)?(?:\{[\w{}]+\})?|MatrixForm|TableForm|N"
    rf"|constant|Variable|DataFrame|Qobj|sym|sparse|full|(?:csr|csc|coo)_(?:matrix|array)|{_TYPE}"
)
_MODULE = r"(?:\w{1,20}\.){0,3}"
_FIRST_ENTRY = r"[\s\[{]{0,200}+[-+(\"']{0,3}(?:[0-9.]|(?i:im?|j|nan|inf|true|false)\b)"
# Mathematica's calls are in square brackets, Sage's name a ring, and Maple's give the size.
_CALL = (
    rf"{_MODULE}(?:{_CONSTRUCTOR}) ?(?:\(|\[(?=\s{{0,99}}\{{))\s{{0,99}}"
    r"(?:(?:ZZ|QQ|RR|CC|RDF|CDF), ?)?(?:[0-9]+, ?[0-9]+, ?)?(?:data ?= ?)?"
)
_OPENING = re.compile(
    r"[ \t]*+(?:(?P<tensorflow><tf\.(?:Tensor:|Variable) [^\n]{0,200}numpy=\s{0,99})"
    r"|(?P<name>[^\n=;]{1,100}?(?:=|<-|:(?= ))) *+)?"
    rf"(?P<calls>(?:{_CALL}){{0,3}})(?P<type>{_TYPE})?(?=[\[{{]{_FIRST_ENTRY})"
)
_LINE_OPENING = re.compile(rf"^{_OPENING.pattern}", re.MULTILINE)
_TYPE_NAME = rf"[\"']?{_MODULE}(?:{_TYPE})[\"']?"
_CALL_END = re.compile(
    rf"(?:\s*+,\s*+(?:(?:dtype ?= ?)?{_TYPE_NAME}|(?:shape|size) ?= ?\([0-9, ]+\)"
    r"|(?:device|requires_grad|weak_type|copy|order|name|datatype|storage) ?= ?[\w'\":.]+"
    r"|grad_fn=<\w+>|shape ?= ?\[\]))*+[\s,]*+[)\]]"
)
_STATEMENT_END = re.compile(
    rf"(?:\.(?:astype|to)\({_TYPE_NAME}\)|\.(?:copy|tolist|numpy|cpu|cuda)\(\)"
    r"| *+// *+(?:MatrixForm|TableForm|N)\b)*+"
    r"[ \t]*+(?:[;,]++[ \t]*+\n?|[:.]?[ \t]*+(?:\n|\Z)|(?P<juxtaposed>(?=\[)))"
)
_SPACER = re.compile(r"[ \t]*+(?:\w+ :?= )?\[ *+\][ \t]*+\n")  # between SymPy's and Maple's rows
_BRACKET = re.compile(r"[\[\]{}]")
_CLOSING = {"[": "]", "{": "}"}


def has_literal(text: str) -> bool:
    """A title may hold a list, as in "modes: [1, 2]", above a table."""
    if prose.LITERAL.search(text) and not re.search(r"(?m)^[ \t]*+[-+0-9.][^\[\]{}\n]*+$", text):
        return True
    return any(not (found["name"] or "").endswith(":") for found in _LINE_OPENING.finditer(text))


@dataclass
class _Literal:
    matrices: list[Lines]
    is_row: bool  # one pair of brackets around one row
    around: str  # the calls, the type and their arguments


class _Parser:
    """Goes through the text statement by statement."""

    def __init__(self, text: str, reading: Reading) -> None:
        self.text = text
        self.reading = reading
        self.position = 0
        self.line_ends = [found.start() for found in re.finditer("\n", text)] + [len(text)]

    def line(self, position: int | None = None) -> int:
        return bisect_left(self.line_ends, self.position if position is None else position) + 1

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def take_line(self) -> str:
        end = self.line_ends[self.line() - 1]
        line = self.text[self.position : end]
        self.position = end + 1
        return line

    def unexpected(self, start: int, end: int | None = None) -> UserError:
        rest = self.text[start:end].strip(" \t\n" if end is None else " \t\n,")
        line = self.line(self.text.find(rest[:1], start))
        if not rest:
            return UserError(f"line {line}: a call around the matrix is never closed")
        found = quoted(rest.partition("\n")[0])
        return UserError(f"line {line}: unexpected {found} by the matrix; {prose.NOT_EVALUATED}")

    def rows(self, start: int, end: int, is_nested: bool) -> Lines:
        """In nested lists a line break only wraps a row. In MATLAB and Julia it ends one."""
        inside = self.text[start:end]
        if ";;" in inside or (is_nested and ";" in inside):
            raise UserError(
                f"line {self.line(start)}: this matrix is joined from blocks; {prose.NOT_EVALUATED}"
            )
        pieces = re.finditer(r"[^;]+" if is_nested else r"[^;\n]+", inside)
        return [
            (self.line(start + piece.start()), " ".join(piece[0].split()).removesuffix(","))
            for piece in pieces
            if piece[0].strip()
        ]

    def take_brackets(self) -> tuple[list[Lines], bool]:
        """The rows of each matrix within one outer pair, and whether that pair holds others."""
        matrices: list[Lines] = [[]]
        opened: list[re.Match[str]] = []
        is_innermost = is_nested = False
        for bracket in _BRACKET.finditer(self.text, self.position):
            start, self.position = self.position, bracket.end()
            closes = bracket[0] not in _CLOSING
            if closes and _CLOSING[opened.pop()[0]] != bracket[0]:
                raise UserError(f"line {self.line()}: {bracket[0]!r} closes no bracket")
            if closes and is_innermost:
                matrices[-1] += self.rows(start, bracket.start(), is_nested)
            elif stray := re.search(r"[^\s,;]", self.text[start : bracket.start()]):
                raise self.unexpected(start + stray.start(), bracket.start())
            elif closes:
                matrices.append([])
            if not closes:
                is_nested = bool(opened)
                opened.append(bracket)
            if not opened:
                return [rows for rows in matrices if rows], is_nested
            is_innermost = not closes
        last = opened[-1]
        raise UserError(f"line {self.line(last.start())}: {last[0]!r} is never closed")

    def take_literal(self, opening: re.Match[str]) -> _Literal:
        matrices, is_nested = self.take_brackets()
        after = self.position
        for _ in re.findall(r"[(\[]", opening["calls"]):
            if not self.take(_CALL_END):
                raise self.unexpected(self.position)
        if opening["tensorflow"] and not self.take(re.compile(">")):
            raise self.unexpected(self.position)
        before_end = self.position
        end = self.take(_STATEMENT_END)
        is_row = not is_nested and len(matrices) == 1 == len(matrices[0])
        # Side by side, two matrices are a product or an index. Rows on one line are harmless.
        is_beside = end and end["juxtaposed"] is not None
        if not end or (is_beside and not (is_row and self.text.strip().count("\n") == 0)):
            raise self.unexpected(before_end)
        around = f"{opening['calls']}{opening['type'] or ''} {self.text[after : self.position]}"
        return _Literal(matrices, is_row, around)

    def literals(self) -> list[_Literal]:
        literals: list[_Literal] = []
        text: Lines = []
        after_blank = False
        while self.position < len(self.text):
            number = self.line()
            if self.take(_SPACER):
                continue
            opening = self.take(_OPENING)
            if not opening:
                line = self.take_line()
                if is_mostly_numbers(line) and not _BRACKET.search(line):
                    raise UserError(
                        f"line {number}: {quoted(line)} is outside the brackets, and may be a "
                        f"factor or a row; {prose.NOT_EVALUATED}"
                    )
                text += [(number, line)] if line.strip() else []
                after_blank = True
                continue
            text += [(number, opening["name"])] if opening["name"] else []
            prose.pass_over(text, self.reading, follows=bool(literals), leads=True, is_code=True)
            literal = self.take_literal(opening)
            if literal.is_row and not text and literals and _awaits_row(literals[-1], after_blank):
                literals[-1].matrices[0] += literal.matrices[0]
            else:
                literals.append(literal)
            text, after_blank = [], False
        prose.pass_over(text, self.reading, follows=True, leads=False)
        return literals


def _awaits_row(literal: _Literal, after_blank: bool) -> bool:
    """Rows in brackets of their own make one matrix, until a blank line after a square."""
    if not literal.is_row:
        return False
    rows = literal.matrices[0]
    return not after_blank or len(rows) != len(re.split(r"[, ]+", rows[0][1]))


def _survives(matrix: NDArray[Any], type_name: str) -> bool:
    """Whether a conversion to this type would leave the entries as they are, but for rounding."""
    name = type_name.lower()
    values, _ = rounded(matrix)
    if name.startswith(("bool", "logical")):
        return bool(np.isin(values, (0, 1)).all())
    if integer := re.fullmatch(r"(u?)(?:int|long|bigint)_?([0-9]{0,3})", name):
        bits = int(integer[2]) if integer[2] else np.inf
        low, high = (0, 2.0**bits) if integer[1] else (-(2.0 ** (bits - 1)), 2.0 ** (bits - 1))
        is_whole = values == np.round(values.real)
        return bool((is_whole & (low <= values.real) & (values.real <= high - 1)).all())
    return not (name.startswith(("float", "real")) and values.imag.any())


def _require_unchanged(matrix: NDArray[Any], around: str, line: int) -> None:
    for type_name in re.findall(rf"\b(?:{_TYPE})(?!\w)", around):
        if not _survives(matrix, type_name):
            raise UserError(
                f"line {line}: the conversion to {type_name} would change the entries; "
                f"{prose.NOT_EVALUATED}"
            )
    size = re.search(r"([0-9]{1,9}), ?([0-9]{1,9})(?:\)|, ?(?![ 0-9]))", around)
    if size and matrix.shape != (int(size[1]), int(size[2])):
        raise UserError(
            f"line {line}: the entries are reshaped to {size[1]} x {size[2]}; {prose.NOT_EVALUATED}"
        )


def read_literals(text: str, reading: Reading) -> list[NDArray[Any]]:
    matrices = []
    for literal in _Parser(text, reading).literals():
        for lines in literal.matrices:
            separator = "," if any("," in line for _, line in lines) else SPACES
            matrix = matrix_of(split_rows(lines, separator), reading)
            _require_unchanged(matrix, literal.around, lines[0][0])
            matrices.append(matrix)
    return matrices
