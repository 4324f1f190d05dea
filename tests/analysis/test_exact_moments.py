"""The exact means, and the statistics that use them."""

import itertools
import math

import numpy as np
import pytest

import definitions
from betheperm.analysis import exact_moments
from betheperm.analysis.statistics import ANCHORED, EXACT_MEAN, ratio_rows
from betheperm.config.study import Study
from betheperm.numerics.sampling.drawing import draw_matrices
from computed_points import made_up_point, quick_study


@pytest.mark.parametrize("epsilon", [0, 0.3])
def test_means_over_all_matrices_of_signs(epsilon):
    study = Study(ensemble="signs", epsilon=epsilon)
    matrices = np.reshape(list(itertools.product((-1.0, 1.0), repeat=4)), (-1, 2, 2))
    sums = [definitions.partition_sum(theta, np.full((2, 2), epsilon)) for theta in matrices]
    assert exact_moments.log_mean_z(study, 2, 0) == pytest.approx(math.log(np.mean(sums)))
    incoherent = math.log(2 * (1 + epsilon) ** 2)
    assert exact_moments.log_mean_incoherent(study, 2, 0) == pytest.approx(incoherent)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "value"), [("sector", 0.4), ("complex_gaussian", 1), ("haar", 2)]
)
def test_the_mean_of_z_against_samples(ensemble, value):
    z = np.abs(definitions.permanent(draw_matrices(ensemble, 3, value, 0, range(20_000)))) ** 2
    exact = math.exp(exact_moments.log_mean_z(Study(ensemble=ensemble), 3, value))
    assert abs(z.mean() - exact) < 4 * z.std() / math.sqrt(z.size)


def test_a_file_has_no_exact_moments():
    study = Study(matrices="mine.npy")
    assert exact_moments.log_mean_z(study, 3, 0) is None
    assert exact_moments.log_cover_ratio(study, 3, 0) is None


@pytest.mark.parametrize("followed", ["log_z", "log_z_incoherent"])
def test_exact_means_repair_a_sample_that_missed_the_tail(followed, random):
    """E Z = E perm |θ|² = 10! here. Z_SPA is e^−1.5 times one of them, and both samples are low."""
    log_mean = math.lgamma(11)
    logs = {name: log_mean - 3 + random.normal(size=500) for name in ("log_z", "log_z_incoherent")}
    log_z_spa = logs[followed] - 1.5
    point = made_up_point(10, 1.0, ["diagonal"] * 500, log_z_spa=log_z_spa, **logs)
    values = {row["statistic"]: row["value"] for row in ratio_rows(quick_study(), point)}
    assert values[ANCHORED] == pytest.approx(1.5)
    assert values[EXACT_MEAN] == pytest.approx(log_mean - math.log(np.exp(log_z_spa).mean()))
