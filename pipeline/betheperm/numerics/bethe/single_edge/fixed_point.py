"""The fixed point of the single-edge SPA, for irreducible blocks in their normal form.

The SPA itself finds most. Where it freezes or stalls, the answer may be a vertex of the polytope of
beliefs, which a spectral radius decides. Failing that, Newton's method takes over.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from betheperm.numerics.bethe.linear_algebra import complex_log, invert, picked
from betheperm.numerics.bethe.single_edge import kernel as sweeps
from betheperm.numerics.bethe.single_edge.newton import Edges, minimise
from betheperm.numerics.bethe.single_edge.normal_form import NormalForm, tie_breakers
from betheperm.numerics.runtime.arrays import Complexes, Floats, Indices, Mask, Stack
from betheperm.numerics.runtime.threads import checkpoint

MAX_SWEEPS = 3000  # where the user sets no cap
_EDGES_PER_CALL = 10_000_000
_RADIUS_ROUNDING = 1e-12
# Of every |γ (1 - γ)|. A run can pass near a vertex and leave again, but not from the second depth.
_NEAR_VERTEX, _HELD_BY_VERTEX = 1e-10, 1e-30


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
        (np.flatnonzero(chosen), picked(weights, chosen), convex)
        for chosen, weights, convex in groups
        if chosen.any()
    ]


def detours(weights: Stack, partners: Indices) -> Stack:
    """B, such that perm = perm(I + B) · Π weights[i, partners[i]]. `partners` is (count, n)."""
    ordered = np.take_along_axis(weights, partners[:, None, :], axis=2)
    ratios = ordered / np.diagonal(ordered, axis1=1, axis2=2)[:, :, None]
    return np.where(np.eye(weights.shape[1], dtype=bool), 0, ratios)


def radius_at_most_one(matrices: Floats) -> Mask:
    """For B ≥ 0: whether ρ(B) ≤ 1, as shown by a positive x with B x ≤ x."""
    inverses, _ = invert((1 + _RADIUS_ROUNDING) * np.eye(matrices.shape[1]) - matrices)
    x = inverses.sum(axis=2, keepdims=True)
    shrinks = matrices @ x <= (1 + 2 * _RADIUS_ROUNDING) * x
    return np.asarray(((x > 0) & np.isfinite(x) & shrinks).all(axis=(1, 2)))


def _vertices(weights: Stack, beliefs: Stack, near: Mask, held: Mask) -> tuple[Indices, Mask]:
    """A permutation for each block, and whether it attracts the SPA.

    It does if ρ(B) ≤ 1. For non-negative weights that is also the condition for the free energy to
    be least there. With other weights a run that ended `near` a vertex suggests that one, and
    damping can have `held` a run at a vertex whatever its radius.
    """
    partners = np.array([linear_sum_assignment(-np.log(np.abs(block)))[1] for block in weights])
    attracts = radius_at_most_one(np.abs(detours(weights, partners)))
    # Detours that cancel can make a vertex attract, even one that is not the heaviest.
    for b in np.flatnonzero((near | held) & ~attracts):
        partners[b] = np.abs(beliefs[b]).argmax(axis=1)
        if len(set(partners[b])) == len(partners[b]):
            eigenvalues = np.linalg.eigvals(detours(weights[b, None], partners[b, None]))
            attracts[b] = held[b] or np.abs(eigenvalues).max() <= 1 + _RADIUS_ROUNDING
    return partners, attracts


def _iterate(weights: Stack, rules: sweeps.Rules, rehearsal: Stack | None) -> tuple[Stack, Floats]:
    """The messages to the rows where the SPA ends, and the state of each run."""
    count, n = weights.shape[:2]
    stages = [weights] if rehearsal is None else [rehearsal, weights]
    to_rows = stages[0] * tie_breakers(n)
    to_columns = np.zeros_like(weights)
    states = np.zeros((count, sweeps.COLUMNS))
    sums = np.empty(n, weights.dtype)
    budget = max(1, _EDGES_PER_CALL // n**2)
    for stage in stages:
        states[states[:, sweeps.STATUS] == sweeps.CONVERGED] = 0  # those start afresh
        while not sweeps.iterate(stage, to_rows, to_columns, states, rules, budget, sums):
            checkpoint(np.mean(states[:, sweeps.STATUS] != sweeps.RUNNING))
    return to_rows, states


def _evaluate(weights: Stack, to_rows: Stack, converged: Mask) -> FixedPoints:
    count, n = weights.shape[:2]
    beliefs, complements = np.empty_like(weights), np.empty_like(weights)
    factors = np.empty((count, 2 * n), weights.dtype)
    sweeps.evaluate(weights, to_rows, beliefs, complements, factors, np.empty(n, weights.dtype))
    logs = complex_log(factors).sum(axis=1)
    logs[~(converged & np.isfinite(logs))] = np.nan
    return FixedPoints(logs, beliefs, complements, vertex=np.zeros(count, bool))


def _settle_vertices(points: FixedPoints, weights: Stack, near: Mask, held: Mask) -> None:
    """Write the vertices that attract into those `points` that are still unknown."""
    n = weights.shape[1]
    unknown = np.flatnonzero(np.isnan(points.log_bethe))
    if not unknown.size:
        return
    beliefs = points.beliefs[unknown]
    partners, attracts = _vertices(weights[unknown], beliefs, near[unknown], held[unknown])
    settled = unknown[attracts]
    matched = partners[attracts, :, None] == np.arange(n)
    points.log_bethe[settled] = complex_log(weights[settled][matched].reshape(-1, n)).sum(axis=1)
    points.beliefs[settled] = matched
    points.complements[settled] = ~matched
    points.vertex[settled] = True


def optima(weights: Floats, max_iterations: int = MAX_SWEEPS) -> FixedPoints:
    """The optimum of each non-negative block, with n ≥ 2.

    `max_iterations` caps the sweeps of the SPA, and the steps of Newton's method.
    """
    count, n = weights.shape[:2]
    # Newton's method takes milliseconds, in which time a small block runs thousands of sweeps.
    patience = max(10, 10_000 // n**2)
    rules = sweeps.Rules(
        max_iterations, patience, progress=0.5, frozen_below=1e-5, least_weight=1.0
    )
    to_rows, states = _iterate(weights, rules, None)
    points = _evaluate(weights, to_rows, states[:, sweeps.STATUS] == sweeps.CONVERGED)
    none = np.zeros(count, bool)
    _settle_vertices(points, weights, near=none, held=none)

    for b in np.flatnonzero(np.isnan(points.log_bethe)):
        edges = Edges.of(weights[b])
        present = weights[b] != 0
        points.log_bethe[b], beliefs = minimise(edges, np.log(weights[b][present]), max_iterations)
        points.beliefs[b][present] = beliefs
        points.complements[b][present] = edges.complements(beliefs)
    return points


def fixed_points(weights: Stack, max_iterations: int, patience: int) -> FixedPoints:
    """For each signed or complex block, with n ≥ 2, a fixed point to expand about.

    The SPA gives up after `max_iterations` sweeps, or `patience` without progress.
    """
    rules = sweeps.Rules(
        max_iterations, patience, progress=0.9, frozen_below=_NEAR_VERTEX, least_weight=0.0
    )
    to_rows, states = _iterate(weights, rules, None)
    points = _evaluate(weights, to_rows, states[:, sweeps.STATUS] == sweeps.CONVERGED)
    near = states[:, sweeps.STATUS] == sweeps.FROZEN
    _settle_vertices(points, weights, near, held=np.zeros_like(near))
    return points


def rehearsed_fixed_points(weights: Stack, rehearsal: Stack, max_iterations: int) -> FixedPoints:
    """Wherever the SPA ends for such blocks, starting from its end for the weights `rehearsal`."""
    patience = max_iterations
    rules = sweeps.Rules(
        max_iterations, patience, progress=0.9, frozen_below=_HELD_BY_VERTEX, least_weight=0.0
    )
    to_rows, states = _iterate(weights, rules, rehearsal)
    points = _evaluate(weights, to_rows, states[:, sweeps.STATUS] == sweeps.CONVERGED)
    near = np.abs(points.beliefs * points.complements).max(axis=(1, 2)) < _NEAR_VERTEX
    _settle_vertices(points, weights, near, held=states[:, sweeps.STATUS] == sweeps.FROZEN)
    return points
