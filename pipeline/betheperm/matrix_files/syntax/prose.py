"""Which lines of text may be passed over. Whatever is not recognised here is refused.

A harmless line is one of these: something that a known program prints, a name for the matrix
below, a setting such as n = 4, a sentence, or a row of labels. It must also be complete in itself,
so that it cannot be a factor, a function or a term of the matrix beside it.
"""

import re

from betheperm.errors import UserError
from betheperm.matrix_files.numbers import looks_like_number
from betheperm.matrix_files.reading import Lines, Reading, quoted
from betheperm.matrix_files.syntax.labels import FUNCTIONS, KET, are_labels, has_word, is_label

NOT_EVALUATED = "symbols, expressions and factors are not evaluated, so save plain numbers"
# It stands for a command between two outputs, and keeps them apart.
PROMPT = ">>>"
# A longer line is a header or a paragraph, and is judged by its two ends.
_JUDGED_LENGTH = 500

_DAY = r"[0-9]{1,4}(?P<mark>[-./])[0-9]{1,2}(?P=mark)[0-9]{1,4}"
_TIME = r"[0-9]{1,2}:[0-9]{2}(?::[0-9.]+)?(?: ?[AP]M|Z|[-+][0-9:]{4,5})?"
DATE = re.compile(rf"{_DAY}(?:[ T,;]+{_TIME})?|{_TIME}")
RULE = re.compile(r"[ |:]*+[-=_*~+─-╬][-=_*~+:| ─-╬]{2,}+")
_REPORT = r"[\w.]{0,30}(?:print|println|disp|display|perm|permanent|det|trace|rank|norm)"
_SIZE = r"[0-9]+ ?[x×] ?[0-9]+"
_KNOWN = re.compile(
    r"\$|(?:\(\w+\) )?[\w.-]+@[\w.-]+[: ]\S* ?[$%](?: .*)?"  # a shell's prompt
    r"|OK|(?:/[\w.-]+){2,}\.[a-z]+"  # a program's last word, or the file that it wrote
    r"|[*†]+ ?p ?< ?[0-9.]+|(?:Eq|No)\. ?\(?\w+\)?"  # a footnote, a reference
    r"|[0-9.]+ ?(?:[nµμum][ms]|[kMGT]?Hz|m?K|dB)"  # what was set for a measurement
    r"|(?:[,;]-){2,}"  # a row of units, where there are none
    r"|sep=.?"  # Excel's hint
    rf"|(?:\w+ = )?{_SIZE}(?: (?:complex|double|\w+ matrix))*|\w+ (?:= )?[(\[]{_SIZE}[)\]]"
    r"|\[[0-9]+ rows x [0-9]+ columns\]|torch\.Size\(\[[0-9, ]+\]\)|\[ \w+Type\{[0-9,]+\} \]"
    r"|\w*[(\[]:, ?:(?:, ?[0-9]+)+[)\]] ?=|, ,(?: \w+,?)+"  # pages of a stack
    r"|\$\w+"  # a member of R's list
    r"|Quantum object: dims.*"  # QuTiP
    r"|(?:import|using) [\w., ]+;?|from [\w.]+ import [\w, *]+|library\(\w+\)"
    rf"|(?:\w+ = )?(?:{_REPORT}[(\[])+\w+[)\]]+(?:;| ?[=:] .*)?"  # print(A), perm(A) = 10
)

