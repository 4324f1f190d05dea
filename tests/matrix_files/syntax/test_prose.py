"""Text beside a matrix is passed over if it is harmless, and refused if not."""

import numpy as np
import pytest

from betheperm.errors import UserError
from file_contents import read, read_with_notes

MATRIX = [[7, -2], [5, 9]]
FORMS = {"spaces": "7 -2\n5 9", "commas": "7,-2\n5,9", "lists": "[[7, -2], [5, 9]]"}
TITLES = [
    *("A", "U =", "Re(U):", "abs(U)^2 =", "Out[3]//MatrixForm=", "U_1", "(a)", "SU(2)", "theta"),
    *("N=2", "alpha = 0.5", "T = 300 K", "rows=2 cols=2", "2×2", "2 x 2", "scale = 1"),
    *("Table 1: weights, in kg", "50/50 beam splitter", "Run 12 / seed 7", "Error +/- 0.1"),
    *("Inverse matrix", "Scale: linear", "Factor 1 loadings", "Loading data...", "1. First try"),
    *("=== Result ===", "--- U ---", "Matrix **A**", "-----", "2031-04-05 12:30", "[Data]"),
    *("|U|^2", "inv(A)", "A*B", "P(i|j)", "phi = pi/3", "780 nm", "Eq. (5)", "Travel times"),
    *("Матрица", "矩阵", "https://example.org/data?x=1", "Please find the permanent of"),
]
FOOTERS = ["end", "perm(U) = 53", "Elapsed time is 0.01 seconds.", "(2 rows)", ">>", "$", "n = 2"]
FOOTERS += ["OK", "* p < 0.01", "perm = (53+0j)", "F = 0.9 ± 0.1", "seed=7 n=2", "me@lab:~/u$ ls"]
FACTORS = [
    *("1/sqrt(3) *", "U = 1/sqrt(3) *", "1/sqrt(3)", "0.25", "0.25*", "U = 0.25", "3 x", "½", "-"),
    *("Twice", "3U =", "sqrt(3) U =", "U/3 =", "U = MatrixExp"),
    *("U = -", "i", "3i", "pi", "1/√3", "1/N", "alpha *", "U = c", "exp(i*pi/3)", "(1+i)/2"),
    *("× 10^4", "x1000", "Counts (x 10^-3)", "Counts [1e-3]", "in units of 1e-3", "1.0e+04"),
    *("scale = 0.25", "prefactor: 1/3", "Multiply every entry by 4", "divided by sqrt(3)"),
    *(
        "Splitter 1/sqrt(2)",
        "Counts / 1000",
        "0.25 * counts",
        "inv(",
        "U = inv",
        "transpose",
        "the inverse of",
        "I +",
        "kron(I,",
    ),
]
SEQUELS = [
    *("/ 3", "* 0.25", "x 1e-3", "+ I", "'", "^-1", ".T", "†", "divided by 3", "0.25"),
    *("all over root three", "inv(U)", "U^2"),
    *("U = U / 3", "U /= 3", "U = U'", "U'", "V = 2*U", "U(1,1) = 4", "U[0][0] += 1", "U <- t(U)"),
    *("np.fill_diagonal(U, 0)", "print(U.T)", "for k in range(2): U[k, k] = 0", "return U / 2"),
]


@pytest.mark.parametrize("form", FORMS)
def test_harmless_lines_are_passed_over(form):
    texts = [f"{title}\n{FORMS[form]}" for title in TITLES]
    texts += [f"{FORMS[form]}\n{footer}" for footer in FOOTERS]
    for text in texts:
        assert np.array_equal(read(text), [MATRIX]), text


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", FACTORS)
def test_what_may_be_a_factor_is_refused(factor, form):
    with pytest.raises(UserError, match=r"line 1\b.*not evaluated"):
        read(f"{factor}\n{FORMS[form]}")


@pytest.mark.parametrize("sequel", SEQUELS)
def test_what_may_change_the_matrix_afterwards_is_refused(sequel):
    for text in (f"U =\n{FORMS['spaces']}\n{sequel}", f"U = {FORMS['lists']}\n{sequel}"):
        with pytest.raises(UserError, match="not evaluated"):
            read(text)


