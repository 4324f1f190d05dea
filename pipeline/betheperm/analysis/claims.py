"""The paper's claims that a study bears on, each with a verdict computed from its data."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from betheperm.analysis.distribution import diagonal_pairs
from betheperm.analysis.reference_lines import Line, cover_lines, spa_lines, special_points
from betheperm.analysis.resampling import Estimate, bootstrap, share_interval
from betheperm.analysis.tables import Tables, where
from betheperm.numerics.sampling.ensembles import ALPHA

# The paper gives no tolerances, so these are ours. In a logarithm, 0.2 is a factor of 1.22.
NEAR = 0.2
NEARLY_ALL = 0.9
LEAST_SAMPLES = 30


@dataclass(frozen=True)
class Claim:
    claim: str
    n: int | str
    measure: str
    estimate: Estimate
    samples: int | None  # None for an exact value
    accepted: tuple[float, float]

    @property
    def verdict(self) -> str:
        """Supported if the whole interval is accepted, and contradicted if none of it is."""
        (least, most), (_, low, high) = self.accepted, self.estimate
        if self.samples is None or self.samples >= LEAST_SAMPLES:
            if least <= low and high <= most:
                return "supported"
            if high < least or low > most:
                return "contradicted"
        return "undecided"


def _measured(table: pd.DataFrame, **wanted: Any) -> tuple[Estimate, int]:
    row = where(table, **wanted).iloc[0]
    return Estimate(row.value, row.ci_low, row.ci_high), int(row.get("samples", 0))


def _difference(a: Estimate, b: Estimate) -> Estimate:
    """With a cautious interval: the farthest apart and the closest that the two can be."""
    return Estimate(a.value - b.value, a.ci_low - b.ci_high, a.ci_high - b.ci_low)


def _entries(tables: Tables, parameter: float) -> str:
    non_negative, gaussian = special_points(tables.study)
    kinds = {non_negative: "non-negative entries", gaussian: "complex Gaussian entries"}
    return kinds.get(parameter, "zero-mean entries")


def _convergence(tables: Tables, n: int) -> Iterator[Claim]:
    runs, unconverged = where(tables.runs, n=n)[["runs", "unconverged"]].sum()
    share = share_interval(tables.study, runs - unconverged, runs)
    claim = "Damping makes the SPA converge."
    yield Claim(claim, n, "share of all runs that converge", share, runs, (0.99, 1))


def _phases(tables: Tables, n: int) -> Iterator[Claim]:
    kinds = ("rank_one", "of rank one"), ("diagonal", "diagonal")
    for at, (phase, words) in zip(special_points(tables.study), kinds, strict=True):
        if at is not None:
            runs = where(tables.phases, n=n, parameter=at).set_index("phase").runs
            fixed_points = runs.sum() - runs["unconverged"]
            yield Claim(
                f"For {_entries(tables, at)}, fixed points are {words}.",
                n,
                "share of converged runs, vertices included",
                share_interval(tables.study, runs[phase] + runs["vertex"], fixed_points),
                fixed_points,
                (NEARLY_ALL, 1),
            )


def _near_line(
    tables: Tables, n: int, name: str, line: Line, how: str, estimate: Estimate, samples: int | None
) -> Claim:
    return Claim(
        f"For {_entries(tables, line.parameter)}, {name} is near {line.formula}.",
        n,
        f"its {how} at this size, which says little of the limit",
        estimate,
        samples,
        (line.value - NEAR, line.value + NEAR),
    )


def _spa_asymptotes(tables: Tables, n: int) -> Iterator[Claim]:
    rows = where(
        tables.statistics, n=n, approximation="spa", subset="all", statistic="log_ratio_of_means"
    )
    for line in spa_lines(tables.study, n) if len(rows) else ():
        measured = _measured(rows, parameter=line.parameter)
        yield _near_line(tables, n, "ln(E Z / E Z_SPA)", line, "sampled value", *measured)


def _cover_asymptotes(tables: Tables, n: int) -> Iterator[Claim]:
    """From exact moments: Z² is so heavy-tailed that samples could contradict a theorem."""
    rows = where(tables.theory, n=n)
    for line in cover_lines(tables.study, n) if len(rows) else ():
        exact = float(where(rows, parameter=line.parameter).log_ratio_of_rms.iloc[0])
        name, estimate = "ln √(E Z² / E Z_B,2²)", Estimate(exact, exact, exact)
        yield _near_line(tables, n, name, line, "exact value", estimate, None)


def _degradation(tables: Tables, n: int) -> Iterator[Claim]:
    rows = where(
        tables.statistics, n=n, approximation="spa", subset="all", statistic="sd_log_ratio"
    )
    if len(rows) and None not in (points := special_points(tables.study)):
        (narrow, samples), (wide, _) = (_measured(rows, parameter=at) for at in points)
        yield Claim(
            "The SPA estimate degrades as the entries become fully complex.",
            n,
            "sd of ln(Z / Z_SPA): Gaussian minus non-negative entries",
            _difference(wide, narrow),
            samples,
            (0, inf),
        )


def _diagonal_target(tables: Tables, n: int) -> Iterator[Claim]:
    exact, incoherent = diagonal_pairs(tables.by_size[n])
    # Where Z is the same at every such point, a ratio of spreads would compare rounding errors.
    if len(exact) > 1 and exact.std() > 1e-6 and not tables.study.epsilon:
        every = np.ones(len(exact), bool)
        ratio = bootstrap(
            tables.study,
            len(exact),
            lambda over: {"ratio": over.sd(incoherent, every) / over.sd(exact, every)},
            "diagonal",
            n,
        )
        yield Claim(
            "A diagonal fixed point estimates perm |θ|², not Z.",
            n,
            "sd of ln(perm |θ|² / Z_SPA) over sd of ln(Z / Z_SPA)",
            ratio["ratio"],
            len(exact),
            (0, 1),
        )


def _analytic_curve(tables: Tables, n: int) -> Iterator[Claim]:
    exact = where(tables.theory, n=n).log_ratio_of_rms.to_numpy(float)
    if len(exact):
        rows = where(
            tables.statistics,
            n=n,
            approximation="double_cover",
            subset="all",
            statistic="log_ratio_of_rms",
        )
        gap = float(np.mean(rows.value - exact))
        # The points are independent, so their errors add in quadrature.
        below, above = (
            float(np.linalg.norm(rows[end] - rows.value)) / len(rows)
            for end in ("ci_low", "ci_high")
        )
        yield Claim(
            "Sampled and analytic values of ln √(E Z² / E Z_B,2²) match.",
            n,
            "sampled minus exact, averaged over the sweep",
            Estimate(gap, gap - below, gap + above),
            int(rows.samples.min()),
            (-NEAR / 2, NEAR / 2),
        )


def _equation_1(tables: Tables, n: int) -> Iterator[Claim]:
    non_negative, gaussian = special_points(tables.study)
    rows = where(tables.equation_1, n=n, subset="all")
    of_means = "gap_of_means", "ln(E Z / E Z_SPA) − 2 ln √(E Z² / E Z_B,2²)"
    per_matrix = "sd_gap", "sd of ln(Z / Z_SPA) − 2 ln(Z / Z_B,2)"
    for at, claim, (statistic, measure), accepted in (
        (non_negative, "holds in the mean", of_means, (-NEAR, NEAR)),
        (non_negative, "holds per matrix, up to a constant factor", per_matrix, (0, NEAR)),
        (gaussian, "fails per matrix, even up to a constant factor", per_matrix, (NEAR, inf)),
    ):
        if at is not None and len(rows):
            estimate = _measured(rows, parameter=at, statistic=statistic)
            yield Claim(
                f"For {_entries(tables, at)}, Eq. (1) {claim}.", n, measure, *estimate, accepted
            )


def _moving_thresholds(tables: Tables) -> Iterator[Claim]:
    if tables.study.sweep is not ALPHA or tables.study.epsilon:
        return
    for name, rows in tables.thresholds.groupby("threshold"):
        if len(rows) > 1:
            small, large = rows.n.min(), rows.n.max()
            shift = _difference(_measured(rows, n=large)[0], _measured(rows, n=small)[0])
            yield Claim(
                f"The {str(name).replace('_', ' ')} depends on n.",
                f"{small} to {large}",
                "its shift between these sizes",
                shift,
                tables.study.samples,
                (0, inf) if shift.value > 0 else (-inf, 0),
            )


_BY_SIZE = (
    _convergence,
    _phases,
    _spa_asymptotes,
    _cover_asymptotes,
    _degradation,
    _diagonal_target,
    _analytic_curve,
    _equation_1,
)


def claim_table(tables: Tables) -> pd.DataFrame:
    claims = [claim for test in _BY_SIZE for n in tables.by_size for claim in test(tables, n)]
    claims += _moving_thresholds(tables)
    order = list(dict.fromkeys(claim.claim for claim in claims))
    return pd.DataFrame(
        {"claim": each.claim, "n": each.n, "measure": each.measure}
        | each.estimate._asdict()
        | {"samples": each.samples, "accepted_low": each.accepted[0]}
        | {"accepted_high": each.accepted[1], "verdict": each.verdict}
        for each in sorted(claims, key=lambda each: order.index(each.claim))
    ).astype({"samples": "Int64"})
