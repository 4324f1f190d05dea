"""Octave's text, JSON objects and LaTeX."""

import json

import numpy as np
import pandas as pd
import pytest

from betheperm.errors import UserError
from file_contents import read, read_with_notes

SMALL = [[7, -2], [5, 9]]


def octave(*variables):
    parts = (f"# name: v{k}\n# type: {each}\n\n\n" for k, each in enumerate(variables))
    return "# Created by Octave 9.2.0\n" + "".join(parts)


TWO_BY_TWO = "# rows: 2\n# columns: 2\n"
FULL = f"matrix\n{TWO_BY_TWO} 7 -2\n 5 9"


@pytest.mark.parametrize(
    ("variable", "matrices"),
    [
        (FULL, [SMALL]),
        (f"global {FULL}", [SMALL]),
        (
            f"complex matrix\n{TWO_BY_TWO} (7,1) (-2,0)\n (5,-3) (9,0)",
            [[[7 + 1j, -2], [5 - 3j, 9]]],
        ),
        ("int16 matrix\n# ndims: 2\n 2 2\n 7\n 5\n -2\n 9", [SMALL]),
        ("bool matrix\n# ndims: 2\n 2 2\n 1\n 1\n 0\n 1", [np.tri(2)]),
        ("matrix\n# ndims: 3\n 2 2 2\n 7\n 5\n -2\n 9\n 1\n 1\n 0\n 1", [SMALL, np.tri(2)]),
        (f"diagonal matrix\n{TWO_BY_TWO}7\n9", [np.diag([7, 9])]),
        (f"sparse matrix\n# nnz: 2\n{TWO_BY_TWO}2 1 5\n1 2 -2", [[[0, -2], [5, 0]]]),
        ("permutation matrix\n# size: 3\n# orient: c\n2\n3\n1", [np.eye(3)[:, [1, 2, 0]]]),
    ],
)
def test_octave(variable, matrices):
    assert np.array_equal(read(octave(variable)), matrices)


def test_octave_passes_over_the_rest_of_a_workspace():
    text = "string\n# elements: 1\n# length: 3\n1 2"
    row = "matrix\n# rows: 1\n# columns: 2\n 3 4"
    found, (note,) = read_with_notes(octave("scalar\n6", text, FULL, row))
    assert np.array_equal(list(found.values()), [SMALL])
    assert [name in note for name in ("v0", "v1", "v2", "v3")] == [True, True, False, True]
    with pytest.raises(UserError, match="'v0' is not square: it is 1 x 2"):
        read(octave(row, row))
    with pytest.raises(UserError, match="cut short"):
        read(octave(FULL.removesuffix("\n 5 9")))


@pytest.mark.parametrize(
    "document",
    [
        {"u": SMALL},
        {"n": 2, "scale": "linear", "labels": ["a", "b"], "result": {"u": SMALL}},
        [{"u": SMALL, "transposed": False}],
        json.loads(pd.DataFrame(SMALL).to_json(orient="split")),
    ],
)
def test_json(document):
    assert np.array_equal(read(json.dumps(document, indent=1)), [SMALL])


@pytest.mark.parametrize(
    "document",
    [
        {"real": SMALL, "imag": [[1, 0], [0, 3]]},
        {"U_im": [[1, 0], [0, 3]], "U_re": SMALL},
        {"u": [["7+1j", -2], [5, "9+3j"]]},
        {"u": [[{"re": 7, "im": 1}, -2], [5, {"re": 9, "im": 3}]]},
    ],
)
def test_complex_json(document):
    assert np.array_equal(read(json.dumps(document)), [[[7 + 1j, -2], [5, 9 + 3j]]])


def test_json_as_it_is_copied():
    text = json.dumps({"u": SMALL})
    for copy in (f"```json\n{text}\n```", f"// run 3\n{text}\n", f"\x1b[32m{text}\x1b[0m"):
        assert np.array_equal(read(copy), [SMALL])
    assert len(read(f"{text}\n{text}\n")) == 2


def test_json_keys_name_the_matrices():
    found, _ = read_with_notes(json.dumps({"a": SMALL, "b": [SMALL, np.eye(3).tolist()]}))
    assert {name: len(matrix) for name, matrix in found.items()} == {"a": 2, "b[0]": 2, "b[1]": 3}


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ('"scale": 0.25, "u": [[7, -2], [5, 9]]', "'scale' may change the matrix"),
        ('"prefactor": [0, 1], "u": [[7, -2], [5, 9]]', "'prefactor' may change"),
        ('"u": [[7, -2], [5, 9]], "conjugate": true', "'conjugate' may change"),
        ('"u": [[7, -2], [5, 9]], "u": [[1]]', "same key twice"),
        ('"u": [[7, -2], [5]]', "ragged"),
        ('"u": [[7, null], [5, 9]]', "not a finite number"),
        ('"u": [[7, 1e-400], [5, 9]]', "range of double"),
        ('"u": [[7, -2], ...]', "cut short"),
        ('"shape": [2, 2], "data": [7, -2, 5, 9]', "which way the rows run"),
    ],
)
def test_json_refusals(members, cause):
    with pytest.raises(UserError, match=cause):
        read(f"{{{members}}}")


ROWS = r" 7 & -2 \\ 5 & 9 "
MATRIX = rf"\begin{{pmatrix}}{ROWS}\end{{pmatrix}}"


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        ROWS,
        rf"$$\mathbf{{U}}_1 = {MATRIX}.$$",
        rf"\left[\begin{{matrix}}{ROWS}\\\end{{matrix}}\right]",
        rf"\[ \left( \begin{{array}}{{r|r}}{ROWS}\end{{array}} \right) \]",
        f"The splitter is % ideally\n\\begin{{equation}}\nU = {MATRIX},\n\\end{{equation}}\nas usual.",
        pd.DataFrame(SMALL).to_latex(),
    ],
)
def test_latex(text):
    assert np.array_equal(read(text), [SMALL])


def test_latex_numbers():
    text = r"\begin{bmatrix} -\frac{1}{4} & 1 + 2\mathrm{i} \\ 5 \times 10^{-1} & \tfrac{i}{2} \end{bmatrix}"
    assert np.array_equal(read(text), [[[-0.25, 1 + 2j], [0.5, 0.5j]]])
    assert len(read(rf"A = {MATRIX}, \quad B = {MATRIX}")) == 2


@pytest.mark.parametrize(
    "formula",
    [
        *(
            r"\frac{1}{\sqrt{3}} ?",
            "3?",
            "-?",
            "U = I - ?",
            "?^T",
            r"?^\dagger",
            "?/3",
            "? x",
            "??",
        ),
        *(r"\det ?", r"\overline{?}", r"\left| ? \right|", r"? \otimes ?", r"$\frac13$ $?$"),
        *(r"\exp\left(?\right)", "half of $?$", "$?$ times 3"),
    ],
)
def test_latex_formulas_are_refused(formula):
    with pytest.raises(UserError, match="not evaluated"):
        read(formula.replace("?", MATRIX))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("pmatrix", "vmatrix", "determinant"),
        ("-2", r"\cdots", "cut short"),
        ("-2", r"\sqrt{2}", "not evaluated"),
        ("-2", r"2\frac{1}{2}", "not a number"),
        (r"\end", "", "never closed"),
    ],
)
def test_latex_refusals(old, new, cause):
    with pytest.raises(UserError, match=cause):
        read(MATRIX.replace(old, new))
