"""Values with intervals, by methods that hold whatever the tails of the distribution."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from betheperm.analysis.results import Row
from betheperm.config.study import Study
from betheperm.numerics.runtime.arrays import Floats, Mask


class Estimate(NamedTuple):
    """A value and its interval, at the study's confidence."""

    value: float
    ci_low: float
    ci_high: float

    def times(self, factor: float) -> "Estimate":
        """Multiplied by a positive number."""
        return Estimate(*(factor * each for each in self))

    def row(self, statistic: str, samples: int) -> Row:
        """The last columns of a table of statistics."""
        return {"statistic": statistic, **self._asdict(), "samples": samples}


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def exactly(value: float) -> Estimate:
    """A value that has no sampling error."""
    return Estimate(value, value, value)


def normal_quantile(study: Study) -> float:
    """How many standard errors an interval reaches either side: 1.96 at 95 %."""
    return float(stats.norm.ppf((1 + study.statistics.confidence) / 2))


def difference(a: Estimate, b: Estimate) -> Estimate:
    """a − b, with a cautious interval: from the closest to the farthest that the two can be."""
    return Estimate(a.value - b.value, a.ci_low - b.ci_high, a.ci_high - b.ci_low)


def quotient(a: Estimate, b: Estimate) -> Estimate:
    """a / b of non-negative values, with an interval as cautious as that of `difference`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Estimate(*np.divide(a, (b.value, b.ci_high, b.ci_low)).tolist())


def share(study: Study, chosen: Mask) -> Estimate:
    """The share of true values, with Wilson's interval, which has a width even at 0 and 1."""
    if not chosen.size:
        return UNKNOWN
    test = stats.binomtest(int(chosen.sum()), chosen.size)
    interval = test.proportion_ci(study.statistics.confidence, method="wilson")
    return Estimate(float(test.statistic), float(interval.low), float(interval.high))


def median(study: Study, values: Floats) -> Estimate:
    """The median, between two order statistics. Values may be infinite, but not NaN."""
    if not values.size:
        return UNKNOWN
    interval = stats.quantile_test(values).confidence_interval(study.statistics.confidence)
    middle = np.quantile(values, 0.5, method="lower")  # interpolating towards inf gives NaN
    return Estimate(float(middle), float(interval.low), float(interval.high))


def deviations(values: Floats) -> Floats:
    """Each value's distance from the median of the finite ones, and inf for the others."""
    finite = np.isfinite(values)
    centre = np.median(values[finite]) if finite.any() else 0.0
    return np.where(finite, np.abs(values - centre), np.inf)


def unexplained(study: Study, misses: Floats, variation: Floats) -> Estimate:
    """How much of a quantity's variation between matrices a prediction leaves: 0 is none.

    Parameters
    ----------
    study : Study
        Gives the confidence.
    misses, variation : (samples,) arrays
        The `deviations` of measured minus predicted, and those of the measured values.

    Returns
    -------
    Estimate
        The quotient of their medians. A constant prediction gives 1, and one that belongs to other
        matrices about √2.
    """
    return quotient(median(study, misses), median(study, variation))
