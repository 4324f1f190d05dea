import numpy as np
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
