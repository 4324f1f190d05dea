"""The error of a mean over random covers, among which Z is heavy-tailed.

A sample that has missed the rare large values has both too low a mean and too small a standard
deviation, so the textbook standard error is smallest just when it is most wrong. The allowance here
is empirical. `benchmarks/covers.py` measures how often it holds.
"""

import math

from betheperm.numerics.runtime.arrays import Floats

# Fewer samples than this can look light-tailed by chance.
_FEWEST_SAMPLES = 100
# Past this error in the logarithm, a handful of samples carry the whole mean.
_LARGEST_ERROR = 1.0
# Where all covers have the same Z, as for a triangular matrix, rounding remains.
_SMALLEST_ERROR = 1e-9


def log_mean_error(over_mean: Floats) -> float:
    """The standard error of ln(mean), from each sample over the mean; inf if they cannot tell it.

    It is the textbook error plus an allowance for the unseen tail: the shift that one more sample
    like the largest would cause, times ln(largest / mean), which is near 0 for a light tail.
    """
    count = len(over_mean)
    if count < _FEWEST_SAMPLES:
        return math.inf
    textbook = float(over_mean.std(ddof=1)) / math.sqrt(count)
    largest = float(over_mean.max())
    unseen_tail = (largest - 1) / count * math.log(largest)
    error = max(textbook + unseen_tail, _SMALLEST_ERROR)
    return error if error <= _LARGEST_ERROR else math.inf
