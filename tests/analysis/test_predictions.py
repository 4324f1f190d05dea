"""Each check of our own predictions, on real values and on values that make it false."""

import math

import numpy as np
import pytest

from betheperm.analysis.claims import predictions
from betheperm.analysis.results import CoverMeans, Predictions
from betheperm.analysis.tables import look_up, where
from computed_points import Judged, made_up_point, points_with_thresholds, quick_study

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("predictions")]
SUPPORTED, CONTRADICTED = {"supported"}, {"contradicted"}


@pytest.fixture(scope="module")
def rank_one():
    return Judged(quick_study(sizes=[10], alphas=[0, 0.3], samples=300, law_max_size=10))


def test_the_factor_of_every_degree():
    settings = {"sampled_cover_max_size": 4, "cover_samples": 100}
    real = Judged(quick_study(sizes=[4], alphas=[0], samples=30, **settings))

    def without_the_factor(point):
        return {
            "log_z_cover": point.log_z_cover - math.log(2) / 2,
            "sampled_covers": {
                degree: means._replace(log_z=means.log_z - math.log(degree) / degree)
                for degree, means in point.sampled_covers.items()
            },
        }

    claims = real.claims(predictions.every_degree)
    assert [claim.verdict for claim in claims] == ["supported"] * 3
    assert real.changed(without_the_factor).verdicts(predictions.every_degree) == CONTRADICTED


@pytest.mark.parametrize(("error", "is_open"), [(0.001, False), (np.inf, True)])
def test_where_a_degree_ends(error, is_open):
    study = quick_study(sizes=[4], alphas=11, double_cover_max_size=0, sampled_cover_max_size=4)
    ranks = np.linspace(-0.15, 0.15, study.samples)
    points = []
    for alpha in study.sweep_values:
        gaps = np.where(alpha + ranks < 0.43, math.log(3), 5)
        covers = {3: CoverMeans(gaps / 3, np.full_like(gaps, error))}
        phase = ["mixed"] * len(gaps)
        points.append(made_up_point(4, alpha, phase, log_z=0 * gaps, sampled_covers=covers))
    end = look_up(Judged(study, points).tables.degree_ends, degree=3)
    assert end.value == pytest.approx(0.43, abs=0.002)
    assert (end.ci_high - end.ci_low > 0.03) == is_open


def with_predicted_ratio(judged, change):
    def changed(point):
        log_ratio = change(point.predictions.log_ratio)
        return {"predictions": point.predictions._replace(log_ratio=log_ratio)}

    return judged.changed(changed)


def test_the_level_at_rank_one(rank_one):
    check = predictions.rank_one_level
    assert rank_one.verdicts(check) == SUPPORTED
    assert with_predicted_ratio(rank_one, lambda x: x + 0.1).verdicts(check) == CONTRADICTED
    assert with_predicted_ratio(rank_one, lambda x: x * np.nan).verdicts(check) == CONTRADICTED


def test_each_matrix_at_rank_one(rank_one, random):
    check = predictions.rank_one_per_matrix
    assert rank_one.verdicts(check) == SUPPORTED
    for change in (random.permutation, lambda x: np.full_like(x, x.mean())):
        assert with_predicted_ratio(rank_one, change).verdicts(check) == CONTRADICTED


def with_interference(n, ratios):
    study = quick_study(sizes=[n], alphas=[1], samples=len(ratios), double_cover_max_size=0)
    zeros = np.zeros(len(ratios))
    fields = {"log_z": np.log(ratios), "predictions": Predictions(zeros, zeros)}
    return Judged(study, [made_up_point(n, 1.0, ["diagonal"] * len(ratios), **fields)])


def test_the_exponential_law(random):
    def verdict(ratios):
        return with_interference(10, ratios).verdicts(predictions.exponential_law, "is exponential")

    assert verdict(random.exponential(size=5000)) == SUPPORTED
    assert verdict(random.exponential(1.5, size=5000)) == CONTRADICTED
    assert verdict(random.normal(size=5000) ** 2) == CONTRADICTED


@pytest.mark.parametrize(("n", "verdict"), [(4, "supported"), (10, "contradicted")])
def test_the_exact_second_moment(n, verdict, random):
    """For Gaussian entries E Z² = (n + 1) n!², and E (perm |θ|²)² = n!² Σ 1/k!."""
    judged = with_interference(n, random.exponential(size=50))
    (claim,) = judged.claims(predictions.exponential_law, "second moment")
    moment = (n + 1) / sum(1 / math.factorial(k) for k in range(n + 1))
    assert claim.estimate.value == pytest.approx(moment / 2)
    assert claim.verdict == verdict


@pytest.mark.parametrize("field", ["log_z", "argument"])
def test_error_bars(rank_one, field):
    def missing_every_tenth(point):
        loops = point.loops
        misses = np.where(np.arange(len(loops.error)) % 10, 0, 5 * np.minimum(loops.error, 0.5))
        return {"loops": loops._replace(**{field: getattr(loops, field) + misses})}

    assert "contradicted" not in rank_one.verdicts(predictions.error_bars)
    cautious = rank_one.changed(lambda at: {"loops": at.loops._replace(error=3 * at.loops.error)})
    assert cautious.verdicts(predictions.error_bars) == SUPPORTED
    assert rank_one.changed(missing_every_tenth).verdicts(predictions.error_bars) == CONTRADICTED


def threshold_study(**settings):
    sweep = {"ensemble": "complex_gaussian", "means": np.geomspace(0.02, 0.5, 50).tolist()}
    return quick_study(**sweep, sizes=[50, 100, 200, 400], exact_max_size=0, **settings)


@pytest.mark.parametrize(
    ("exponents", "verdict"), [((-1 / 3, -1 / 2), SUPPORTED), ((-0.22, -0.4), CONTRADICTED)]
)
def test_threshold_exponents(exponents, verdict, random):
    study = threshold_study(samples=200)
    judged = Judged(study, points_with_thresholds(study, random, *exponents))
    assert judged.verdicts(predictions.threshold_exponents) == verdict


def test_unconverged_runs_widen_an_exponents_interval(random):
    study = threshold_study(samples=200)
    clean = Judged(study, points_with_thresholds(study, random, -1 / 3, -1 / 2))

    def stalling_at_the_largest_size(point):
        stalls = (point.phase == "mixed") & (point.n == 400)
        return {"phase": np.where(stalls, "unconverged", point.phase)}

    def widths(judged):
        fits = where(judged.tables.scaling, n=50)
        return (fits.ci_high - fits.ci_low).to_numpy()

    assert np.all(widths(clean.changed(stalling_at_the_largest_size)) > 5 * widths(clean))
