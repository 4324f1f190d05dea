"""The options complex_columns, rectangular and exact."""

import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.io

from betheperm import read_matrices
from betheperm.errors import UserError
from definitions import complex_normal
from file_contents import read, read_with_notes, saved

WRITERS = {
    "text": lambda table: saved(np.savetxt, table),
    "csv": lambda table: pd.DataFrame(table).to_csv(),
    "lists": lambda table: str(table.tolist()),
    "json": lambda table: json.dumps({"u": table.tolist()}),
    "npy": lambda table: saved(np.save, table),
    "mat": lambda table: saved(scipy.io.savemat, {"u": table, "n": 3}),
    "market": lambda table: saved(scipy.io.mmwrite, table),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_real_and_imaginary_columns(writer, random):
    matrix = complex_normal(random, 3, 3)
    tables = {
        "interleaved": matrix.view(float),
        "side-by-side": np.hstack([matrix.real, matrix.imag]),
    }
    for layout, table in tables.items():
        assert np.array_equal(read(WRITERS[writer](table), complex_columns=layout), [matrix])
    with pytest.raises(UserError, match="n x 2n"):
        read(WRITERS[writer](matrix.real), complex_columns="interleaved")
    with pytest.raises(UserError, match='complex_columns="interleaved"'):
        read(WRITERS[writer](table))


@pytest.mark.parametrize(
    ("place", "advice"),
    [
        ("python", r'complex_columns="side-by-side".*; rectangular=True'),
        ("command", "--complex-columns side-by-side.*; --rectangular"),
        ("study", r"complex_columns=side-by-side \(re, re, im, im\)$"),
    ],
)
def test_a_refusal_spells_the_option_for_its_place(place, advice):
    with pytest.raises(UserError, match=advice):
        read("7 1 -2 0\n5 0 9 -3", place=place)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("shape", [(2, 5), (4, 3), (1, 3)])
def test_rectangular(writer, shape, random):
    matrix = random.normal(size=shape)
    assert np.array_equal(read(WRITERS[writer](matrix), rectangular=True), [matrix])


def test_rectangular_keeps_rows_that_could_be_labels():
    assert read("1 2 3\n4 5 6\n7 8 9\n1 1 1", rectangular=True)[0].shape == (4, 3)
    assert [a.shape for a in read("1 2 3\n4 5 6\n\n7 8 9\n1 1 1", rectangular=True)] == [(2, 3)] * 2
    with pytest.raises(UserError, match="ambiguous"):
        read("0,1,2\n0.5,1.5,2.5", rectangular=True)


BIG = 3**39


@pytest.mark.parametrize("writer", sorted(set(WRITERS) - {"text"}))
def test_big_integers_stay_exact(writer):
    contents = WRITERS[writer](np.array([[BIG, 1], [-2, BIG + 1]]))
    assert read(contents)[0].tolist() == [[BIG, 1], [-2, BIG + 1]]
    found, notes = read_with_notes(contents, exact=False)
    assert [matrix.dtype for matrix in found.values()] == [float]
    assert "rounded" in notes[-1]


def test_an_integer_may_be_beyond_the_range_of_doubles():
    text = f"1{'0' * 5000} 1\n1 1"
    assert read(text)[0][0, 0] == 10**5000
    with pytest.raises(UserError, match="outside the range"):
        read(text, exact=False)


def test_what_doubles_hold_is_read_as_doubles():
    (matrix,) = read(f"{2**70} 1/4\n0.1 1e30")
    assert (matrix.dtype, matrix.tolist()) == (float, [[2**70, 0.25], [0.1, 1e30]])


def test_fractions_and_long_decimals_are_kept_on_request(tmp_path):
    digits = "0.1234567890123456789012345"
    (path := tmp_path / "u.txt").write_text(f"1/3 {digits}\n2 1/7+2i")
    (third, long), (two, mixed) = read_matrices(path, exact=True)[0]
    assert (third, long, two) == (Fraction(1, 3), Decimal(digits), 2)
    assert (mixed.real, mixed.imag) == (Fraction(1, 7), 2)
    with pytest.warns(UserWarning, match="exact=True keeps them"):
        assert read_matrices(path)[0].tolist() == [[1 / 3, float(digits)], [2, 1 / 7 + 2j]]


def test_unknown_options_are_refused(tmp_path):
    with pytest.raises(ValueError, match="complex_columns must be 'interleaved', 'side-by-side'"):
        read_matrices(tmp_path, complex_columns="pairs")
