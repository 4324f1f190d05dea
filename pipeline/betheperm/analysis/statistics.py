"""How Z compares with its approximations: the ratio statistics, and the paper's Eq. (1)."""

from typing import Any

import numpy as np

from betheperm.analysis.resampling import Resamples, bootstrap
from betheperm.analysis.results import Point
from betheperm.config.study import Study
from betheperm.numerics.runtime.arrays import Floats, Mask

Row = dict[str, Any]
# (approximation, subset, statistic), with its values over resamples and the samples it uses
Measured = dict[tuple[str, str, str], tuple[Floats, Mask]]
EQUATION_1 = "equation_1"


def _ratio_statistics(
    over: Resamples, log_z: Floats, estimate: Floats, chosen: Mask
) -> dict[str, tuple[Floats, Mask]]:
    """A sample with Z = 0 counts in means of Z and of ratios, but has no logarithm."""
    log_ratio = log_z - estimate
    has_ratio, has_log = chosen & np.isfinite(estimate), chosen & np.isfinite(log_ratio)
    top = log_ratio[has_log].max() if has_log.any() else 0.0

    def log_ratio_of_moments(power: int) -> Floats:
        exact, approximate = (over.log_mean_exp(power * x, chosen) for x in (log_z, estimate))
        return (exact - approximate) / power

    return {
        "log_ratio_of_means": (log_ratio_of_moments(1), chosen),
        "log_ratio_of_rms": (log_ratio_of_moments(2), chosen),
        "log_mean_ratio": (over.log_mean_exp(log_ratio, has_ratio), has_ratio),
        "mean_log_ratio": (over.mean(log_ratio, has_log), has_log),
        "sd_ratio": (np.exp(top) * over.sd(np.exp(log_ratio - top), has_ratio), has_ratio),
        "sd_log_ratio": (over.sd(log_ratio, has_log), has_log),
    }


def _measure(over: Resamples, point: Point, log_z: Floats) -> Measured:
    estimates = {"spa": point.log_z_spa}
    if point.log_z_cover is not None:
        estimates["double_cover"] = point.log_z_cover
    measured: Measured = {}
    for subset, chosen in (("all", np.ones(len(log_z), bool)), ("converged", point.converged)):
        for name, estimate in estimates.items():
            for statistic, result in _ratio_statistics(over, log_z, estimate, chosen).items():
                measured[name, subset, statistic] = result
        if point.log_z_cover is not None:
            # Eq. (1) says that ln(Z / Z_SPA) - 2 ln(Z / Z_B,2) is near 0.
            gap = 2 * point.log_z_cover - point.log_z_spa - log_z
            has_gap = chosen & np.isfinite(gap)
            left = measured["spa", subset, "log_ratio_of_means"][0]
            right = measured["double_cover", subset, "log_ratio_of_rms"][0]
            measured[EQUATION_1, subset, "gap_of_means"] = left - 2 * right, chosen
            measured[EQUATION_1, subset, "mean_gap"] = over.mean(gap, has_gap), has_gap
            measured[EQUATION_1, subset, "sd_gap"] = over.sd(gap, has_gap), has_gap
    return measured


def ratio_rows(study: Study, point: Point) -> list[Row]:
    """Rows of statistics.csv, and under the approximation EQUATION_1 those of equation_1.csv."""
    log_z, used = point.log_z, {}
    if log_z is None:
        return []

    def statistics(over: Resamples) -> dict[tuple[str, str, str], Floats]:
        measured = _measure(over, point, log_z)
        used.update({key: int(mask.sum()) for key, (_, mask) in measured.items()})
        return {key: values for key, (values, _) in measured.items()}

    estimates = bootstrap(study, len(log_z), statistics, point.n, point.parameter)
    rows = []
    for key in sorted(estimates, key=lambda key: key[0] != "spa"):
        names = dict(zip(("approximation", "subset", "statistic"), key, strict=True))
        # One sample resamples only to itself, which is no interval.
        no_interval = {"ci_low": np.nan, "ci_high": np.nan} if used[key] < 2 else {}
        rows.append(
            point.place | names | estimates[key]._asdict() | no_interval | {"samples": used[key]}
        )
    return rows
