"""Telling binary formats apart, and reading NumPy's."""

import io
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np

from betheperm.errors import UserError
from betheperm.matrix_files import limits, matlab
from betheperm.matrix_files.arrays import Labelled, Variable, checked_sparse, select_matrices
from betheperm.matrix_files.reading import Reading
from betheperm.matrix_files.workbooks import read_workbook

SIGNATURE_BYTES = 128
Reader = Callable[[bytes, Reading], list[Variable]]


def _numpy_variable(name: str, opened: Callable[[], IO[bytes]]) -> Variable:
    with opened() as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
    kind = (
        "pickled objects, which are never loaded"
        if dtype.hasobject
        else f"{dtype} values, not numbers"
    )

    def load() -> Any:
        with opened() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    return Variable(name, shape, None if dtype.kind in "biufc" else kind, load)


def _npy(data: bytes, reading: Reading) -> list[Variable]:
    stream = io.BytesIO(data)
    variable = _numpy_variable("", partial(io.BytesIO, data))
    if not variable.problem(reading):
        limits.require_shapes([variable.shape])
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise UserError("more data follows the array; save several arrays with numpy.savez")
        variable = Variable.holding("", array)
    return [variable]


def _archive(data: bytes, reading: Reading) -> list[Variable]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" in archive.namelist():
        return read_workbook(data, reading)
    limits.require_bytes(sum(member.file_size for member in archive.infolist()), limits.MAX_BYTES)
    variables = {
        name: _numpy_variable(name, partial(archive.open, member))
        for member in archive.namelist()
        if (name := member.removesuffix(".npy")) != member
    }
    if not variables:
        raise UserError("this archive holds no NumPy arrays; save a spreadsheet as .xlsx or CSV")
    if {"format", "shape", "data"} <= set(variables) and variables["shape"].shape == (2,):
        from scipy.sparse import load_npz

        shape = tuple(variables["shape"].load().tolist())
        return [Variable("", shape, None, lambda: checked_sparse(load_npz(io.BytesIO(data))))]
    return list(variables.values())


def _refusal(reason: str) -> Reader:
    def refuse(data: bytes, reading: Reading) -> list[Variable]:
        raise UserError(reason)

    return refuse


_SIGNATURES: tuple[tuple[bytes | tuple[bytes, ...], Reader], ...] = (
    (b"\x93NUMPY", _npy),
    ((b"PK\x03\x04", b"PK\x05\x06"), _archive),
    (
        (b"MATLAB 5.0 MAT-file", b"MATLAB 7.0 MAT-file", b"MATLAB 7.3 MAT-file"),
        lambda data, _: matlab.read_version_5_or_later(data),
    ),
    (b"Octave-1-", _refusal("this is Octave's binary format; save with -v7 or -text")),
    (
        b"\xd0\xcf\x11\xe0",
        _refusal("this is an old or encrypted workbook; save it as .xlsx or CSV"),
    ),
    (b"\x89HDF", _refusal("HDF5 is read only as a MATLAB file; save the matrices as .npy")),
    (
        tuple(bytes([0x80, protocol]) for protocol in range(2, 6)),
        _refusal("this is a pickle, which could run code; save the matrices with numpy.save"),
    ),
)


def reader_for(head: bytes, name: str) -> Reader | None:
    for signature, reader in _SIGNATURES:
        if head.startswith(signature):
            return reader
    # Version 4 has no signature, and Octave gives text files the same extension.
    if name.lower().endswith(".mat") and b"\0\0" in head[:20]:
        return lambda data, _: matlab.read_version_4(data)
    return None


def read_binary(reader: Reader, data: bytes, reading: Reading) -> Labelled:
    try:
        return select_matrices(reader(data, reading), reading)
    except (UserError, Warning):
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise UserError(f"the file is damaged or cut short: {error!s:.200}") from None
