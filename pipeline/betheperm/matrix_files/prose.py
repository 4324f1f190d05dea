"""Which text may be passed over. Whatever is not recognised here is refused.

A line is harmless if it is complete in itself, so that it cannot be a factor, a function or a row
of the matrix beside it. A cell is a label if it is a name rather than a value.
"""

import re

from betheperm.errors import UserError
from betheperm.matrix_files.numbers import looks_like_number
from betheperm.matrix_files.reading import Lines, Reading, quoted

NOT_EVALUATED = "symbols, expressions and factors are not evaluated, so save plain numbers"
CUT_SHORT = "the output was cut short: an ellipsis stands for entries left out; save it in full"
ELLIPSIS = re.compile(
    r"(?<![^\s,;&|\"\[{(])(?:\.{2,3}|[…⋯⋮⋱]+|\\[cvdl]?dots|(?:<<|«|≪)[0-9]+(?:>>|»|≫))"
    r"(?![^\s,;&|\"\]})\\])"
)
_DAY = r"[0-9]{1,4}([-./])[0-9]{1,2}\1[0-9]{1,4}"
_TIME = r"[0-9]{1,2}:[0-9]{2}(?::[0-9.]+)?(?: ?[AP]M|Z|[-+][0-9:]{4,5})?"
DATE = re.compile(rf"{_DAY}(?:[ T,;]+{_TIME})?|{_TIME}")

_CONSTANTS = "pi π sqrt eps inf infty ℯ ⅇ"
_FUNCTIONS = (
    "sqrt cbrt exp expm logm sqrtm log ln sin cos tan sinh cosh tanh cis abs conj conjugate inv "
    "inverse transpose transposed ctranspose adjoint dagger kron squared times plus minus over"
)
_GREEK = (
    "alpha beta gamma delta epsilon eta theta kappa lambda mu nu xi rho sigma tau phi psi omega"
)
_MATHEMATICS = frozenset(f"{_CONSTANTS} {_FUNCTIONS} {_GREEK}".split())
_LETTERS = re.compile(r"[^\W\d_¼-¾⅐-⅞²³¹⁰-⁹]+")
_NUMBER = r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?"

# Labels.
_KET = re.compile(r"[|<⟨][^|<>⟨⟩]{1,40}[|>⟩]")
_ARITHMETIC = re.compile(
    rf"[*^√×·⋅]|^[-+=]|^[0-9.]+ ?[-+/]|^[(\[]?[ei] ?[-+/]|\\frac|\b(?:sin|cos|tan) "
    rf"|(?<![a-z])(?:{_FUNCTIONS.replace(' ', '|')}|rational|complex)[(\[{{]",
    re.IGNORECASE,
)
_NAME = re.compile(r"[^\W\d][\w .,:#&'’†\ufffd]*(?: [(\[][^()\[\]]*[)\]])?")

# Lines.
_DECORATION = re.compile(r"([-=*~_+#])\1*+ ?(.*[^-=*~_+# ]) ?\1+")
_KNOWN = re.compile(
    r"[-=_*~+.:|─━═┌┐└┘├┤┬┴┼ ]{3,}(?<=[-=_*~+.|─━═┐┘┤])|```\w*|sep=.?"  # rules and fences
    r"|, ,(?: \w+,?)+|\$\w+"  # R's pages and lists
    r"|\[[0-9]+ rows x [0-9]+ columns\]"
    r"|(?:import|using) [\w., ]+;?|from [\w.]+ import [\w, *]+|library\(\w+\)"
    r"|(?:(?:[\w.]*(?:print|println|disp|display|perm|permanent))[(\[])+\w+[)\]]+;?"
)
# Words or signs that announce a factor, and then its value; or a root at the end of the line.
FACTOR = re.compile(
    r"(?:\b(?:times|(?:multipl|divid|scal|normali[sz])\w*+(?: \w++){0,3} (?:by|with)|units? of"
    r"|(?:pre|scale_?|scaling_?)?factor|multiplier|divisor|denominator|scale|scaling"
    r"|normali[sz]ation|(?:global|overall) (?:phase|sign))(?: of| is)?[\s:=,;\"]*+"
    r"|(?<![\w)\]])(?<![0-9nNmM] )[x×*] ?)"
    r"\(?[-+]?(?:[0-9.½¼]*[0-9½¼]|√|sqrt|exp\b|pi\b|[ij]\b)"
    r"|(?:sqrt|√)[ (\[{]*+\w++[ )\]}]*+(?:/[0-9]+)?[ ):]*+$|\bin (?:thousand|million)",
    re.IGNORECASE,
)
# Brackets that hold rows.
LITERAL = re.compile(
    r"[\[{]\s{0,99}[\[{][^\[\]{}]{1,200}?[^\s,\[\]{}][\s,]++[^\s,\[\]{}]"
    r"|\[ *+[-+]?[0-9.][^\[\];]{0,999};"
)
_ENDS_OPEN = re.compile(r"(?:[-+*/^×·⋅∗⊗∘@\\√]|[0-9)] ?x|\b(?:times|minus|plus)|%\*%|\.\.\.)$")
_STARTS_OPEN = re.compile(r"[-+*/^×·⋅∗⊗∘@\\.'’†ᵀ÷]|\|>|x$|(?:times|minus|plus|over|divided)\b")
_ASSIGNMENT = re.compile(r"([\w.]+) ?(?::?=|<-) ?(.+)")
_SETTING = re.compile(rf"(?:{_NUMBER}|True|False|'[^']*'|\"[^\"]*\")(?:[,;] .*| [^\W\d]+)?")
_STATEMENT = re.compile(
    r"[\w.!]+[(\[].*[)\]]|\w+\.\w+|[\w.]+[(\[][-0-9:, ][^=]*=.+|[\w.]+ ?[-+*/^.@]+=.*|\w+ ?[*/^@].*"
)