FACTOR_NAME = (
    r"(?:pre|(?:scale|scaling|norm|normali[sz]ation|common|global|overall)[ _]?)?factor"
    r"|multiplier|coefficient|divisor|denominator|scale|scaling"
    r"|normali[sz]ation|(?:global|overall)[ _](?:phase|sign)"
)
_FACTOR_PHRASE = r"times|units? of|(?:multipl|divid|scal|normali[sz])\w*+(?: \w++){0,3} (?:by|with)"
_TIMES_SIGN = (
    r"(?<![\w)\]])(?<![0-9nNmM][ ,;|])"  # but not that of a size, n x 3
    r"(?:[×*] ?|x |x(?=10{2}|10\^|1e|0\.))"  # nor of the names x1, x2
)
_ONE = r"1(?:\.0*+)?(?![0-9./*^,+e×]| ?[/*^×x])"
_VALUE = rf"\(?(?!{_ONE})[-+]?(?:[0-9.½¼]*[0-9½¼]|√|sqrt|exp\b|pi\b|[ij]\b)"
# Words and signs that say that the matrix meant is not the one written.
ARITHMETIC = re.compile(
    rf"(?:\b(?:{FACTOR_NAME}|{_FACTOR_PHRASE})(?: of| is)?[\s:=,;]*+|{_TIMES_SIGN}){_VALUE}"
    r"|(?:sqrt|√)[ (\[{]*+\w++[ )\]}]*+(?:/[0-9]+)?[ ):]*+$"  # a root at the end
    r"|(?<![/\w.])(?!pi\b)[^\W\d]\w*+ ?[*/] ?[0-9][-0-9.e]*+[)\]]?$"  # counts / 1000
    r"|^[-+(]*+[0-9][-0-9.e/)]*+ ?[*×·] ?[^\W\d]"  # 0.5 * counts
    r"|[(\[](?:1e|10\^)[-+]?[0-9]++[)\]]|\bin (?:thousand|million)"  # a unit
    rf"|\b(?:{FUNCTIONS}|exponential|half|square|negative) of(?: the matrix)?:?$"
    r"|^(?:twice|negative|(?:one )?half):?$|\bover (?:the )?(?:square )?root\b"
    r"|\bbe (?:halved|doubled)",
    re.IGNORECASE,
)
LITERAL = re.compile(
    r"[\[{]\s{0,99}[\[{][^\[\]{}]{0,200}?[^\s,\[\]{}][\s,]++[^\s,\[\]{}]"  # [[1, 2
    r"|\[ *+[-+]?[0-9.][^\[\];]{0,999};"  # [1 2;
)
_OPERATOR = r"[-+*/^×·⋅∗⊗∘@\\÷]"
ENDS_OPEN = re.compile(
    rf"(?:{_OPERATOR}|√|%\*%|[0-9)] ?x|\b(?:times|minus|plus)|(?<![^\W\d])\.\.\.)$"
)
_DURATIONS = re.compile(r"\b(travel|arrival|response|service|run|\w{3,}ing) times$", re.IGNORECASE)
_STARTS_OPEN = re.compile(rf"{_OPERATOR}|[.'’†ᵀ]|\|>|x$|(?:times|minus|plus|over|divided)\b")
# After a matrix, a statement could change it.
_STATEMENT = re.compile(
    r"^[\w.!]++[(\[].*[)\]]$|^\w++\.\w++$|^\w++'$"  # f(U), U.T, U'
    r"|\w[(\[][^=]*[)\]] ?(?:=|<-)|[-+*/^.@]="  # U[0, 0] = 1, U *= 2
    r"|^\w++ ?[*/^@]|^(?:for|while|if|return) .*[*/^=(]"
)

_EMPHASIS = re.compile(r"(?<!\S)(?P<marks>([-=*~_+#])\2*+) ?(?P<title>[^-=*~_+# ].*?) ?\2++$")
_NAMING = re.compile(rf"(?![-+]?[0-9.][-+0-9.e]*+ ?{_OPERATOR}|-\w).*(?:(?<![-+*/^@])=|:|<-)")
# 2U =, sqrt(2) U = and U/2 = give a multiple of the matrix that they name.
NAMES_A_MULTIPLE = re.compile(
    r"(?:[0-9.]++ ?\\?[^\W\d]\w*+(?:\{\w++\})? ?"
    r"|(?:\\?sqrt ?[({]?[0-9]|√|\\[dt]?frac ?\{?[0-9]).*"
    r"|[A-Z] ?[*/] ?(?:[0-9]|sqrt|√).*)="
)
# A title may say how the matrix below was computed: |U|^2, A*B, inv(A), P(i|j).
_MATRIX = r"[ABHMU](?:_?[0-9ij]{1,2})?"
_DERIVED = re.compile(
    rf"\|?{_MATRIX}\|?(?:\^[2T†]|['†]| ?[*@] ?{_MATRIX})"
    rf"|(?:inv|abs|real|imag|conj|expm)\({_MATRIX}\)|P\(\w++ ?\| ?\w++\)"
)
_ASSIGNMENT = re.compile(r"([\w.]+) ?(?::?=|<-) ?(.+)")
_CONSTANT = re.compile(
    r"(?:[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?|True|False|'[^']*')"
    r"(?: ?(?:±|\+/?-) ?[0-9.e-]+)?"
    r"(?:[,;] .*| \w++ ?= ?[0-9].*| [^\W\d]+)?"  # more settings, or a unit
)
_RESULT_NAME = re.compile(r"perm\w*|det\w*|trace|sum", re.IGNORECASE)
_MATRIX_NAMES = ("A", "B", "H", "M", "U", "ans")
_COUNT = re.compile(r"[0-9]+(?:[x×][0-9]+)?")


