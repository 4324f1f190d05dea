"""The sentences that open a report. Every number and judgement in them comes from the data."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from betheperm.analysis import degrees, law, scaling
from betheperm.analysis.claims.equation_1 import GROWTH
from betheperm.analysis.claims.verdicts import LEAST_SAMPLES
from betheperm.analysis.estimates import error_bar_holds
from betheperm.analysis.intervals import Estimate
from betheperm.analysis.tables import Tables, look_up, where


class Finding(NamedTuple):
    """A sentence or two, and the part of the report that shows it."""

    text: str
    anchor: str


def _signed(value: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}".replace("-", "−").replace("inf", "∞")


def _with_interval(estimate: Estimate) -> str:
    return "{} [{}, {}]".format(*map(_signed, estimate))


def _rough(value: float) -> str:
    """Two significant digits."""
    text = f"{float(f'{value:.2g}'):g}".replace("inf", "∞")
    return re.sub(r"e-0?(\d+)", r" × 10^(−\1)", text)


def _listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _thresholds(tables: Tables) -> Iterator[Finding]:
    for name, power in scaling.HYPOTHESES.items():
        fit = scaling.judged_fit(tables.scaling, name)
        if fit is None or np.isnan(fit.ci_low):
            continue
        largest = where(tables.scaling, threshold=name).n.max()
        exponent = Estimate(fit.exponent, fit.ci_low, fit.ci_high)
        agrees = exponent.ci_low <= power.exponent <= exponent.ci_high
        yield Finding(
            f"From n = {fit.n} to {largest}, an entry's mean over its sd at the "
            f"{name.replace('_', ' ')} scales with the exponent {_with_interval(exponent)}. That "
            f"interval {'includes' if agrees else 'excludes'} the hypothesis {power}.",
            "threshold_scaling",
        )


def _every_degree(tables: Tables) -> Iterator[Finding]:
    sizes = [n for n in tables.by_size if tables.study.has_sampled_covers(n)]
    if not sizes:
        return
    n = sizes[-1]
    shares = where(tables.degrees, n=n, statistic="share_near")
    best = shares.groupby("parameter").value.mean().idxmax()
    gaps = where(tables.degrees, n=n, parameter=best, statistic="median_gap")
    with np.errstate(over="ignore"):
        factors = np.exp(gaps.value)
    place = f" and {tables.describe(best)}" if tables.is_swept else ""
    text = (
        f"At n = {n}{place}, the median of Z_B,M^M / (Z Z_SPA^(M−1)) is "
        f"{_listed([f'{factor:.3g}' for factor in factors])} for "
        f"M = {_listed([str(degree) for degree in gaps.degree])}; the prediction is M."
    )
    if len(ends := where(tables.degree_ends, n=n)):
        places = [f"{tables.describe(end.value)} for M = {end.degree}" for end in ends.itertuples()]
        text += (
            f" It holds for half of the matrices, to a factor of {math.exp(degrees.NEAR):.2f}, "
            f"at {_listed(places)}."
        )
        if np.isinf(ends.ci_high).any():
            text += " Sampled covers cannot rule out that it holds further."
    yield Finding(text, "every_degree")


def _rank_one_law(tables: Tables) -> Iterator[Finding]:
    rows = where(tables.law, phase="rank_one")
    if not len(rows):
        return
    n = rows.n.max()
    measured, predicted = np.hstack([law.rank_one_pairs(point) for point in tables.by_size[n]])
    misses = law.misses(measured, predicted)
    if misses.size < LEAST_SAMPLES:
        return
    median, most = np.quantile(misses, [0.5, 0.95], method="higher")
    text = (
        f"At fixed points of rank one and n = {n}, ln(Z / Z_SPA) is about "
        f"{_signed(float(np.median(measured)), 1)}. The loop corrections predict it to within "
        f"{_rough(median)} for half of the matrices, and {_rough(most)} for 95%."
    )
    by_point = where(rows, n=n, statistic="median_miss")
    by_point = by_point[by_point.samples >= LEAST_SAMPLES]
    if len(by_point) > 1:
        worst = by_point.loc[by_point.value.idxmax()]
        place = tables.describe(worst.parameter)
        text += f" They do worst at {place}, with a median miss of {_rough(worst.value)}."
    yield Finding(text, "rank_one_law")


def _diagonal_law(tables: Tables) -> Iterator[Finding]:
    distances = where(tables.law, phase="diagonal", statistic="distance_from_exponential")
    if not len(distances):
        return
    point = law.most_diagonal(tables.study, tables.by_size[distances.n.max()])
    rows = where(distances, **point.place)
    if not len(rows) or rows.samples.iloc[0] < LEAST_SAMPLES:
        return
    distance = look_up(rows)
    verb = "is not exponential" if distance.ci_low > 0 else "cannot be told from exponential"
    text = (
        f"At diagonal fixed points and n = {point.n}, Z over the corrected perm |θ|² {verb}: the "
        f"distribution functions differ by {_with_interval(distance)}."
    )
    exact = where(tables.law, statistic="weighted_second_moment_exact", **point.place)
    if len(exact):
        text += f" Its exact weighted second moment is {look_up(exact).value:.3g}; that law's is 2."
    yield Finding(text, "diagonal_law")


def _smallest_error(tables: Tables) -> str:
    """The sentence on the point of the largest size where the corrections do best."""
    errors = where(tables.estimates, statistic="median_error_loops")
    errors = where(errors, n=errors.n.max())
    best = errors.loc[errors.value.idxmin()]
    plain = look_up(
        tables.estimates, statistic="median_error_spa", n=best.n, parameter=best.parameter
    )
    place = f", at best ({tables.describe(best.parameter)})" if tables.is_swept else ""
    return (
        f"At n = {best.n}{place}, the median error in ln |perm θ| is {_rough(best.value)}, against "
        f"{_rough(plain.value)} for Z_SPA."
    )


def _estimates(tables: Tables) -> Iterator[Finding]:
    points = [point for group in tables.by_size.values() for point in group]
    bars = [np.isfinite(point.loops.error) for point in points if point.loops is not None]
    if not bars:
        return
    has_bar = np.concatenate(bars)
    text = (
        f"The corrected estimate has an error bar for {has_bar.sum():,} of {has_bar.size:,} "
        "matrices."
    )
    holds = np.concatenate([error_bar_holds(point) for point in points])
    if holds.size:
        checked = (
            "them" if holds.size == has_bar.sum() else f"the {holds.size:,} that can be checked"
        )
        count = "all" if holds.all() else f"{holds.sum():,}"
        text += f" The bar holds for {count} of {checked}."
        yield Finding(f"{text} {_smallest_error(tables)}", "estimate_error")
    else:
        yield Finding(text, "runs")


def _growth(row: pd.Series, place: str, if_supported: str, if_contradicted: str) -> str:
    verbs = {"supported": if_supported, "contradicted": if_contradicted}
    exponent = _with_interval(Estimate(row.value, row.ci_low, row.ci_high))
    verb = verbs.get(row.verdict, "may or may not grow alike")
    return f"{verb} at {place} ({exponent})"


def _equation_1(tables: Tables, claims: pd.DataFrame) -> Iterator[Finding]:
    rows = where(claims, measure=GROWTH, note="")
    if len(rows) < 2:
        return
    non_negative, gaussian = (row for _, row in rows.iterrows())
    text = (
        f"From n = {gaussian.n}, the two sides of the paper's Eq. (1) "
        f"{_growth(non_negative, 'α = 0', 'grow alike', 'grow apart')}, and "
        f"{_growth(gaussian, 'α = π', 'grow apart', 'grow alike')}. The numbers are the "
        "exponent of n in right over left."
    )
    gaps = where(tables.degrees, parameter=0, degree=2, statistic="median_gap")
    if len(gaps):
        gap = gaps.iloc[-1]
        text += f" At α = 0 and n = {gap.n}, the left is {np.exp(gap.value):.2f} times the right."
    yield Finding(text, "claims")


def _tally(claims: pd.DataFrame) -> Iterator[Finding]:
    if not len(claims):
        return
    counts = [f"{count} {verdict}" for verdict, count in claims.verdict.value_counts().items()]
    text = f"Our checks of the paper's claims: {_listed(counts)}."
    for claim, rows in where(claims, verdict="contradicted").groupby("claim", sort=False):
        sizes = _listed([str(n) for n in rows.n])
        text += f" At n = {sizes} the data contradict this reading: {claim}"
    yield Finding(text, "claims")


def _runs(tables: Tables) -> Iterator[Finding]:
    runs = tables.runs.runs.sum()
    counts = tables.phases.groupby("phase").runs.sum()
    yield Finding(
        f"Of {runs:,} SPA runs, {counts.rank_one / runs:.0%} end at rank one and "
        f"{counts.diagonal / runs:.0%} diagonal; {counts.unconverged:,} do not converge within "
        f"{tables.study.spa.max_iterations:,} iterations.",
        "runs",
    )


def findings(tables: Tables, claims: pd.DataFrame) -> list[Finding]:
    """What the study shows, its own question first. A subject without data is left out."""
    questions = [
        *_every_degree(tables),
        *_rank_one_law(tables),
        *_diagonal_law(tables),
        *_thresholds(tables),
    ]
    estimates = list(_estimates(tables))
    on_the_paper = [*_tally(claims), *_equation_1(tables, claims)]
    # A study with double covers is there to test the paper, and one without to test the estimate.
    has_covers = len(tables.equation_1) > 0
    usual = on_the_paper + estimates if has_covers else estimates + on_the_paper
    return [*questions, *usual, *_runs(tables)]
