"""Our predictions for what the paper leaves open. docs/findings.md says where they come from."""

import math
from collections.abc import Iterator

import numpy as np

from betheperm.analysis import degrees, law, scaling
from betheperm.analysis.claims.verdicts import HYPOTHESIS, MOST_UNEXPLAINED, PREDICTED, Claim
from betheperm.analysis.estimates import error_bar_holds
from betheperm.analysis.intervals import (
    Estimate,
    deviations,
    difference,
    exactly,
    median,
    share,
    unexplained,
)
from betheperm.analysis.reference_lines import special_points
from betheperm.analysis.tables import Tables, look_up, where

_CLOSE = 0.05  # in a logarithm, a distribution function or an exponent
_EXPONENTIAL_SECOND_MOMENT = 2
_SAME_MOMENT = 0.9, 1.1
_PROMISED_COVERAGE = 0.99
_ROUNDING = 1e-9


def every_degree(tables: Tables) -> Iterator[Claim]:
    """For M = 2 this is the factor 2 that refines Eq. (1)."""
    non_negative, _ = special_points(tables.study)
    if non_negative is None:
        return
    rows = where(tables.degrees, parameter=non_negative, statistic="median_gap")
    for row in rows.itertuples():
        degree = row.degree
        equation = f"Z_B,{degree}^{degree} ≈ {degree} Z Z_SPA^{degree - 1}"
        words = "Eq. (1) has a factor 2: Z / Z_SPA ≈ 2 (Z / Z_B,2)²" if degree == 2 else equation
        yield Claim(
            f"For non-negative entries, {words}.",
            PREDICTED,
            row.n,
            "median of ln(left side / right side), matrix by matrix",
            difference(Estimate(row.value, row.ci_low, row.ci_high), exactly(math.log(degree))),
            row.samples,
            (-degrees.NEAR, degrees.NEAR),
        )


def rank_one_level(tables: Tables) -> Iterator[Claim]:
    """Over every run of rank one, up to the threshold and beyond."""
    for n, points in tables.by_size.items():
        misses = np.concatenate([law.misses(*law.rank_one_pairs(point)) for point in points])
        medians = where(tables.law, n=n, statistic="median_miss")
        failing = medians.parameter[medians.ci_low > _CLOSE]
        places = ", ".join(map(tables.describe, failing)) if tables.is_swept else ""
        if misses.size:
            yield Claim(
                "At rank one, the loop corrections give ln(Z / Z_SPA) for most matrices.",
                PREDICTED,
                n,
                "median of |measured − predicted|",
                median(tables.study, misses),
                misses.size,
                (0, _CLOSE),
                remark=places and f"fails at {places}",
            )


def rank_one_per_matrix(tables: Tables) -> Iterator[Claim]:
    """Deviations are taken within each point, so that a trend along the sweep earns nothing."""
    for n, points in tables.by_size.items():
        pairs = [law.rank_one_pairs(point) for point in points]
        misses = np.concatenate([deviations(measured - predicted) for measured, predicted in pairs])
        variation = np.concatenate([deviations(measured) for measured, _ in pairs])
        if misses.size and np.median(variation) > _ROUNDING:
            yield Claim(
                "At rank one, they follow ln(Z / Z_SPA) from matrix to matrix.",
                PREDICTED,
                n,
                "spread of measured − predicted over that of the measured values",
                unexplained(tables.study, misses, variation),
                misses.size,
                (0, MOST_UNEXPLAINED),
            )


def exponential_law(tables: Tables) -> Iterator[Claim]:
    """The bulk by a distance that needs no tails, and the tail by the exact second moment."""
    for n, points in tables.by_size.items():
        rows = where(tables.law, n=n, parameter=law.most_diagonal(tables.study, points).parameter)
        bulk = where(rows, phase="diagonal", statistic="distance_from_exponential")
        if len(bulk):
            yield Claim(
                "At a diagonal fixed point, Z over the corrected perm |θ|² is exponential.",
                HYPOTHESIS,
                n,
                "largest distance between the two distribution functions",
                look_up(bulk),
                int(bulk.samples.iloc[0]),
                (0, _CLOSE),
            )
        if len(tail := where(rows, statistic="weighted_second_moment_exact")):
            yield Claim(
                "Z has the second moment of perm |θ|² times an independent exponential.",
                HYPOTHESIS,
                n,
                "exact E Z² / E (perm |θ|²)², over 2",
                exactly(look_up(tail).value / _EXPONENTIAL_SECOND_MOMENT),
                None,
                _SAME_MOMENT,
            )


def error_bars(tables: Tables) -> Iterator[Claim]:
    """The promise of `estimate_permanent`."""
    for n, points in tables.by_size.items():
        holds = np.concatenate([error_bar_holds(point) for point in points])
        if holds.size:
            yield Claim(
                "The corrected estimate's error bar holds 99 times in 100.",
                PREDICTED,
                n,
                "share of the matrices that have an error bar",
                share(tables.study, holds),
                holds.size,
                (_PROMISED_COVERAGE, 1),
            )


def threshold_exponents(tables: Tables) -> Iterator[Claim]:
    """A statement about the sizes that were fitted, and not about the limit."""
    for name, power in scaling.HYPOTHESES.items():
        fit = scaling.judged_fit(tables.scaling, name)
        if fit is None:
            continue
        largest = where(tables.scaling, threshold=name).n.max()
        excluded = fit.ci_high < power.exponent or fit.ci_low > power.exponent
        yield Claim(
            f"Over these sizes, the {name.replace('_', ' ')} falls roughly like {power}.",
            HYPOTHESIS,
            f"{fit.n} to {largest}",
            "exponent of n in an entry's mean over its sd at the threshold",
            Estimate(fit.exponent, fit.ci_low, fit.ci_high),
            int(where(tables.runs, n=largest).runs.sum()),
            (power.exponent - _CLOSE, power.exponent + _CLOSE),
            remark="the exact power is excluded" if excluded else "",
        )
