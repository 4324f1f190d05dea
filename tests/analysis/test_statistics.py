import csv
import io
from dataclasses import replace

import numpy as np
import pytest
import scipy.special
import scipy.stats

from betheperm.analysis.intervals import median, share
from betheperm.analysis.phases import threshold_rows
from betheperm.analysis.reference_lines import cover_lines, spa_lines
from betheperm.analysis.results import LoopEstimates, Point
from betheperm.analysis.statistics import ratio_rows
from betheperm.analysis.tables import matrix_table, tabulate, to_csv
from betheperm.config.study import Study


def point(log_z, log_z_spa, phase="diagonal", parameter=0.0):
    phase = np.broadcast_to(phase, len(log_z))
    ones = np.ones(len(log_z))
    return Point(4, parameter, log_z_spa, phase != "unconverged", phase, ones, ones, log_z, log_z)


def measured(of, subset="all", approximation="spa", study=None):
    rows = ratio_rows(study or Study(matrices="mine.npy"), of)
    return {
        r["statistic"]: r
        for r in rows
        if (r["subset"], r["approximation"]) == (subset, approximation)
    }


@pytest.mark.parametrize("shift", [0, 5000])
def test_statistics_equal_their_definitions(shift, random):
    z, spa, cover = random.exponential(size=(3, 200))
    phase = random.choice(["diagonal", "unconverged"], 200)
    logs = replace(
        point(np.log(z) + shift, np.log(spa) + shift, phase), log_z_cover=np.log(cover) + shift
    )
    for subset, chosen in (("all", slice(None)), ("converged", phase == "diagonal")):
        a, b, c = z[chosen], spa[chosen], cover[chosen]
        assert {
            name: row["value"] for name, row in measured(logs, subset).items()
        } == pytest.approx(
            {
                "log_ratio_of_means": np.log(a.mean() / b.mean()),
                "log_ratio_of_rms": np.log(np.mean(a**2) / np.mean(b**2)) / 2,
                "log_mean_ratio": np.log(np.mean(a / b)),
                "mean_log_ratio": np.mean(np.log(a / b)),
                "sd_ratio": np.std(a / b, ddof=1),
                "sd_log_ratio": np.std(np.log(a / b), ddof=1),
            }
        )
        gaps = measured(logs, subset, "equation_1")
        assert gaps["mean_gap"]["value"] == pytest.approx(np.mean(np.log(a / b / (a / c) ** 2)))
        assert gaps["gap_of_means"]["value"] == pytest.approx(
            np.log(a.mean() / b.mean() / (np.mean(a**2) / np.mean(c**2)))
        )


def test_intervals_agree_with_scipy(random):
    z, spa = random.exponential(size=(2, 300))
    study = Study(statistics={"bootstrap_resamples": 5000})
    ours = measured(point(np.log(z), np.log(spa)), study=study)["log_ratio_of_means"]
    theirs = scipy.stats.bootstrap(
        (z, spa),
        lambda a, b, axis: np.log(a.mean(axis) / b.mean(axis)),
        paired=True,
        method="percentile",
        rng=random,
    )
    assert (ours["ci_low"], ours["ci_high"]) == pytest.approx(theirs.confidence_interval, abs=0.015)


def test_wilsons_interval():
    """At 0 of N its upper end is z² / (N + z²)."""
    z = 1.959963984540054
    assert share(Study(), np.zeros(50, bool)) == pytest.approx((0, 0, z**2 / (50 + z**2)))


def test_a_medians_interval_holds_for_heavy_tails(random):
    intervals = [median(Study(), random.standard_cauchy(60)) for _ in range(200)]
    assert 0.9 < np.mean([low < 0 < high for _, low, high in intervals]) < 1


def test_matrices_of_wildly_different_scale():
    log_z = np.array([-3000.0, 0, 3000])
    row = measured(point(log_z, log_z - 1))["log_ratio_of_means"]
    assert (row["value"], row["ci_low"], row["ci_high"]) == pytest.approx((1, 1, 1))


def test_zeros_count_in_means_but_not_in_logarithms():
    rows = measured(point(np.array([-np.inf, 0, 0, -np.inf]), np.array([0, -1, -1, -np.inf])))
    assert [
        rows[s]["samples"] for s in ("log_ratio_of_means", "log_mean_ratio", "mean_log_ratio")
    ] == [4, 3, 2]
    assert rows["log_mean_ratio"]["value"] == pytest.approx(np.log(2 * np.e / 3))
    assert rows["mean_log_ratio"]["value"] == 1


def test_an_empty_subset_has_no_value():
    for row in measured(point(np.zeros(5), np.ones(5), "unconverged"), "converged").values():
        assert row["samples"] == 0
        assert np.isnan(row["value"])


def test_guesses_without_an_error_bar_are_not_in_the_bounded_subset():
    loops = LoopEstimates(np.array([1.0, 2, 4, 5]), np.zeros(4), np.array([1, 1, np.inf, np.inf]))
    with_loops = replace(point(np.zeros(4), np.zeros(4)), loops=loops)
    for subset, mean, samples in (("all", -3, 4), ("bounded", -1.5, 2)):
        row = measured(with_loops, subset, "loops")["mean_log_ratio"]
        assert (row["value"], row["samples"]) == (pytest.approx(mean), samples)


def thresholds(random, centre, width):
    points = []
    for alpha in np.linspace(0, 1, 21):
        diagonal = random.random(200) < scipy.special.expit((alpha - centre) / width)
        points.append(
            point(np.zeros(200), np.zeros(200), np.where(diagonal, "diagonal", "rank_one"), alpha)
        )
    return threshold_rows(Study(statistics={"bootstrap_resamples": 200}), points)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.08, 1e-4])
def test_threshold_intervals_cover_the_truth(width, random):
    rows = [row for _ in range(40) for row in thresholds(random, 0.61, width)]
    assert len(rows) == 80
    assert np.mean([row["ci_low"] <= 0.61 <= row["ci_high"] for row in rows]) >= 0.8
    assert max(row["ci_high"] - row["ci_low"] for row in rows) < 0.1
    assert thresholds(random, 2, width) == []


@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({}, (2, 2)),
        ({"alphas": [0, 0.5]}, (1, 1)),
        ({"epsilon": 0.1}, (0, 0)),
        ({"ensemble": "complex_gaussian"}, (1, 1)),
        ({"ensemble": "complex_gaussian", "means": [1]}, (0, 0)),
        ({"ensemble": "signs"}, (0, 1)),
        ({"ensemble": "haar"}, (0, 0)),
        ({"matrices": "mine.npy"}, (0, 0)),
    ],
)
def test_only_lines_that_apply(settings, counts):
    study = Study(**settings)
    assert (len(spa_lines(study, 4)), len(cover_lines(study, 4))) == counts


def test_names_stay_text_in_a_spreadsheet():
    study = Study(matrices="mine.npz")
    tables = tabulate(study, [replace(point(np.zeros(2), np.zeros(2)), labels=["=1+1", 'a,"b'])])
    rows = csv.DictReader(io.StringIO(to_csv(study, matrix_table(tables)).decode()))
    assert [row["matrix"] for row in rows] == ["'=1+1", 'a,"b']
