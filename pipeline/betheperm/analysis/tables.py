"""A study's tables, and their form as CSV."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from betheperm.analysis.distribution import QUANTILES, distribution_rows
from betheperm.analysis.phases import phase_rows, run_row, threshold_rows
from betheperm.analysis.results import Point
from betheperm.analysis.statistics import EQUATION_1, ratio_rows
from betheperm.config.study import Study
from betheperm.numerics.sampling.ensembles import ALPHA

_PLACE, _ESTIMATE = ["n", "parameter"], ["value", "ci_low", "ci_high"]


def where(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return table[np.logical_and.reduce([table[key] == value for key, value in wanted.items()])]


@dataclass(frozen=True)
class Tables:
    """In these frames the swept value is always called `parameter`."""

    study: Study
    by_size: dict[int, list[Point]]
    statistics: pd.DataFrame
    equation_1: pd.DataFrame
    distribution: pd.DataFrame
    phases: pd.DataFrame
    runs: pd.DataFrame
    thresholds: pd.DataFrame
    theory: pd.DataFrame

    @property
    def is_swept(self) -> bool:
        return len(self.study.sweep_values) > 1


def tabulate(study: Study, points: list[Point]) -> Tables:
    points = sorted(points, key=lambda point: (point.n, point.parameter))
    by_size = {n: list(group) for n, group in groupby(points, lambda point: point.n)}
    ratios = pd.DataFrame(
        [row for point in points for row in ratio_rows(study, point)],
        columns=[*_PLACE, "approximation", "subset", "statistic", *_ESTIMATE, "samples"],
    )
    return Tables(
        study,
        by_size,
        statistics=ratios[ratios.approximation != EQUATION_1],
        equation_1=where(ratios, approximation=EQUATION_1).drop(columns="approximation"),
        distribution=pd.DataFrame(
            [row for point in points for row in distribution_rows(point)],
            columns=[
                *_PLACE,
                "phase",
                "reference",
                "samples",
                "mean_log_ratio",
                "sd_log_ratio",
                *QUANTILES,
            ],
        ),
        phases=pd.DataFrame([row for point in points for row in phase_rows(study, point)]),
        runs=pd.DataFrame(map(run_row, points)).astype({"zero_z": "Int64"}),
        thresholds=pd.DataFrame(
            [row for group in by_size.values() for row in threshold_rows(study, group)],
            columns=["n", "threshold", *_ESTIMATE],
        ),
        theory=pd.DataFrame(
            [(p.n, p.parameter, p.exact_cover_ratio) for p in points],
            columns=[*_PLACE, "log_ratio_of_rms"],
        ).dropna(),
    )


def matrix_table(tables: Tables) -> pd.DataFrame:
    """One row for each matrix of a user's file."""
    return pd.concat(
        pd.DataFrame(
            {
                "matrix": point.labels,
                "n": point.n,
                "sample": range(len(point.labels)),
                "log_z": np.nan if point.log_z is None else point.log_z,
                "log_z_spa": point.log_z_spa,
                "phase": point.phase.astype(object),
                "log_z_double_cover": np.nan if point.log_z_cover is None else point.log_z_cover,
            }
        )
        for (point,) in tables.by_size.values()
    )


def _as_text(cell: Any) -> Any:
    """A spreadsheet would take a cell that starts like this for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def to_csv(study: Study, table: pd.DataFrame) -> bytes:
    """The column alpha_over_pi is always there. Any other swept parameter gets a last column."""
    if "parameter" in table:
        swept = table.parameter
        table = table.rename(columns={"parameter": ALPHA.name})
        if study.sweep is not ALPHA:
            extra = {study.sweep.name: swept} if study.sweep else {}
            table = table.assign(**{ALPHA.name: np.nan}, **extra)
    if "matrix" in table:
        table = table.assign(matrix=table.matrix.map(_as_text))
    return str(table.to_csv(index=False, lineterminator="\n")).encode()
