"""Beliefs of the double-edge graph, and the polytope that fixed-point beliefs lie in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.runtime.arguments import as_real
from betheperm.numerics.runtime.arrays import Complexes, Floats


@dataclass(frozen=True)
class Beliefs:
    """Hermitian matrices whose entries sum to 1. Leading axes, if any, are those of the stack.

    rows: (..., n, n, n). rows[i, l, k] is the belief that row i picks column l in the unprimed
        graph and column k in the primed one.
    columns: (..., n, n, n), likewise for each column's choice of rows.
    edges: (..., n, n, 2, 2). edges[i, j, x, x'] is the belief in edge (i, j) having values x, x'.
    """

    rows: Complexes
    columns: Complexes
    edges: Complexes

    def __post_init__(self) -> None:
        for name in ("rows", "columns", "edges"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), complex))
            if not np.isfinite(getattr(self, name)).all():
                raise ValueError(f"the beliefs of the {name} must be finite")
        *stack, n, _, _ = self.rows.shape if self.rows.ndim >= 3 else (0, 0, 0)
        shapes = self.rows.shape, self.columns.shape, self.edges.shape
        if shapes != ((*stack, n, n, n), (*stack, n, n, n), (*stack, n, n, 2, 2)):
            raise ValueError(
                f"beliefs must have shapes (..., n, n, n) twice and (..., n, n, 2, 2), not {shapes}"
            )


def _node_beliefs(incoming: Floats) -> Complexes:
    """a a^H + diag δ, normalised, from (..., node, edge, (Re a, Im a, δ))."""
    a, delta = incoming[..., 0] + 1j * incoming[..., 1], incoming[..., 2]
    beliefs = a[..., :, None] * a[..., None, :].conj() + delta[..., None] * np.eye(a.shape[-1])
    z = delta.sum(axis=-1) + np.abs(a.sum(axis=-1)) ** 2
    return np.asarray(beliefs / z[..., None, None])


def _marginals(nodes: Complexes) -> Complexes:
    """The 2 × 2 belief of each of a node's edges that the node's own belief implies."""
    both = np.diagonal(nodes, axis1=-2, axis2=-1)
    unprimed, primed = nodes.sum(axis=-1) - both, nodes.sum(axis=-2) - both
    neither = nodes.sum(axis=(-2, -1))[..., None] - unprimed - primed - both
    return np.stack([neither, primed, unprimed, both], axis=-1).reshape(*both.shape, 2, 2)


def beliefs_from_messages(messages: Floats) -> Beliefs:
    """From (..., n, n, 6): each edge's message into its row, then that into its column."""
    rows = _node_beliefs(messages[..., :3])
    return Beliefs(rows, _node_beliefs(messages[..., 3:].swapaxes(-2, -3)), _marginals(rows))


def _largest(values: NDArray[Any], axes: int) -> Floats:
    return np.asarray(np.max(values, axis=tuple(range(-axes, 0)), initial=0.0))


def _mass_function_gap(matrices: Complexes, axes: int) -> Floats:
    """How far matrices are from Hermitian, positive semidefinite and summing to 1."""
    skew = _largest(np.abs(matrices - matrices.conj().swapaxes(-1, -2)), axes)
    negative = _largest(-np.linalg.eigvalsh(matrices), axes - 1)
    unnormalised = _largest(np.abs(matrices.sum(axis=(-2, -1)) - 1), axes - 2)
    return np.asarray(np.max([skew, negative, unnormalised], axis=0))


def in_belief_polytope(beliefs: Beliefs, *, tolerance: float = 1e-8) -> Any:
    """Whether every constraint of the paper's belief polytope holds to within `tolerance`.

    Each belief must be positive semidefinite with entries summing to 1, and each edge's belief
    must be the marginal of both its row's and its column's.
    """
    if as_real(tolerance, "tolerance") < 0:
        raise ValueError(f"tolerance must not be negative, not {tolerance}")
    gaps = [
        _mass_function_gap(beliefs.rows, 3),
        _mass_function_gap(beliefs.columns, 3),
        _mass_function_gap(beliefs.edges, 4),
        _largest(np.abs(_marginals(beliefs.rows) - beliefs.edges), 4),
        _largest(np.abs(_marginals(beliefs.columns).swapaxes(-3, -4) - beliefs.edges), 4),
    ]
    return np.max(gaps, axis=0) <= tolerance
