"""Each label is held against what it says of Z_SPA, or against a fixed point in closed form."""

import math

import numpy as np
import pytest
import scipy.linalg

from betheperm import spa
from definitions import complex_normal, sector


def log_bethe_permanent_of_ones(n):
    return n * math.log(n) + n * (n - 1) * math.log1p(-1 / n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("epsilon", "phase"), [(0, "rank_one"), (0.2, "mixed"), (1e-3, "mixed"), (5000, "diagonal")]
)
def test_phases_of_a_large_matrix_of_ones(epsilon, phase):
    n = 500
    result = spa(np.ones((n, n)), epsilon, threads=1)
    if_rank_one = 2 * log_bethe_permanent_of_ones(n)
    if_diagonal = log_bethe_permanent_of_ones(n) + n * math.log1p(epsilon)
    assert result.phase == phase
    assert (abs(result.log_z - if_rank_one) < 1e-6) == (phase == "rank_one")
    assert (abs(result.log_z - if_diagonal) < 1e-6) == (phase == "diagonal")


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("n", [3, 40])
def test_any_epsilon_rules_out_rank_one(n, scale):
    epsilon = np.zeros((n, n))
    epsilon[0, 1] = 1e-5 * scale**2
    theta = np.full((n, n), scale)
    assert list(spa([theta, theta], [epsilon, 0 * epsilon]).phase) == ["mixed", "rank_one"]


def test_epsilon_leaves_a_vertex_a_vertex():
    result = spa(np.eye(30) + 1e-3, 1e-4)
    assert result.phase == "vertex"
    assert result.log_z == pytest.approx(30 * math.log(1.001**2 + 1e-4), abs=1e-7)


def test_epsilon_counts_only_within_a_block():
    theta = scipy.linalg.block_diag(np.ones((3, 3)), 1)
    on_no_matching, on_a_forced_edge = np.zeros((2, 4, 4))
    on_no_matching[0, 3] = on_a_forced_edge[3, 3] = 1
    assert set(spa([theta, theta], [on_no_matching, on_a_forced_edge]).phase) == {"rank_one"}


@pytest.mark.parametrize("tolerance", [1e-14, 1e-8, 1e-6, 1e-4])
def test_labels_do_not_hang_on_the_tolerance(tolerance, random):
    stack = [sector(random, 0.5, 20, 20), complex_normal(random, 20, 20), np.eye(20) + 1e-3]
    assert list(spa(stack, tolerance=tolerance).phase) == ["rank_one", "diagonal", "vertex"]


@pytest.mark.slow
def test_beliefs_of_order_one_over_n_are_not_taken_for_zero():
    assert spa(np.ones((400, 400)), tolerance=1e-4).phase == "rank_one"
    assert spa(np.zeros((400, 400)), 1.0, tolerance=1e-4).phase == "diagonal"
