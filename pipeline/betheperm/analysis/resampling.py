"""Bootstrap intervals for statistics of values that are only known by their logarithms."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.stats import binomtest

from betheperm.config.study import Study
from betheperm.numerics.runtime.arrays import Floats, Mask
from betheperm.numerics.runtime.logarithms import log_mean_exp
from betheperm.numerics.sampling.seeds import numpy_generator

Key = TypeVar("Key", bound=Hashable)
_BLOCK = 2_000_000


class Estimate(NamedTuple):
    value: float
    ci_low: float
    ci_high: float


class Resamples:
    """Means over several resamples at once. counts[r, s] is how often resample r holds sample s."""

    def __init__(self, counts: Floats) -> None:
        self._counts = counts

    def _total(self, values: Floats, chosen: Mask) -> Floats:
        # Not a matrix product, whose rounding would depend on the number of threads.
        return np.asarray(np.einsum("rs,s->r", self._counts, np.where(chosen, values, 0.0)))

    def size(self, chosen: Mask) -> Floats:
        return self._total(np.ones(len(chosen)), chosen)

    def mean(self, values: Floats, chosen: Mask) -> Floats:
        return self._total(values, chosen) / self.size(chosen)

    def sd(self, values: Floats, chosen: Mask) -> Floats:
        size = self.size(chosen)
        centred = values - values[chosen].sum() / chosen.sum()
        squares = self._total(centred**2, chosen) - self._total(centred, chosen) ** 2 / size
        return np.where(size > 1, np.sqrt(np.maximum(squares, 0) / (size - 1)), np.nan)

    def log_mean_exp(self, logs: Floats, chosen: Mask) -> Floats:
        return log_mean_exp(np.where(chosen, logs, -np.inf), self._counts * chosen)


def percentile_interval(study: Study, replicates: Floats) -> tuple[float, float]:
    defined = replicates[~np.isnan(replicates)]
    if not defined.size:
        return np.nan, np.nan
    tail = (1 - study.statistics.confidence) / 2
    # Order statistics, because interpolating towards -inf gives NaN.
    low = np.quantile(defined, tail, method="lower")
    return float(low), float(np.quantile(defined, 1 - tail, method="higher"))


def bootstrap(
    study: Study,
    samples: int,
    statistics: Callable[[Resamples], Mapping[Key, Floats]],
    *labels: Any,
) -> dict[Key, Estimate]:
    """Percentile intervals. Whole matrices are resampled, so all statistics share the resamples."""
    random = numpy_generator(study.seed, "bootstrap", *labels)
    total = study.statistics.bootstrap_resamples
    step, blocks = max(1, _BLOCK // samples), []
    with np.errstate(all="ignore"):
        values = statistics(Resamples(np.ones((1, samples))))
        for first in range(0, total, step):
            rows = min(step, total - first)
            picks = (
                random.integers(samples, size=(rows, samples)) + samples * np.arange(rows)[:, None]
            )
            counts = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
            blocks.append(statistics(Resamples(counts.astype(float))))
    return {
        key: Estimate(
            float(value[0]), *percentile_interval(study, np.concatenate([b[key] for b in blocks]))
        )
        for key, value in values.items()
    }


def share_interval(study: Study, count: int, total: int) -> Estimate:
    """Wilson's interval, which unlike the bootstrap's has a width at shares of 0 and 1."""
    if total == 0:
        return Estimate(np.nan, np.nan, np.nan)
    interval = binomtest(count, total).proportion_ci(study.statistics.confidence, method="wilson")
    return Estimate(count / total, float(interval.low), float(interval.high))