@pytest.mark.parametrize(
    "expression",
    [
        *("sqrt(3)/2", "1/sqrt(3)", "Sqrt[3]", "√3", "root3", "pi", "2pi", "e^2", "2**3", "½"),
        *("ω²", "np.pi"),
        *("cos(t)", "cosθ", "x", "-a", "2x", "a+b", "1-p", "omega", "phi/2", "loss/2", "=B1*2"),
    ],
)
@pytest.mark.parametrize(
    "layout", ["?,?,0\n1/2,1,2\n?,3,4", "?,?,?\n?,1,2\n?,3,4", "1,2,?\n3,4,?\n?,?,?"]
)
def test_expressions_are_no_labels(expression, layout):
    for separator in ", ":
        with pytest.raises(UserError, match=r"not a number|not evaluated"):
            read(layout.replace(",", separator).replace("?", expression))


@pytest.mark.parametrize(
    "names",
    [
        *("a b", "x1 x2", "alpha beta", "Ann Bo", "IL-6 IL-8", "in-0 in-1", "q[0] q[1]"),
        *("x(1) x(2)", "|01> |10>", "10nm 20nm", "h i"),
    ],
)
@pytest.mark.parametrize(
    "layout",
    [",{0},{1}\n{0},7,-2\n{1},5,9", "name;{0};{1}\n{0};7;-2\n{1};5;9", "{0},{1}\n7,-2\n5,9"],
)
def test_names_are_labels(names, layout):
    assert np.array_equal(read(layout.format(*names.split())), [MATRIX])


@pytest.mark.parametrize(
    "text",
    [
        "P =\n1 2 3\n4 5 6\n\nq =\n7 8 9",
        "Gains\n1,2,3\n4,5,6\nOffsets\n7,8,9",
        "# block P\n1 2 3 4\n5 6 7 8\n# block Q\n2 3 4 5\n6 7 8 9",
        "1 2 3 4\n5 6 7 8\n-------\n2 3 4 5\n6 7 8 9",
        "# matrix P\n1 2 3\n4 5 6\n# vector q\n7 8 9",
        "# p\n7 -2\n# q\n5 9",
        "p = [7 -2]\nq = [5 9]",
        "array([7, -2])\narray([5, 9])",
        ">> p\n7 -2\n>> q\n5 9",
        ">>> p\n[7 -2]\n>>> q\n[5 9]",
    ],
)
def test_separate_variables_are_not_joined(text):
    with pytest.raises(UserError, match="2 separate variables are not joined"):
        read(text)


def test_one_line_says_what_was_passed_over():
    _, notes = read_with_notes("# by Jo\nLosses\n,a,b\nx,7,-2\ny,5,9\nend")
    assert notes == [
        "passed over: the comment '# by Jo' (line 1); 'Losses' (line 2); 'a,b' (line 3); "
        "'end' (line 6); the row labels 'x' to 'y' (line 4)"
    ]
    _, (note,) = read_with_notes("Title\n" * 1000 + FORMS["spaces"])
    assert note.endswith("(line 6); and 994 more")
    assert read_with_notes(FORMS["spaces"])[1] == []


SPELLINGS = [
    *("[[7, -2], [5, 9]]", "np.array([[7, -2],\n          [5, 9]])", "[7 -2; 5 9]"),
    *("[\n7 -2\n5 9\n]", "{{7, -2}, {5, 9}}", "Matrix([[7, -2], [5, 9]])", "\n7 -2\n5 9\n"),
    *("\n7,-2\n5,9\n", r"\begin{pmatrix} 7 & -2 \\ 5 & 9 \end{pmatrix}"),
]
OPERANDS = ["3", "0.25", "1/3", "1j", "sqrt(2)", "np.pi", "(1+i)", "B", "gain", "[1 0; 0 2]"]
OPERATORS = ["*", "/", "+", "-", "^", "**", ".*", "@", "×", "⊗", "\\"]
CALLS = ["expm(?)", "inv(?)", "np.linalg.inv(?)", "kron(?, B)", "kron(B, ?)", "Inverse[?]", "f(?)"]
METHODS = ["(?).T", "(?).conj()", "(?)'", "(?)[::-1]", "-(?)", "(?) // Transpose"]


def test_a_matrix_in_arithmetic_is_never_read_bare():
    random = np.random.default_rng(14)
    pick = random.choice
    for _ in range(1500):
        text = pick(SPELLINGS)
        for _ in range(pick([1, 1, 2, 3])):
            gap, operand, operator = pick(["", " ", " ", "\n"]), pick(OPERANDS), pick(OPERATORS)
            binary = [f"{operand} {operator}{gap}?", f"?{gap}{operator} {operand}"]
            text = pick([*binary, pick(CALLS), pick(METHODS)]).replace("?", text)
        text = pick(["", "U = ", "Result\nU = ", ">>> "]) + text + pick(["", ";", "\n"])
        with pytest.raises(UserError):
            pytest.fail(f"{text!r} gave {read(text)}")
