"""The reset and step loops that every plant shares, written once against a plant's `task` kernels."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from balance_gym.base.kernel import Records, claim, kernel
from balance_gym.core.plant import Sim
from balance_gym.core.streams import scramble

RUNNING, TERMINATED, TRUNCATED, NOT_FINITE, NEEDS_RESET = range(5)
DRAW, BEGIN, OBSERVE = 1, 2, 4
PARTS_PER_THREAD = 24

TRIP_PENALTY = 10.0
"""Paid on a trip, on top of the time cost of two whole horizons, so that no trip is worth it."""

task: Any = None
"""Stands for the plant's kernel module, which `compiler.py` puts here in its copy of these functions."""
PARAMS: Any = None
SIZES: Any = None
"""In a copy for one config: its `Batch.params` and `sizes`, which the compiler then knows as constants."""


class Batch(NamedTuple):
    """All environments of a simulation. From `packs` on, the first axis is the environment."""

    params: Records
    nominal: Records
    load: np.ndarray
    table: np.ndarray
    packs: Records
    cells: Records
    seen: Records
    metrics: Records
    actions: np.ndarray
    rewards: np.ndarray
    costs: np.ndarray
    outcomes: np.ndarray


# Inlined before typing, since a compiled function would return copies of the records.
@njit(inline="always")
def view(batch: Batch, params: Records, observations: np.ndarray, index: int) -> Sim:
    return Sim(
        params[0],
        batch.nominal,
        batch.load,
        batch.table,
        batch.packs[index],
        batch.cells[index],
        batch.seen[index],
        batch.metrics[index],
        observations[index],
    )


@kernel
def sizes(batch: Batch) -> tuple[int, int, int, int]:
    return batch.cells.shape[1], batch.seen.shape[1], batch.actions.shape[1], len(batch.table)


@kernel
def _all_inside(actions: np.ndarray, first: int, last: int) -> bool:
    """Whether these rows lie in [−1, 1]. One flat loop without an exit runs on vector instructions."""
    inside = True
    for k in range(np.uint64(first * actions.shape[1]), np.uint64(last * actions.shape[1])):
        inside &= abs(actions.flat[k]) <= 1.0
    return inside


@kernel
def _clip(sim: Sim, action: np.ndarray) -> float:
    """Move the action into its space, and return the move's length (1-norm): NaN unless it is finite."""
    low, high, discrete = sim.params.action_low, sim.params.action_high, sim.params.discrete
    moved = 0.0
    for k in range(len(action)):
        asked = action[k]
        if discrete or not abs(asked) <= 1.0:
            action[k] = min(max(np.rint(asked) if discrete else asked, low), high)
            moved += abs(asked - action[k]) if math.isfinite(asked) else math.nan
    return moved


@kernel
def _reward(sim: Sim, distance_before: float, loss_before_j: float) -> float:
    pack, weight = sim.pack, sim.params.reward
    if pack.tripped:
        return -TRIP_PENALTY - 2.0 * sim.params.horizon_steps * weight.per_step
    bad_steps = (0.0 if pack.goal else 1.0) + (1.0 if pack.violation > 0.0 else 0.0)
    return (
        weight.per_distance * (distance_before - pack.distance)
        - weight.per_step * bad_steps
        - weight.per_joule * (pack.balancing_loss_j - loss_before_j)
        - pack.penalty
    )


@kernel
def _outcome(sim: Sim) -> int:
    pack = sim.pack
    if pack.tripped or pack.finished or (pack.goal and sim.params.end_at_goal):
        return TERMINATED
    return TRUNCATED if pack.step >= sim.params.horizon_steps else RUNNING


@kernel
def _shared_metrics(sim: Sim) -> None:
    pack, metrics = sim.pack, sim.metrics
    metrics.success = pack.goal and not pack.tripped
    metrics.energy_loss_wh = pack.lost_j / 3600.0
    metrics.violations = pack.violations
    metrics["return"] = pack.episode_return


@kernel
def _clear(records: Records) -> None:
    raw = records.view(np.uint8)
    for k in range(len(raw)):
        raw[k] = 0


def reset(batch: Batch, observations: np.ndarray, indices: np.ndarray, phases: int) -> None:
    """Run the given phases of a reset. Each episode's key is the scrambled key of the one before."""
    for index in indices:
        sim = view(batch, batch.params, observations, index)
        if phases & DRAW:
            key = scramble(sim.pack.key)
            _clear(batch.packs[index : index + 1])
            _clear(sim.cells)
            _clear(sim.seen)
            sim.pack.key = key
            task.draw(sim)
        if phases & BEGIN:
            task.begin(sim)
            task.assess(sim)
        if phases & OBSERVE:
            task.observe(sim)


def step(batch: Batch, observations: np.ndarray, first: int, last: int) -> tuple[float, float, int]:
    """Step environments `first` to `last` − 1, and return the last one's reward, cost and outcome."""
    reward, cost, outcome = 0.0, 0.0, RUNNING
    if PARAMS is None:
        params = batch.params
    else:
        params, given = PARAMS, sizes(batch)
        if not (
            given[0] == SIZES[0] and given[1] == SIZES[1] and given[2] == SIZES[2] and given[3] == SIZES[3]
        ):
            return reward, cost, NEEDS_RESET  # Never taken: it tells the compiler the sizes.
    inside = not params[0].discrete and _all_inside(batch.actions, first, last)
    for index in range(np.uint64(first), np.uint64(last)):
        sim = view(batch, params, observations, index)
        pack, action = sim.pack, batch.actions[index]
        reward, cost, outcome = 0.0, 0.0, NEEDS_RESET
        if not pack.ended:
            clipped = 0.0 if inside else _clip(sim, action)
            if math.isnan(clipped):
                return 0.0, 0.0, NOT_FINITE
            distance_before, loss_before_j = pack.distance, pack.balancing_loss_j
            pack.violation = pack.penalty = 0.0
            pack.clipped = clipped
            task.advance(sim, action)
            pack.step += 1
            task.assess(sim)
            task.observe(sim)
            reward = _reward(sim, distance_before, loss_before_j)
            cost, outcome = pack.clipped + pack.violation, _outcome(sim)
            pack.episode_return += reward
            pack.violations += pack.violation > 0.0
            if outcome != RUNNING:
                pack.ended = True
                _shared_metrics(sim)
                task.finish(sim)
        batch.rewards[index], batch.costs[index], batch.outcomes[index] = reward, cost, outcome
    return reward, cost, outcome


@kernel
def _copy_rows(source: np.ndarray, target: np.ndarray, first: int, last: int) -> None:
    for k in range(np.uint64(first * source.shape[1]), np.uint64(last * source.shape[1])):
        target.flat[k] = source.flat[k]


def step_threaded(batch: Batch, observations: np.ndarray, actions: np.ndarray, taken: np.ndarray) -> None:
    """`taken` has a zero for each part of the batch. If `actions` is 0 × 0, `batch.actions` holds them.

    A thread copies and steps the same parts every time, so they stay in its cache. When it is done, it takes
    its neighbour's from their end, since cores are seldom equally fast.
    """
    count, parts = len(observations), len(taken)
    for thread in prange(parts // PARTS_PER_THREAD):
        own: Any = np.int64(thread) * PARTS_PER_THREAD
        for k in range(min(parts, 2 * PARTS_PER_THREAD)):
            part = own + k if k < PARTS_PER_THREAD else (own + PARTS_PER_THREAD - 1 - k) % parts
            if claim(taken, part):
                first, last = part * count // parts, (part + 1) * count // parts
                _copy_rows(actions, batch.actions, first, last)
                step(batch, observations, first, last)
