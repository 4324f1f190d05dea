import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from betheperm.errors import UserError
from definitions import complex_normal
from file_contents import read, read_with_notes, saved

SMALL = [[7, -2.5], [5, 9]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize(
    "options", [{}, {"index": False}, {"header": False, "startrow": 3, "startcol": 2}]
)
def test_what_pandas_writes(options, random):
    matrix = complex_normal(random, 4, 4)
    for values in (matrix.real.round(9), matrix):
        frame = pd.DataFrame(values)
        assert np.array_equal(read(saved(frame.to_excel, engine="openpyxl", **options)), [values])


def test_cells_of_text_and_truth():
    book = workbook(U=[["Splitter"], [], [None, "1+2i", "-i"], [None, True, "3/4"]])
    assert np.array_equal(read(saved(book.save)), [[[1 + 2j, -1j], [1, 0.75]]])


def test_sheets_are_named_and_notes_are_passed_over():
    book = workbook(about=[["Measured in May"]], first=SMALL, empty=[], second=np.eye(3).tolist())
    found, (note,) = read_with_notes(saved(book.save))
    assert {name: len(matrix) for name, matrix in found.items()} == {"first": 2, "second": 3}
    assert "'about'" in note


def test_real_and_imaginary_columns():
    book = workbook(U=[["re", "im", "re", "im"], [7, 1, -2, 0], [5, 0, 9, -3]])
    found = read(saved(book.save), complex_columns="interleaved")
    assert np.array_equal(found, [[[7 + 1j, -2], [5, 9 - 3j]]])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sheet: sheet.cell(1, 1, "=1/3"), "formula in A1 has no stored value"),
        (lambda sheet: sheet.cell(2, 2, "#DIV/0!"), "line 2, entry 2.*not a finite"),
        (lambda sheet: sheet.cell(2, 2, datetime.date(2031, 2, 1)), "a date"),
        (lambda sheet: sheet.cell(3, 1, "times 1000"), "not evaluated"),
        (lambda sheet: sheet.merge_cells("A1:B1"), "A1:B1 are merged"),
        (lambda sheet: sheet.row_dimensions.group(2, hidden=True), "A2 is hidden"),
        (lambda sheet: sheet.cell(10**6, 10**4, 1), "past the limit"),
    ],
)
def test_a_spoilt_sheet_is_refused(spoil, cause):
    book = workbook(U=SMALL)
    spoil(book["U"])
    with pytest.raises(UserError, match=f"sheet 'U': .*{cause}"):
        read(saved(book.save))


def test_a_spoilt_matrix_is_not_passed_over_for_a_sound_one():
    book = workbook(first=SMALL, second=[[1, 2, 3], [4, "sqrt(2)", 6], [7, 8, 9]])
    with pytest.raises(UserError, match="sheet 'second': line 2, entry 2"):
        read(saved(book.save))
