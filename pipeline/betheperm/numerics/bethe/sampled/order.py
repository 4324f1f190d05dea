"""An order of the rows that leaves little in doubt about which columns have been used.

If the rows so far have used column j with probability c_j, the doubt is Σ_j c_j (1 - c_j). That is
the weight of a cut in the graph that links two rows by the overlap of their marginals.
"""

import numpy as np
from scipy.linalg import eigh

from betheperm.numerics.runtime.arrays import Floats, Indices

_DIRECTIONS = 6
# A slight preference for rows with some share of their links inward keeps the front in one piece.
_LINKED_SHARE, _PREFERENCE = 0.01, 0.25


def _summed_doubt(links: Floats, order: Indices) -> float:
    """The sum of the weights of the cuts after each row."""
    position = np.argsort(order)
    return float((links * np.abs(position[:, None] - position)).sum()) / 2


def _grown_from(links: Floats, first: int) -> Indices:
    """Always add the row that makes the cut grow least, among those linked to it."""
    degrees = links.sum(axis=1)
    inward = np.zeros(len(links))
    order = [first]
    for _ in range(len(links) - 1):
        inward += links[order[-1]]
        inward[order[-1]] = -np.inf
        growth = degrees - 2 * inward
        is_linked = inward > _LINKED_SHARE * degrees
        order.append(int(np.argmin(growth - _PREFERENCE * is_linked)))
    return np.array(order)


def row_order(marginals: Floats) -> Indices:
    """The best of some sweeps across the graph, and of orders grown from where those begin.

    marginals: (n, n), doubly stochastic.
    """
    n = len(marginals)
    if n < 3:
        return np.arange(n)
    links = marginals @ marginals.T
    np.fill_diagonal(links, 0.0)
    laplacian = np.diag(links.sum(axis=1)) - links
    # The two smoothest modes after the constant one are coordinates on the graph.
    x, y = eigh(laplacian, subset_by_index=(1, 2))[1].T
    orders = [np.arange(n)]
    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        sweep = np.argsort(np.cos(angle) * x + np.sin(angle) * y, kind="stable")
        orders += [sweep, _grown_from(links, sweep[0]), _grown_from(links, sweep[-1])]
    return min(orders, key=lambda order: _summed_doubt(links, order))
