"""The fixed point of the single-edge SPA, for irreducible blocks in their normal form.

The SPA itself finds most. Where it freezes or stalls, the answer may be a vertex of the polytope of
beliefs, which a spectral radius decides. Failing that, Newton's method takes over.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from betheperm.numerics.bethe import single_edge_kernel as sweeps
from betheperm.numerics.bethe.linear_algebra import invert
from betheperm.numerics.bethe.newton import Edges, minimise
from betheperm.numerics.bethe.normal_form import NormalForm, tie_breakers
from betheperm.numerics.runtime.arrays import Complexes, Floats, Indices, Mask, Stack
from betheperm.numerics.runtime.threads import checkpoint

_EDGES_PER_CALL = 10_000_000
_RADIUS_ROUNDING = 1e-12


@dataclass(frozen=True)
class FixedPoints:
    """One fixed point for each block.

    log_bethe: (count,), ln perm_B of the weights; NaN where none was found.
    beliefs, complements: (count, n, n), γ and 1 - γ, each to its own relative accuracy.
    vertex: (count,), whether γ is a permutation matrix.
    """

    log_bethe: Complexes
    beliefs: Stack
    complements: Stack
    vertex: Mask


def kinds(form: NormalForm) -> list[tuple[Indices, Stack, bool]]:
    """The non-negative, the other real and the complex blocks: (positions, weights, convex)."""
    groups = (
        (form.non_negative, form.weights.real, True),
        (form.real & ~form.non_negative, form.weights.real, False),
        (~form.real, form.weights, False),
    )
    return [
        (np.flatnonzero(chosen), weights[chosen], convex)
        for chosen, weights, convex in groups
        if chosen.any()
    ]


def detours(weights: Stack, partners: Indices) -> Stack:
    """B, such that perm = perm(I + B) · Π weights[i, partners[i]]. `partners` is (count, n)."""
    ordered = np.take_along_axis(weights, partners[:, None, :], axis=2)
    ratios = ordered / np.diagonal(ordered, axis1=1, axis2=2)[:, :, None]
    return np.where(np.eye(weights.shape[1], dtype=bool), 0, ratios)


def radius_at_most_one(matrices: Floats) -> Mask:
    """For B ≥ 0: whether (I - B) x = 1 has a positive solution, which bounds ρ(B) by 1."""
    inverses, _ = invert((1 + _RADIUS_ROUNDING) * np.eye(matrices.shape[1]) - matrices)
    return np.asarray((inverses.sum(axis=2) > 0).all(axis=1))


def _vertices(weights: Stack, beliefs: Stack, frozen: Mask) -> tuple[Indices, Mask]:
    """A permutation for each block, and whether it attracts the SPA: whether ρ(B) ≤ 1.

    For non-negative weights that is also the condition for the free energy to be least there.
    """
    partners = np.array([linear_sum_assignment(-np.log(np.abs(block)))[1] for block in weights])
    attracts = radius_at_most_one(np.abs(detours(weights, partners)))
    # Detours that cancel can make a vertex attract, even one that is not the heaviest.
    for b in np.flatnonzero(frozen & ~attracts):
        partners[b] = np.abs(beliefs[b]).argmax(axis=1)
        if len(set(partners[b])) == len(partners[b]):
            eigenvalues = np.linalg.eigvals(detours(weights[b, None], partners[b, None]))
            attracts[b] = np.abs(eigenvalues).max() <= 1 + _RADIUS_ROUNDING
    return partners, attracts


def _iterate(weights: Stack, rules: sweeps.Rules) -> tuple[FixedPoints, Floats]:
    """Where the SPA ends, and the state of each run."""
    count, n = weights.shape[:2]
    to_rows = weights * tie_breakers(n)
    to_columns = np.zeros_like(weights)
    states = np.zeros((count, sweeps.COLUMNS))
    sums = np.empty(n, weights.dtype)
    budget = max(1, _EDGES_PER_CALL // n**2)
    while not sweeps.iterate(weights, to_rows, to_columns, states, rules, budget, sums):
        checkpoint(np.mean(states[:, sweeps.STATUS] != sweeps.RUNNING))

    beliefs, complements = np.empty_like(weights), np.empty_like(weights)
    factors = np.empty((count, 2 * n), weights.dtype)
    sweeps.evaluate(weights, to_rows, beliefs, complements, factors, sums)
    logs = np.log(factors.astype(complex)).sum(axis=1)
    found = (states[:, sweeps.STATUS] == sweeps.CONVERGED) & np.isfinite(logs)
    points = FixedPoints(np.where(found, logs, np.nan), beliefs, complements, np.zeros(count, bool))
    return points, states


def fixed_points(weights: Stack, convex: bool, max_iterations: int, patience: int) -> FixedPoints:
    """The fixed points of blocks of one kind, with n ≥ 2.

    `max_iterations` caps the sweeps of the SPA, and the steps of Newton's method. Unless the
    problem is `convex`, the SPA gives up after `patience` sweeps without progress.
    """
    n = weights.shape[1]
    if convex:
        # Newton's method takes milliseconds, in which time a small block runs thousands of sweeps.
        rules = sweeps.Rules(max_iterations, 0.5, max(10, 10_000 // n**2), 1e-5, 1.0)
    else:
        rules = sweeps.Rules(max_iterations, 0.9, patience, 1e-10, 0.0)
    points, states = _iterate(weights, rules)

    unsettled = np.flatnonzero(np.isnan(points.log_bethe))
    if unsettled.size:
        frozen = (states[unsettled, sweeps.STATUS] == sweeps.FROZEN) & (not convex)
        partners, attracts = _vertices(weights[unsettled], points.beliefs[unsettled], frozen)
        settled = unsettled[attracts]
        matched = partners[attracts, :, None] == np.arange(n)
        entries = weights[settled][matched].reshape(-1, n).astype(complex)
        points.log_bethe[settled] = np.log(entries).sum(axis=1)
        points.beliefs[settled] = matched
        points.complements[settled] = ~matched
        points.vertex[settled] = True

    for b in np.flatnonzero(np.isnan(points.log_bethe)) if convex else ():
        edges = Edges.of(weights[b])
        present = weights[b] != 0
        points.log_bethe[b], beliefs = minimise(edges, np.log(weights[b][present]), max_iterations)
        points.beliefs[b][present] = beliefs
        points.complements[b][present] = edges.complements(beliefs)
    return points
