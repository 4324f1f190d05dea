"""Telling names from values: `mode 3` and `|01>` name something, `sqrt(2)/2` and `2x` do not."""

import re

from betheperm.matrix_files.numbers import looks_like_number

_CONSTANTS = {"pi", "π", "sqrt", "eps", "inf", "infty", "ℯ", "ⅇ", "i", "j"}
FUNCTIONS = (
    "sqrt|cbrt|root|exp|expm|logm|sqrtm|log|ln|sin|cos|tan|sinh|cosh|tanh|cis|abs|conj|conjugate"
    "|inv|inverse|transpose|transposed|ctranspose|adjoint|dagger|kron|squared|times|plus|minus|over"
    "|pinv|matrixexp|matrixlog|matrixpower|conjugatetranspose"
)
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|psi|omega"
)
_MATHEMATICS = _CONSTANTS | {*FUNCTIONS.split("|"), *_GREEK.split("|")}
# Greek letters are runs of their own, as in cosθ. Superscripts and ½ are no letters.
_LETTERS = re.compile(r"[ά-ώ]+|[^\W\d_ά-ώ¼-¾⅐-⅞²³¹⁰-⁹]+")
# From here on in Unicode, one character is a word.
_FIRST_IDEOGRAPH = "⺀"

KET = re.compile(r"[|<⟨][^|<>⟨⟩]{1,40}[|>⟩]")
_ARITHMETIC = re.compile(
    r"[*^√×·⋅]|\\frac"
    r"|^[-+=]"  # -a, or a spreadsheet's formula
    r"|^(?:[0-9.]++|[(\[]?[ei]) ?[-+/]"  # 1-p, i/n
    r"|\b(?:sin|cos|tan) "
    r"|^[^\W\d][²³⁴-⁹]$|^(?:np|numpy|math|sympy)\."  # ω², np.pi
    rf"|(?<![a-z])(?:{FUNCTIONS}|rational|complex)[(\[{{]",
    re.IGNORECASE,
)
_NAME = re.compile(
    r"[^\W\d][\w .,:#&'’†\ufffd]*(?: [(\[][^()\[\]]*[)\]])?"  # perhaps with a unit
    r"|[a-z]\w*\[[0-9]+\]|[a-zA-Z]\([0-9]+\)"  # q[0], x(1)
)
# These are names only if their letters are no mathematics: in-1 and 10nm, but not eta-1 or 2mu.
_COMPOUND = re.compile(r"(?:[A-Z]|[a-zA-Z]{2})\w*+(?:-\w++)+|[0-9.]++ ?[^\W\d]{2,}")
_CALL_OR_SUM = re.compile(r"\w[(\[]|[+/] ?[0-9]")
_TRIPLETS = re.compile(
    r"(?:i j|rows? col(?:umn)?s?|source target|from to) (?:[xvw]|val(?:ue)?s?|weight|data)",
    re.IGNORECASE,
)
_KEY = re.compile(r"[0-9]+|True|False")


def has_word(text: str) -> bool:
    """Whether there is a word of ordinary language, as opposed to symbols and functions."""
    return any(
        (len(word) > 2 or word >= _FIRST_IDEOGRAPH) and word not in _MATHEMATICS
        for word in _LETTERS.findall(text.lower())
    )


def is_unit_or_letter(cell: str) -> bool:
    """Among numbers these are the imaginary unit, and among labels they are labels."""
    return cell.lower() in ("i", "j", "im")


def is_label(cell: str) -> bool:
    """Whether the cell may name something. `is_plain_name` asks for more."""
    if KET.fullmatch(cell):
        return True
    words = _LETTERS.findall(cell.lower())
    if not words or looks_like_number(cell) or _ARITHMETIC.search(cell):
        return False
    is_numbered_letter = cell.isidentifier() and is_unit_or_letter(words[0])  # as in i1
    return is_numbered_letter or not _CONSTANTS.issuperset(words)


def are_labels(cells: list[str]) -> bool:
    words = [cell for cell in cells if not is_unit_or_letter(cell)]
    return bool(words) and all(map(is_label, words))


def is_plain_name(cell: str) -> bool:
    """Whether the cell is a label even where an entry could stand, unlike 2x, a-b or f(1)."""
    if not is_label(cell):
        return False
    is_worded = has_word(cell) and not _CALL_OR_SUM.search(cell)
    is_compound = _COMPOUND.fullmatch(cell) and _MATHEMATICS.isdisjoint(_LETTERS.findall(cell))
    return bool(is_worded or is_compound or _NAME.fullmatch(cell) or KET.fullmatch(cell))


def names_triplets(header: list[str]) -> bool:
    """Whether the columns are the places and values of a sparse matrix."""
    return bool(_TRIPLETS.fullmatch(" ".join(header)))


def is_key(cell: str) -> bool:
    """Whether the cell could number a row or a column of a data frame."""
    return bool(_KEY.fullmatch(cell))
