"""What `betheperm evaluate` prints: the answer first, and then what the rest means."""

import math
import textwrap

from betheperm.cli import digits
from betheperm.cli.records import LARGEST_LOG, Record

_WIDTH, _NAME_WIDTH = 96, 10
_EXACT_ERROR = 1e-9
# Between these errors in the logarithm, a percentage is clearest.
_TINY_ERROR, _SMALL_ERROR = 1e-4, 0.4
_METHODS = {
    "loops": "the Bethe approximation with loop corrections",
    "sampling": "random sampling",
}
_ADVICE = {
    "rank_one": "Z_SPA follows Z here, but runs low: by a factor of about 2 pi n / e for a dense "
    "matrix of similar entries, and by far more for a sparse one.",
    "diagonal": "Do not trust Z_SPA here: a diagonal fixed point estimates perm(|theta|^2), which "
    "leaves out all interference, and not Z.",
    "vertex": "Do not trust Z_SPA here unless one term of the permanent dominates: a vertex fixed "
    "point gives that term alone.",
    "mixed": "Treat Z_SPA with caution: this fixed point lies between the kind that follows Z and "
    "the kind that estimates perm(|theta|^2).",
    "unconverged": "Do not trust Z_SPA here: the run did not converge, so it is no fixed point. "
    "The value is a mean over its last iterations.",
}
# Each is explained if the output uses it.
_TERMS = {
    "Z": "|permanent|^2. For photons in an interferometer it is a probability, once divided by "
    "the factorial of each mode's count, in and out.",
    "Z_SPA": "The Bethe approximation of Z, quick at any size. It comes from an iteration, the "
    "sum-product algorithm (SPA). Where that comes to rest is its fixed point.",
    "Z_B,2": "A slower approximation of Z: the root of Z's mean over all double covers, which are "
    "two copies of the matrix with some entries swapped between them.",
    "rank_one": "A fixed point that keeps the phases of the entries, and so their interference.",
    "diagonal": "A fixed point that has lost the phases of the entries, and sees only their sizes.",
    "vertex": "A fixed point that has settled on one permutation, a single term of the permanent.",
    "mixed": "A fixed point that keeps the phases of the entries only in part.",
    "theta": "Your matrix. perm(|theta|^2) is the permanent of its entries' squared moduli: what Z "
    "would be for distinguishable photons. Z_SPA is low even for that; the value shown is not.",
}


def advice(record: Record) -> str | None:
    """Whether to trust Z_SPA."""
    if record.iterations == 0:
        return "The permanent has at most one non-zero term, so Z_SPA is exactly Z."
    if record.z_is_zero and record.phase == "rank_one":
        return "Do not trust Z_SPA here: the terms of the permanent cancel exactly, and Z is 0."
    return _ADVICE.get(record.phase or "")


def printable(text: str) -> str:
    """Names come from files, and must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _row(name: str, value: str) -> str:
    return f"  {name:<{_NAME_WIDTH}} {value}"


def _wrapped(text: str, start: str = "  ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


def _error_text(error: float) -> str:
    if error < _TINY_ERROR:
        return f"within {digits.rounded_up(math.expm1(error))} relative"
    if error <= _SMALL_ERROR:
        return f"within {digits.rounded_up(100 * math.expm1(error))} %"
    if error >= LARGEST_LOG:
        return f"within a factor of exp({digits.rounded_up(error)})"
    return f"within a factor of {digits.rounded_up(math.exp(error))}"


def _known_rows(record: Record, log: complex) -> list[str]:
    if record.permanent:
        rounded = digits.from_parts(*record.permanent)
    else:
        exponential = f"exp({log.real:.{digits.DIGITS}g} {log.imag:+.{digits.DIGITS}g}i)"
        rounded = f"{digits.from_log(log, _EXACT_ERROR)} = {exponential}"
    if not record.permanent_exact:
        return [_row("permanent", rounded)]
    exact = digits.joined(*record.permanent_exact)
    rounding = [] if exact == rounded else [_row("", f"which is exact, and about {rounded}")]
    return [_row("permanent", exact), *rounding]


def _estimate_rows(record: Record) -> list[str]:
    start = _row("permanent", "")
    if record.estimate_error is None:
        return [start + "not computed"]
    if record.estimate_log is None:
        text = (
            "unknown: no estimate of this matrix has a finite error. That is usual for a large "
            "matrix whose terms cancel, as they do if its entries have mean zero."
        )
        return [_wrapped(text, start)]
    log, error = complex(*record.estimate_log), record.estimate_error
    text = f"{_error_text(error)}, 99 times in 100. This is an estimate, by "
    text += f"{_METHODS[record.estimate_method or '']}."
    if error > _SMALL_ERROR and log.imag:
        text += f" Its argument may be out by {digits.rounded_up(min(error, math.pi))} radians."
    value = digits.from_parts(log.real, log.imag)
    return [
        f"{start}about {digits.from_log(log, error)}",
        _wrapped(text, _row("error", "")),
        _row("ln perm", f"{value}  (error {digits.rounded_up(error)})"),
    ]


def _ratio_text(log_ratio: float) -> str:
    size = f"{math.exp(log_ratio):.6g}" if log_ratio < LARGEST_LOG else "over 1e300"
    return f"{size}  (ln: {log_ratio:.6g})"


def _bethe_rows(record: Record) -> list[str]:
    rows = [] if record.log_z is None else [_row("ln Z", f"{record.log_z:.10g}")]
    if record.log_z_spa is not None:
        run = f"{record.phase}, converged in {record.iterations} iterations"
        if not record.converged:
            run = f"unconverged after {record.iterations} iterations, spread {record.spread:.2g}"
        rows.append(_row("ln Z_SPA", f"{record.log_z_spa:.10g}  ({run})"))
    if record.log_z_double_cover is not None:
        rows.append(_row("ln Z_B,2", f"{record.log_z_double_cover:.10g}"))
    ratios = {"Z / Z_SPA": record.log_ratio_spa, "Z / Z_B,2": record.log_ratio_double_cover}
    rows += [_row(name, _ratio_text(log)) for name, log in ratios.items() if log is not None]
    if record.advice:
        rows.append(_wrapped(record.advice))
    log, error = record.log_permanent_of_squares, record.permanent_of_squares_error
    if log is not None and error is not None:
        value = f"{digits.from_log(log, error)}, {_error_text(error)}"
        if error <= _EXACT_ERROR and abs(log) < LARGEST_LOG:
            value = f"{math.exp(log):.9g}"
        rows.append(f"  The corrected perm(|theta|^2) is {value}  (ln: {log:.10g})")
    return rows


def as_text(record: Record) -> str:
    title = printable(f"{record.file} {record.matrix}".strip())
    if record.log_z is None:
        answer = _estimate_rows(record)
    else:
        answer = _known_rows(record, complex(record.log_z / 2, record.permanent_argument or 0))
    height, width = record.shape
    notes = map(_wrapped, record.skipped)
    return "\n".join([f"{title}: {height} x {width}", *answer, *_bethe_rows(record), *notes, ""])


def glossary(records: list[Record]) -> str:
    """The terms that the text of these records uses."""
    used = {"Z", "Z_SPA", "Z_B,2"} | {record.phase for record in records}
    if used & {"diagonal", "mixed"}:
        used.add("theta")
    entries = (_wrapped(text, _row(term, "")) for term, text in _TERMS.items() if term in used)
    return "\n".join(["What the other lines mean:", *entries])
