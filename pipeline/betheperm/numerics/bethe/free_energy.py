"""The Bethe free energy of the double-edge graph."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.bethe.beliefs import Beliefs
from betheperm.numerics.matrices.inputs import as_graph
from betheperm.numerics.runtime.arrays import Complexes, Floats


def _mean_log(beliefs: Complexes, values: Complexes, axes: int) -> Floats:
    """Σ β ln v, with principal logarithms and 0 ln 0 = 0."""
    angles = np.angle(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Conjugate entries pair up, so only real parts remain.
        terms = beliefs.real * np.log(np.abs(values)) - beliefs.imag * angles
    # Belief in an entry of weight zero costs infinite energy, whatever its phase.
    terms = np.where(beliefs == 0, 0.0, np.where(values == 0, -np.inf, terms))
    return np.asarray(terms.sum(axis=tuple(range(-axes, 0))))


def bethe_free_energy(beliefs: Beliefs, theta: ArrayLike, epsilon: ArrayLike | None = None) -> Any:
    """F_B = U_B - H_B as Zhou and Vontobel define it, with principal logarithms.

    At a fixed point exp(-F_B) equals Z_SPA only while no phase wraps round ±π, which in practice
    needs the arguments of theta within about ±0.2π. For the estimate itself use `spa(...).log_z`.
    """
    stack, extra, shape = as_graph(theta, epsilon)
    full_shape = shape + stack.shape[1:]
    if beliefs.edges.shape[:-2] != full_shape:
        raise ValueError(
            f"theta has shape {full_shape}, but the beliefs are for {beliefs.edges.shape[:-2]}"
        )
    # Weights enter through logarithms, in which |θ|² must not overflow.
    modulus = np.abs(stack) if extra is None else np.hypot(np.abs(stack), np.sqrt(extra))
    edges = beliefs.edges
    energy = -(
        _mean_log(edges[..., 1, 0], stack.reshape(full_shape), 2)
        + _mean_log(edges[..., 0, 1], stack.conj().reshape(full_shape), 2)
        + 2 * _mean_log(edges[..., 1, 1], modulus.reshape(full_shape), 2)
    )
    entropy = (
        _mean_log(edges, edges, 4)
        - _mean_log(beliefs.rows, beliefs.rows, 3)
        - _mean_log(beliefs.columns, beliefs.columns, 3)
    )
    return (energy - entropy)[()]
