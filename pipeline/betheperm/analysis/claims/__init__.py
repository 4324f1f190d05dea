"""The statements that a study bears on, each with a verdict computed from its data."""

import pandas as pd

from betheperm.analysis.claims import equation_1, fixed_points, limits, predictions, spread
from betheperm.analysis.claims.verdicts import COLUMNS, OURS
from betheperm.analysis.tables import Tables

# Each has a negative control in tests/analysis/test_claims.py.
CHECKS = (
    fixed_points.rank_one_below_a_threshold,
    fixed_points.diagonal_for_gaussian_entries,
    fixed_points.thresholds_move,
    fixed_points.diagonal_target,
    fixed_points.unconverged_runs,
    spread.larger_for_gaussian_entries,
    spread.rises_throughout,
    limits.analytic_curve,
    limits.cover_asymptotes,
    limits.spa_asymptotes,
    equation_1.growth,
    equation_1.per_matrix,
    predictions.every_degree,
    predictions.rank_one_level,
    predictions.rank_one_per_matrix,
    predictions.exponential_law,
    predictions.error_bars,
    predictions.threshold_exponents,
)


def judge(tables: Tables) -> dict[str, pd.DataFrame]:
    """The tables "claims", of the paper's statements, and "observations", of ours."""
    rows = [claim.row() for check in CHECKS for claim in check(tables)]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"samples": "Int64"})
    first_seen, _ = table.claim.factorize()
    table = table.iloc[first_seen.argsort(kind="stable")]
    ours = table.source.isin(OURS)
    return {"claims": table[~ours], "observations": table[ours]}
