"""`betheperm evaluate`: reading the files, and saying what the numbers mean."""

import argparse
import json
import math
import sys
import textwrap
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from betheperm.errors import UserError
from betheperm.matrix_files import read_labelled, read_stream
from betheperm.matrix_files.arrays import Labelled
from betheperm.matrix_files.reading import Reading

Record = dict[str, Any]

_ADVICE = {
    "rank_one": "The fixed point has rank one, the phase in which Z_SPA follows Z. It runs low by "
    "a steady factor, about 2 pi n / e for a dense matrix of similar entries.",
    "diagonal": "Do not trust Z_SPA here: a diagonal fixed point estimates perm(|theta|^2), which "
    "leaves out all interference, and not Z.",
    "vertex": "Do not trust Z_SPA here unless one permutation dominates: a vertex fixed point "
    "gives the weight of that permutation alone.",
    "mixed": "Treat Z_SPA with caution: this fixed point lies between the phase that follows Z and "
    "the one that estimates perm(|theta|^2).",
    "unconverged": "Do not trust Z_SPA here: the run did not converge, so it is no fixed point. "
    "The value is a mean over its last iterations.",
}


def _advice(record: Record) -> str | None:
    if record["iterations"] == 0:
        return "The matrix has at most one perfect matching, so Z_SPA is exactly Z."
    if record["z_is_zero"] and record["phase"] == "rank_one":
        return "Do not trust Z_SPA here: the terms of the permanent cancel exactly, and Z is 0."
    return _ADVICE.get(record["phase"])


def _log_ratio(log_z: float | None, estimate: float | None) -> float | None:
    return None if log_z is None or estimate is None or math.isinf(estimate) else log_z - estimate


def _records(file: str, matrices: Labelled, options: argparse.Namespace) -> list[Record]:
    from betheperm.cli.quantities import (
        measure,
    )  # loads Numba, which a bad file should not wait for

    by_size = defaultdict(list)
    for index, (_, matrix) in enumerate(matrices):
        by_size[len(matrix)].append(index)
    records: dict[int, Record] = {}
    for n, indices in by_size.items():
        stack = np.array([matrices[index][1] for index in indices])
        for index, values in zip(indices, measure(stack, options), strict=True):
            records[index] = {"file": file, "matrix": matrices[index][0], "n": n} | values
            for name in ("spa", "double_cover"):
                ratio = _log_ratio(values["log_z"], values[f"log_z_{name}"])
                records[index][f"log_ratio_{name}"] = ratio
            records[index]["advice"] = _advice(values)
    return [records[index] for index in range(len(matrices))]


def _permanent_text(record: Record) -> str:
    if record["permanent"] is not None:
        re, im = record["permanent"]
        return f"{re + 0:.12g}" + (f" {'-' if im < 0 else '+'} {abs(im):.12g}i" if im else "")
    return f"exp({record['log_z'] / 2:.12g} {record['permanent_argument']:+.12g}i)"


def _ratio_text(log_ratio: float) -> str:
    size = f"{math.exp(log_ratio):.6g}" if log_ratio < 700 else "over 1e300"
    return f"{size}  (ln: {log_ratio:.6g})"


def _printable(text: str) -> str:
    """Names come from files, and must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _as_text(record: Record) -> str:
    rows: dict[str, str] = {}
    if record["log_z"] is not None:
        rows |= {"permanent": _permanent_text(record), "ln Z": f"{record['log_z']:.10g}"}
    if record["log_z_spa"] is not None:
        run = f"{record['phase']}, converged in {record['iterations']} iterations"
        if not record["converged"]:
            run = "unconverged after {iterations} iterations, spread {spread:.2g}".format(**record)
        rows["ln Z_SPA"] = f"{record['log_z_spa']:.10g}  ({run})"
    if record["log_z_double_cover"] is not None:
        rows["ln Z_B,2"] = f"{record['log_z_double_cover']:.10g}"
    for name, key in (("Z / Z_SPA", "log_ratio_spa"), ("Z / Z_B,2", "log_ratio_double_cover")):
        if record[key] is not None:
            rows[name] = _ratio_text(record[key])
    title = _printable(f"{record['file']} {record['matrix']}".strip())
    notes = filter(None, [record["advice"], *record["skipped"]])
    return "\n".join(
        [
            f"{title}: {record['n']} x {record['n']}",
            *(f"  {name:<10} {value}" for name, value in rows.items()),
            *(
                textwrap.fill(note, 96, initial_indent="  ", subsequent_indent="  ")
                for note in notes
            ),
            "",
        ]
    )


def _as_json(records: list[Record]) -> str:
    """JSON has no -inf, so the logarithm of zero is null, beside z_is_zero."""
    finite = (
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in each.items()}
        for each in records
    )
    return "[" + ",\n ".join(json.dumps(each, allow_nan=False) for each in finite) + "]"


def _complain(message: object) -> None:
    print(_printable(f"betheperm: {message}"), file=sys.stderr)


def evaluate_files(options: argparse.Namespace) -> int:
    """A bad file is reported, and does not keep the others from being evaluated."""
    everything: list[Record] = []
    status = 0
    for file in options.files or ["-"]:
        name = "standard input" if file == "-" else file
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                reading = Reading(options.decimal, options.complex_columns, False, False, "command")
                if file == "-":
                    matrices = read_stream(sys.stdin.buffer, name, reading)
                else:
                    matrices = read_labelled(file, reading)
            except (UserError, OSError) as error:
                _complain(error if isinstance(error, UserError) else f"{name}: {error.strerror}")
                status = 1
                continue
            records = _records(name, matrices, options)
        for note in reading.notes():
            _complain(f"{name}: {note}")
        for warning in caught:
            _complain(f"{name}: {warning.message}")
        everything += records
        if not options.json:
            print("\n".join(map(_as_text, records)), flush=True)
    if options.json:
        print(_as_json(everything))
    return status