def has_word(text: str) -> bool:
    """Whether there is a word of ordinary language, as opposed to symbols and functions."""
    words = _LETTERS.findall(text.lower())
    return any((len(word) > 2 or word >= "⺀") and word not in _MATHEMATICS for word in words)


def is_label(cell: str) -> bool:
    """Whether the cell names something. `is_plain_name` asks for more."""
    words = _LETTERS.findall(cell.lower())
    if _KET.fullmatch(cell):
        return True
    if not words or looks_like_number(cell) or _ARITHMETIC.search(cell):
        return False
    return not all(word in _CONSTANTS.split() or word in ("i", "j") for word in words) or (
        cell.isidentifier() and words[0] in ("i", "j")
    )


def is_plain_name(cell: str) -> bool:
    """Whether the cell is a label even where an entry could stand, unlike 2x, a-b or f(1)."""
    if not is_label(cell):
        return False
    is_worded = has_word(cell) and not re.search(r"\w[(\[]|[+/] ?[0-9]", cell)
    return bool(is_worded or _NAME.fullmatch(cell) or _KET.fullmatch(cell))


def _is_setting(name: str, value: str, is_code: bool) -> bool:
    """n = 4 and alpha = pi/2 are settings. U = 1/2 may be a factor, and u = u.T changes u."""
    if _SETTING.fullmatch(value):
        return name not in ("A", "B", "H", "M", "U", "ans") or bool(
            re.match(r"[0-9]+(?![.0-9eE])", value)
        )
    if is_code or name in re.findall(r"[\w]+", value):
        return False
    first_word = value.split()[0]
    is_matrix_name = name[0].isupper() and not has_word(name)
    return not is_matrix_name or (first_word.isalpha() and has_word(first_word))


def is_harmless(line: str, *, follows: bool, leads: bool, is_code: bool = False) -> bool:
    """`follows` and `leads` say whether a matrix stands above the line, and below it."""
    text = " ".join(line.replace('"', " ").split()).strip(",;| ")
    if len(text) > 10_000:
        text = f"{text[:200]} {text[-200:]}"
    if _KNOWN.fullmatch(line.strip()[:10_000]) or _KNOWN.fullmatch(text) or DATE.fullmatch(text):
        return True
    if decorated := _DECORATION.fullmatch(text):
        text = decorated[2]
    is_unclosed = sum(map(text.count, "([{")) > sum(map(text.count, ")]}"))
    if is_unclosed or FACTOR.search(text) or LITERAL.search(text):
        return False
    if follows and _STARTS_OPEN.match(text):
        return False
    if leads and text.endswith(("=", ":", "<-")) and not re.search(r"[-+*/^@]=$", text):
        return True  # a name, whatever it says: the matrix is what it stands for
    if _ENDS_OPEN.search(text) and not re.search(r"[^\W\d] ?\.\.\.$", text):
        return False
    if is_code and _STATEMENT.fullmatch(text):
        return False
    if assignment := _ASSIGNMENT.fullmatch(text):
        return _is_setting(assignment[1], assignment[2], is_code)
    # Outside brackets, since the name of a function is no word.
    if has_word(re.sub(r"[\w.]+[(\[{]", " ", text)):
        return True
    cells = [cell for cell in re.split(r"[\s,;|]+", text) if cell]
    names = [cell for cell in cells if not re.fullmatch(r"[0-9]+|[0-9]+[x×][0-9]+", cell)]
    is_function = len(cells) == 1 and text.lower() in _FUNCTIONS.split() and text.islower()
    is_exponent = bool(re.fullmatch(r" {4,}[TH]\s*", line))
    are_labels = all(is_label(name) or name.lower() in ("i", "j") for name in names)
    has_name = any(map(is_label, cells[:1] if len(names) < len(cells) else cells))
    return leads and are_labels and has_name and not is_function and not is_exponent


def not_harmless(line: int, text: str) -> UserError:
    return UserError(
        f"line {line}: {quoted(text)} is not recognised as a title or a label, and may change the "
        f"matrix; {NOT_EVALUATED}. If it is only a remark, put # before it"
    )


def pass_over(
    lines: Lines, reading: Reading, *, follows: bool, leads: bool, is_code: bool = False
) -> None:
    """Notes lines that stand between matrices, or refuses the first that is not harmless."""
    for number, line in lines:
        may_be_code = follows and (is_code or not leads)
        if not is_harmless(line, follows=follows, leads=leads, is_code=may_be_code):
            raise not_harmless(number, line)
        reading.pass_over(quoted(line.strip(" \t,;")), number)
