from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from betheperm import Beliefs, bethe_free_energy, in_belief_polytope, spa
from definitions import complex_normal, sector


def marginals(nodes):
    """V β V^T, as in the paper's lemma."""
    n = len(nodes)
    v = np.stack([1 - np.eye(n), np.eye(n)], axis=1)
    return np.einsum("jxl,ilk,jyk->ijxy", v, nodes, v)


def test_fixed_points_lie_in_the_polytope(random):
    theta = sector(random, 1.5, 60, 4, 4)
    theta[:10, 0, 1:] = 0
    result = spa(theta, beliefs=True)
    assert {"rank_one", "diagonal", "unconverged"} <= set(result.phase)
    assert in_belief_polytope(result.beliefs)[result.converged].all()
    assert not in_belief_polytope(result.beliefs)[result.residual > 1e-6].any()


def test_each_constraint_is_checked(random):
    beliefs = spa(sector(random, 0.2, 3, 3) + 1, 1.0, beliefs=True).beliefs
    assert in_belief_polytope(beliefs)
    assert marginals(beliefs.rows) == pytest.approx(beliefs.edges)
    doubled = Beliefs(2 * beliefs.rows, 2 * beliefs.columns, 2 * beliefs.edges)
    inconsistent = replace(beliefs, columns=beliefs.columns[::-1])
    # Its rows and columns sum to zero and its diagonal is zero, so no marginal changes.
    skew = replace(beliefs, rows=beliefs.rows + np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]]))
    indefinite = replace(beliefs, rows=beliefs.rows + 9j * (skew.rows - beliefs.rows))
    for broken in (doubled, inconsistent, skew, indefinite):
        assert not in_belief_polytope(broken)


def test_free_energy_gives_the_estimate_while_no_phase_wraps(random):
    theta = sector(random, 0.1 * np.pi, 20, 5, 5)
    for epsilon in (None, 0.5):
        result = spa(theta, epsilon, beliefs=True)
        assert -bethe_free_energy(result.beliefs, theta, epsilon) == pytest.approx(
            result.log_z, abs=1e-7
        )


def test_free_energy_differs_once_phases_wrap(random):
    theta = sector(random, 0.5 * np.pi, 20, 10, 10)
    result = spa(theta, beliefs=True)
    gaps = abs(bethe_free_energy(result.beliefs, theta) + result.log_z)[result.converged]
    assert np.median(gaps) > 1e-3


def test_free_energy_with_zero_entries():
    theta = 1.0 - np.eye(4)
    result = spa(theta, beliefs=True)
    assert -bethe_free_energy(result.beliefs, theta) == pytest.approx(result.log_z, abs=1e-7)
    assert bethe_free_energy(spa(np.ones((4, 4)), beliefs=True).beliefs, theta) == np.inf


def feasible_directions(n):
    """A basis of the changes to the node beliefs that keep every equality of the polytope."""

    def hermitian(x):
        x = x.reshape(2, n, n, n)
        return x + x.swapaxes(2, 3) + 1j * (x - x.swapaxes(2, 3))

    def violation(x):
        rows, columns = hermitian(x)
        gap = marginals(rows) - marginals(columns).swapaxes(0, 1)
        return np.concatenate([gap.real.ravel(), gap.imag.ravel(), rows.sum(axis=(1, 2)).real])

    kernel = scipy.linalg.null_space(np.array([violation(x) for x in np.eye(2 * n**3)]).T)
    return [hermitian(x) for x in kernel.T]


@pytest.mark.parametrize("epsilon", [None, 0.3])
def test_a_non_diagonal_fixed_point_is_stationary(epsilon, random):
    theta = 1 + 0.15 * complex_normal(random, 4, 4)
    result = spa(theta, epsilon, tolerance=1e-13, beliefs=True)
    assert result.phase == ("mixed" if epsilon else "rank_one")

    def steepest_slope(beliefs, step=1e-6):
        def moved(rows, columns):
            changed = (
                beliefs.rows + rows,
                beliefs.columns + columns,
                beliefs.edges + marginals(rows),
            )
            return bethe_free_energy(Beliefs(*changed), theta, epsilon)

        return max(abs(moved(*step * d) - moved(*-step * d)) for d in feasible_directions(4)) / (
            2 * step
        )

    assert steepest_slope(result.beliefs) < 1e-7
    assert steepest_slope(spa(np.ones((4, 4)), epsilon, beliefs=True).beliefs) > 1e-3


def test_errors():
    with pytest.raises(ValueError, match="no beliefs"):
        spa(np.zeros((2, 2)), beliefs=True)
    with pytest.raises(ValueError, match="shapes"):
        Beliefs(np.ones((2, 2, 2)), np.ones((3, 3, 3)), np.ones((2, 2, 2, 2)))
    with pytest.raises(ValueError, match="shape"):
        bethe_free_energy(spa(np.ones((3, 3)), beliefs=True).beliefs, np.ones((2, 2)))
