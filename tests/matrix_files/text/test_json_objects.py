import json

import numpy as np
import pandas as pd
import pytest

from betheperm.errors import UserError
from file_contents import read, read_with_notes

SMALL = [[7, -2], [5, 9]]


@pytest.mark.parametrize(
    "document",
    [
        {"u": SMALL},
        {"n": 2, "scale": "linear", "labels": ["a", "b"], "result": {"u": SMALL}},
        [{"u": SMALL, "transposed": False}],
        {"u": SMALL, "neighbours": [[1], [0, 1]]},
        json.loads(pd.DataFrame(SMALL).to_json(orient="split")),
        json.loads(pd.DataFrame(SMALL).to_json(orient="records")),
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


def test_pairs_of_parts_need_the_option():
    pairs = np.arange(18).reshape(3, 3, 2)
    text = json.dumps({"u": pairs.tolist()})
    assert np.array_equal(read(text, complex_columns="interleaved"), [pairs @ [1, 1j]])
    assert np.array_equal(read(text, rectangular=True), pairs)
    with pytest.raises(UserError, match='complex_columns="interleaved"'):
        read(text)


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
        ('"u": [[7, -2], [5, 9]], "divide_by": 3', "'divide_by' may change"),
        ('"u": [[7, -2], [5, 9]], "norm_factor": 3', "'norm_factor' may change"),
        ('"format": "coo", "data": [[0, 0, 7], [1, 2, 5], [2, 1, 9]]', "sparse"),
        ('"0": {"0": 7, "1": 5}, "1": {"0": -2, "1": 9}', 'orient="split"'),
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
