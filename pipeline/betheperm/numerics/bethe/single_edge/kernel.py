"""The sum-product iteration on the single-edge graph, for real or complex weights.

A row or column sends along each edge that edge's weight, divided by the sum of the messages that
arrive by its other edges. Those sums come from prefix and suffix sums, since "total minus own"
would cancel where one edge dominates.

Convergence is judged on the relative change of the messages. Messages that change by less than ε
are an exact fixed point for weights that differ by about ε. Agreeing beliefs prove nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from betheperm.numerics.runtime.arrays import Floats, Stack
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine

# Columns of a run's state.
STATUS, SWEEPS, DAMPING, CHANGE, RECORD, RECORD_SWEEP, COLUMNS = range(7)
# Values of its status. A frozen run is on its way to a vertex, where messages are 0 and ∞.
RUNNING, CONVERGED, FROZEN, STALLED = range(4)
TOLERANCE = 1e-11
# A run goes undamped for as long as every sweep shrinks the change by this factor.
_BRISK = 0.8
_TINY = 1e-300


class Rules(NamedTuple):
    """When a run ends short of converging, and how its change is measured."""

    max_sweeps: int
    patience: int  # give up after this many sweeps without a new record
    progress: float  # a change counts as a new record below this share of the last
    frozen_below: float  # stop once every |γ (1 - γ)| is below this
    least_weight: float  # an edge's change counts in proportion to |γ|, or to this if it is more


@inlined
def _squared(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def _reciprocal(value: Any) -> Any:
    return np.conj(value) * (1.0 / _squared(value))


@subroutine
def _send(
    weights: Stack, incoming: Stack, outgoing: Stack, damping: float, least: float, sums: Stack
) -> tuple[float, float]:
    """Update `outgoing` from the nodes that are the rows of these three (n, n) arrays.

    `sums`, (n,), is work space. Returns the largest weighted change and the largest |γ (1 - γ)|.
    """
    n = len(weights)
    zero = weights[0, 0] * 0.0
    change = 0.0
    variance = 0.0
    all_steps = 0.0
    for i in range(n):
        total = zero
        for j in range(n - 1, -1, -1):
            sums[j] = total
            total += incoming[i, j]
        per_total = 1.0 / _squared(total)
        before = zero
        for j in range(n):
            if weights[i, j] == 0:
                continue
            others = before + sums[j]
            before += incoming[i, j]
            new = weights[i, j] * _reciprocal(others)
            step = new - outgoing[i, j]
            outgoing[i, j] = new - damping * step
            belief = _squared(incoming[i, j]) * per_total
            variance = max(variance, belief * _squared(others) * per_total)
            weighted = _squared(step) * max(belief, least * least)
            size = _squared(new) + _TINY
            if weighted > change * size:  # seldom, which spares a division
                change = weighted / size
            all_steps += weighted
    if not math.isfinite(all_steps):
        change = math.nan
    return math.sqrt(change), math.sqrt(variance)


@subroutine
def _judge(state: Floats, change: float, variance: float, rules: Rules) -> None:
    """Write one more sweep into a run's `state`, (COLUMNS,)."""
    state[SWEEPS] += 1
    if state[SWEEPS] > 2 and change > _BRISK * state[CHANGE]:
        state[DAMPING] = 0.5
    state[CHANGE] = change
    if state[SWEEPS] == 1 or change < rules.progress * state[RECORD]:
        state[RECORD] = change
        state[RECORD_SWEEP] = state[SWEEPS]
    waited = state[SWEEPS] - state[RECORD_SWEEP]
    if change <= TOLERANCE:
        state[STATUS] = CONVERGED
    elif not math.isfinite(change):
        state[STATUS] = STALLED
    elif variance < rules.frozen_below:
        state[STATUS] = FROZEN
    elif state[SWEEPS] >= rules.max_sweeps or waited > rules.patience:
        state[STATUS] = STALLED


@kernel
def iterate(
    weights: Stack,
    to_rows: Stack,
    to_columns: Stack,
    states: Floats,
    rules: Rules,
    budget: int,
    sums: Stack,
) -> bool:
    """Run up to `budget` sweeps. True when every run has ended.

    `weights`, (count, n, n), are read. The messages `to_rows` and `to_columns`, of that shape, and
    `states`, (count, COLUMNS), are updated. `sums`, (n,), is work space.
    """
    least = rules.least_weight
    for b in range(len(weights)):
        state = states[b]
        while state[STATUS] == RUNNING:
            if budget == 0:
                return False
            budget -= 1
            damping = state[DAMPING]
            by_rows, _ = _send(weights[b], to_rows[b], to_columns[b], damping, least, sums)
            by_columns, variance = _send(
                weights[b].T, to_columns[b].T, to_rows[b].T, damping, least, sums
            )
            _judge(state, by_rows + by_columns, variance, rules)
    return True


@kernel
def evaluate(
    weights: Stack, to_rows: Stack, beliefs: Stack, complements: Stack, factors: Stack, sums: Stack
) -> None:
    """From `weights` and the messages `to_rows`, write `beliefs` γ and `complements` 1 - γ.

    These four are (count, n, n). perm_B is the product of `factors`, (count, 2n), which are written
    too: Σm · Π(1 - γ) for each row, then Σm for each column. `sums`, (n,), is work space.
    """
    count, n = weights.shape[:2]
    zero = weights[0, 0, 0] * 0.0
    for b in range(count):
        for j in range(n):
            factors[b, n + j] = zero
        for i in range(n):
            total = zero
            for j in range(n - 1, -1, -1):
                sums[j] = total
                total += to_rows[b, i, j]
            per_total = _reciprocal(total)
            before = zero
            product = total
            for j in range(n):
                others = before + sums[j]
                before += to_rows[b, i, j]
                belief = to_rows[b, i, j] * per_total
                # Only near 1 is the sum better: its rounding would add up over the n² factors.
                complement = 1 - belief if belief.real < 0.5 else others * per_total
                beliefs[b, i, j] = belief
                complements[b, i, j] = complement
                product *= complement
                if weights[b, i, j] != 0:
                    factors[b, n + j] += weights[b, i, j] * _reciprocal(others)
            factors[b, i] = product
