"""How often each phase occurs, and where one gives way to another."""

import numpy as np
from scipy.optimize import isotonic_regression

from betheperm.analysis.resampling import percentile_interval, share_interval
from betheperm.analysis.results import PHASES, Point
from betheperm.analysis.statistics import Row
from betheperm.config.study import Study
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.sampling.seeds import numpy_generator

THRESHOLDS = {"end_of_rank_one": "rank_one", "onset_of_diagonal": "diagonal"}
_UNRESOLVED_STEP = 0.6


def phase_rows(study: Study, point: Point) -> list[Row]:
    rows = []
    for phase in PHASES:
        count = int(np.sum(point.phase == phase))
        share, low, high = share_interval(study, count, len(point.phase))
        rows.append(
            point.place
            | {"phase": phase, "runs": count, "share": share, "ci_low": low, "ci_high": high}
        )
    return rows


def run_row(point: Point) -> Row:
    finite = point.log_z_spa[np.isfinite(point.log_z_spa)]
    spreads = point.spread[~point.converged]
    return point.place | {
        "runs": len(point.converged),
        "unconverged": len(spreads),
        "zero_z": None if point.log_z is None else int(np.sum(point.log_z == -np.inf)),
        "median_iterations": np.median(point.iterations),
        "median_unconverged_spread": np.median(spreads) if spreads.size else np.nan,
        "mean_log_z_spa": finite.mean() if finite.size else np.nan,
    }


def _crossing(parameters: Floats, shares: Floats, rising: bool) -> tuple[float, float, float]:
    """Where a monotone fit of the shares passes ½, and the least and most that the grid allows."""
    fit = isotonic_regression(shares if rising else 1 - shares).x
    after = int(np.searchsorted(fit, 0.5))
    if after in (0, len(fit)):
        beyond = np.inf if after else -np.inf
        return beyond, beyond, beyond
    step = slice(after - 1, after + 1)
    value = float(np.interp(0.5, fit[step], parameters[step]))
    # Across a jump, a straight line is no evidence of where the crossing lies.
    if np.ptp(fit[step]) > _UNRESOLVED_STEP:
        return value, parameters[after - 1], parameters[after]
    return value, value, value


def threshold_rows(study: Study, points: list[Point]) -> list[Row]:
    """For one size: where half of all runs are of rank one, and where half are diagonal."""
    parameters, runs = np.array([point.parameter for point in points]), len(points[0].phase)
    rows = []
    for name, phase in THRESHOLDS.items():
        shares = np.array([np.mean(point.phase == phase) for point in points])
        rising = bool(shares[-1] > shares[0])
        value, least, most = _crossing(parameters, shares, rising)
        if np.isfinite(value):
            shape = study.statistics.bootstrap_resamples, len(points)
            random = numpy_generator(study.seed, name, points[0].n)
            redrawn = random.binomial(runs, shares, shape) / runs
            crossings = np.array([_crossing(parameters, each, rising)[0] for each in redrawn])
            low, high = percentile_interval(study, crossings)
            interval = {"ci_low": min(low, least), "ci_high": max(high, most)}
            rows.append({"n": points[0].n, "threshold": name, "value": value} | interval)
    return rows
