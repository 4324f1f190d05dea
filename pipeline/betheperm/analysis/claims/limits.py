"""Statements about moments and their limits. No sample of heavy-tailed Z² decides a limit."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from betheperm.analysis import exact_moments
from betheperm.analysis.claims.verdicts import INFERRED, Claim
from betheperm.analysis.intervals import Estimate, difference, exactly
from betheperm.analysis.reference_lines import cover_lines, entries_at, spa_lines, special_points
from betheperm.analysis.statistics import ANCHORED
from betheperm.analysis.tables import Tables, look_up, where

_PAPERS_SIZE, _PAPERS_SAMPLES = 4, 1000
_LEAST_POINTS = 10
_GOOD_MATCH = 0.1
_AT_THE_LIMIT = 0.02
_DECIMALS = 10  # of an exact distance; the rest is rounding
_CONJECTURE = "Section V, which conjectures a result similar to its Corollary 6"
_SIZES_WITH_MEAN = (8, 10, 12)
_SIZES_WITHOUT_MEAN = (50, 100, 200)


def analytic_curve(tables: Tables) -> Iterator[Claim]:
    """The points are independent, so their scatter gives the interval, and not the bootstrap."""
    study = tables.study
    exact = where(tables.theory, n=_PAPERS_SIZE).log_ratio_of_rms.to_numpy(float)
    if not tables.sweeps_alpha or not exact.size:
        return
    rows = where(tables.statistics, n=_PAPERS_SIZE, approximation="double_cover", subset="all")
    distances = np.abs(where(rows, statistic="log_ratio_of_rms").value.to_numpy(float) - exact)
    student = stats.t.ppf((1 + study.statistics.confidence) / 2, exact.size - 1)
    mean = float(distances.mean())
    reach = float(student * stats.sem(distances))
    enough = study.samples >= _PAPERS_SAMPLES and exact.size >= _LEAST_POINTS
    yield Claim(
        "Sampled and analytic values of ln √(E Z² / E Z_B,2²) match well.",
        "Section IV",
        _PAPERS_SIZE,
        "their distance, averaged over the sweep",
        Estimate(mean, max(0.0, mean - reach), mean + reach),
        study.samples,
        (0, _GOOD_MATCH),
        "" if enough else f"needs {_PAPERS_SAMPLES:,} samples at {_LEAST_POINTS} values of α",
    )


def _extrapolate(sizes: tuple[int, ...], values: list[float]) -> Estimate:
    """To n = ∞, by a parabola in 1/n. The interval reaches as far as a line would differ."""
    x = 1 / np.array(sizes)
    parabola = float(np.polyval(np.polyfit(x, values, 2), 0))
    line = float(np.polyval(np.polyfit(x[1:], values[1:], 1), 0))
    reach = abs(parabola - line)
    return Estimate(parabola, parabola - reach, parabola + reach)


def cover_asymptotes(tables: Tables) -> Iterator[Claim]:
    """From exact moments over growing n, whatever the sizes of the study."""
    study = tables.study
    non_negative, _ = special_points(study)
    if not len(tables.theory):
        return
    for line in cover_lines(study, _SIZES_WITHOUT_MEAN[0]):
        at = line.parameter
        sizes = _SIZES_WITH_MEAN if at == non_negative else _SIZES_WITHOUT_MEAN
        distances = []
        for n in sizes:
            ratio = exact_moments.log_cover_ratio(study, n, at)
            assert ratio is not None
            (asymptote,) = (each.value for each in cover_lines(study, n) if each.parameter == at)
            distances.append(round(ratio - asymptote, _DECIMALS))
        yield Claim(
            f"For {entries_at(study, at)}, ln √(E Z² / E Z_B,2²) tends to {line.formula}.",
            _CONJECTURE if at == non_negative else "Corollary 9; for real entries, Appendix J",
            f"{sizes[0]} to {sizes[-1]}",
            "exact value minus the line, extrapolated in 1/n from these sizes",
            _extrapolate(sizes, distances),
            None,
            (-_AT_THE_LIMIT, _AT_THE_LIMIT),
        )


def spa_asymptotes(tables: Tables) -> Iterator[Claim]:
    """Shown at the largest size, and left undecided."""
    study = tables.study
    anchored = where(tables.statistics, statistic=ANCHORED)
    if not len(anchored):
        return
    n = int(anchored.n.max())
    lines = spa_lines(study, n)
    ratios = [look_up(anchored, n=n, parameter=line.parameter) for line in lines]

    def undecided(claim: str, source: str, measure: str, distance: Estimate) -> Claim:
        accepted = -_AT_THE_LIMIT, _AT_THE_LIMIT
        withheld = "a limit, and E Z_SPA has no exact value"
        return Claim(claim, source, n, measure, distance, study.samples, accepted, withheld)

    for line, ratio in zip(lines, ratios, strict=True):
        yield undecided(
            f"For {entries_at(study, line.parameter)}, ln(E Z / E Z_SPA) tends to {line.formula}.",
            INFERRED,
            "its anchored value minus the line, at this size",
            difference(ratio, exactly(line.value)),
        )
    if None not in special_points(study):
        non_negative, gaussian = ratios
        yield undecided(
            "E Z / E Z_SPA at α = π behaves asymptotically like its square root at α = 0.",
            "Section III",
            "its anchored logarithm at α = π minus half of that at α = 0, at this size",
            difference(gaussian, non_negative.times(0.5)),
        )