def is_known(line: str) -> bool:
    """Whether the line is one that some program prints around a matrix."""
    text = line.strip()
    is_short = len(text) <= _JUDGED_LENGTH
    return is_short and any(kind.fullmatch(text) for kind in (_KNOWN, DATE, RULE))


def open_brackets(text: str) -> int:
    """How many more brackets the text opens than it closes."""
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))


def _is_setting(name: str, value: str, is_code: bool) -> bool:
    """n = 4 and alpha = pi/2 are settings. U = 1/2 may be a factor, and u = u.T changes u."""
    if _CONSTANT.fullmatch(value):
        counts_modes = name == "M" and bool(re.match(r"[0-9]++(?![.eE])", value))
        return counts_modes or name not in _MATRIX_NAMES
    if _RESULT_NAME.fullmatch(name) and looks_like_number(value):
        return True
    if is_code or name in re.findall(r"\w+", value):
        return False
    first_word = value.split()[0]
    may_name_matrix = name[0].isupper() and not has_word(name)
    return not may_name_matrix or (first_word.isalpha() and has_word(first_word))


def _is_sentence(text: str) -> bool:
    return has_word(re.sub(r"(?<![\w.])[\w.]++[(\[{]", " ", text))  # a function's name is no word


def _is_header(text: str) -> bool:
    cells = re.findall(r"\|\w++[>⟩]|(?:\[[0-9:, ]++\]|[^\s,;|])++", text)
    names = [cell for cell in cells if not _COUNT.fullmatch(cell)]
    if len(names) < len(cells) and not is_label(cells[0]):  # 2 x, as opposed to x 2
        return False
    return are_labels(names) and not re.fullmatch(FUNCTIONS, text)


def is_harmless(line: str, *, follows: bool, leads: bool, is_code: bool = False) -> bool:
    """`follows` and `leads` say whether a matrix stands above the line, and below it."""
    text = " ".join(line.replace('"', " ").split()).strip(",; ")
    text = text if KET.match(text) and text.endswith((">", "⟩")) else text.strip("| ")
    if is_known(line) or is_known(text):
        return True
    if open_brackets(text) > 0:
        return False
    if leads and not is_code and _DERIVED.fullmatch(text):
        return True
    if len(text) > _JUDGED_LENGTH:
        text = f"{text[: _JUDGED_LENGTH // 2]} {text[-_JUDGED_LENGTH // 2 :]}"
    if (marked := _EMPHASIS.search(text)) and (has_word(text) or len(marked["marks"]) > 1):
        text = text[: marked.start()] + marked["title"]
    text = _DURATIONS.sub(r"\1", text)
    if NAMES_A_MULTIPLE.fullmatch(text):
        return False
    if ARITHMETIC.search(text) or LITERAL.search(text) or (follows and _STARTS_OPEN.match(text)):
        return False
    if leads and _NAMING.fullmatch(text):
        return True
    if ENDS_OPEN.search(text) or (is_code and _STATEMENT.search(text)):
        return False
    if assignment := _ASSIGNMENT.fullmatch(text):
        return _is_setting(assignment[1], assignment[2], is_code)
    return _is_sentence(text) or (leads and _is_header(text))


def not_harmless(line: int, text: str) -> UserError:
    place = f"line {line}: {quoted(text)}"
    ending = text.rstrip(" \t[{(")[-_JUDGED_LENGTH:]
    if LITERAL.search(text):
        return UserError(f"{place} holds a call, an operator or a symbol; {NOT_EVALUATED}")
    if ENDS_OPEN.search(ending):
        return UserError(f"{place} looks like a factor or a term of the matrix; {NOT_EVALUATED}")
    return UserError(
        f"{place} is not recognised as a title or a label, and may change the matrix; "
        f"{NOT_EVALUATED}. If it is only a remark, put # before it"
    )


def pass_over(
    lines: Lines, reading: Reading, *, follows: bool, leads: bool, is_code: bool = False
) -> None:
    """Notes lines that stand between matrices, or refuses the first that is not harmless."""
    may_be_code = follows and (is_code or not leads)
    for number, line in lines:
        if line == PROMPT:
            continue
        if not is_harmless(line, follows=follows, leads=leads, is_code=may_be_code):
            raise not_harmless(number, line)
        reading.pass_over(quoted(line.strip(" \t,;")), number)
