"""ln perm_B of a non-negative matrix by a textbook method that shares nothing with the package's."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment


def _interior_point(support):
    """The mean of one perfect matching through each entry that lies on any."""
    n = len(support)
    matchings = []
    for i, j in zip(*np.nonzero(support), strict=True):
        gains = np.where(support, 0, -10)
        gains[i, j] = 1
        partners = linear_sum_assignment(gains, maximize=True)[1]
        matchings.append(np.eye(n)[partners])
    return np.mean(matchings, axis=0)


def least_free_energy(a):
    """By Newton's method with a shrinking log barrier, in a basis of the polytope's directions."""
    start = _interior_point(a > 0)
    rows, columns = np.nonzero((start > 0) & (start < 1))
    forced = np.log(a[start == 1]).sum()
    if not rows.size:
        return -forced
    lines = np.arange(len(a))[:, None]
    sums = np.vstack([rows == lines, columns == lines])
    logs, gamma = np.log(a[rows, columns]), start[rows, columns]
    for barrier in 10.0 ** np.arange(3, -13, -1):
        for _ in range(60):
            basis = np.sqrt(gamma)[:, None] * null_space(sums * np.sqrt(gamma))
            slopes = np.log(gamma * (1 - gamma)) - logs - barrier / gamma
            curvatures = 1 / gamma - 1 / (1 - gamma) + barrier / gamma**2
            hessian = basis.T @ (curvatures[:, None] * basis)
            step = -basis @ np.linalg.lstsq(hessian, basis.T @ slopes, rcond=1e-16)[0]
            room = 0.9 / max((-step / gamma).max(), (step / (1 - gamma)).max(), 0.9)
            gamma = gamma + room * step
            if abs(slopes @ step) < barrier / 100:
                break
    return np.sum(gamma * (np.log(gamma) - logs) - (1 - gamma) * np.log1p(-gamma)) - forced
