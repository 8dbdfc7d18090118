"""The kernels of the balancing task. A plant uses each as it is, or calls it and adds its own part."""

import math

import numpy as np

from balance_gym.base.kernel import fields, kernel
from balance_gym.cells.circuit import rest_cell
from balance_gym.core import streams
from balance_gym.core.pack import estimator, sensors
from balance_gym.core.plant import Sim, show

PACK_FIELDS = fields(
    "mean_soc",  # over the active cells
    "imbalance",
    "balanced_since_s",  # NaN while the imbalance is outside the tolerance
    "load_gain",
    "unbalanced_j",  # E_U
    load_start=np.int64,
)
PACK_CELL_FIELDS = fields(
    "rating",  # the share of its rating that the cell's balancing hardware has left
    active=np.bool_,  # False takes a cell out of the string, the goal and the metrics
)


@kernel
def draw(sim: Sim) -> None:
    params, pack, start = sim.params, sim.pack, sim.params.start
    centre = streams.uniform(pack, streams.START, 0, start.mean_soc[0], start.mean_soc[1])
    for j in range(len(sim.cells)):
        cell, nominal = sim.cells[j], sim.nominal[j]
        offset = streams.uniform(pack, streams.START, 1 + j, -start.soc_offset, start.soc_offset)
        cell.soc = min(max(centre + offset, 0.0), 1.0) if math.isnan(nominal.soc) else nominal.soc
        capacity = streams.uniform(pack, streams.SPREAD, 2 * j, start.capacity[0], start.capacity[1])
        resistance = streams.uniform(
            pack, streams.SPREAD, 2 * j + 1, start.resistance[0], start.resistance[1]
        )
        cell.capacity_as = nominal.capacity_as * capacity
        cell.resistance_scale = nominal.resistance_scale * resistance
        cell.rating, cell.active = 1.0, True
    if streams.uniform(pack, streams.FAULT, 0, 0.0, 1.0) < start.fault_probability:
        faulty = sim.cells[int(streams.uniform(pack, streams.FAULT, 1, 0.0, len(sim.cells)))]
        faulty.rating = streams.uniform(pack, streams.FAULT, 2, start.fault_rating[0], start.fault_rating[1])
    pack.load_start = int(streams.uniform(pack, streams.LOAD, 0, 0.0, params.load_starts))
    pack.load_gain = streams.uniform(pack, streams.LOAD, 1, params.load_gain[0], params.load_gain[1])


@kernel
def begin(sim: Sim) -> None:
    pack = sim.pack
    pack.balanced_since_s = math.nan
    survey(sim)
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        rest_cell(sim.params.curves, cell)
        if cell.active:
            pack.unbalanced_j += cell.ocv_v * cell.capacity_as * abs(cell.soc - pack.mean_soc)
    for j in range(len(sim.seen)):
        guess = sensors.guess_start_soc(sim, j, sim.cells[j].soc)
        estimator.start_estimate(sim.params.filter, sim.seen[j], guess)


@kernel
def load_a(sim: Sim, step: int) -> float:
    """The pack's mean current in this step of the episode (a substep, if the table has those)."""
    return sim.pack.load_gain * sim.load[sim.pack.load_start + step]


@kernel
def _counts(sim: Sim, j: int) -> bool:
    """Whether cell j is active. In a kernel for one config, the first test removes the second."""
    return not sim.params.cells_drop_out or sim.cells[j].active


@kernel
def survey(sim: Sim) -> tuple[float, float]:
    """Set the mean SOC of the active cells, and return their lowest and highest."""
    lowest, highest, total, count = math.inf, -math.inf, 0.0, 0
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        if _counts(sim, j):
            lowest, highest = min(lowest, cell.soc), max(highest, cell.soc)
            total += cell.soc
            count += 1
    sim.pack.mean_soc = total / count
    return lowest, highest


@kernel
def assess(sim: Sim) -> None:
    """The goal is an imbalance within the tolerance. A cell outside SOC 0 to 1 trips the protection."""
    params, pack = sim.params, sim.pack
    lowest, highest = survey(sim)
    mean = pack.mean_soc
    pack.imbalance = max(highest - mean, mean - lowest) if params.from_mean else highest - lowest
    pack.goal = pack.imbalance <= params.tolerance
    if not pack.goal:
        pack.balanced_since_s = math.nan
    elif math.isnan(pack.balanced_since_s):
        pack.balanced_since_s = pack.step * params.dt_s
    if lowest < 0.0 or highest > 1.0:
        pack.tripped = True
        pack.violation += max(-lowest, 0.0) + max(highest - 1.0, 0.0)
    # The extremes set the time that is left, and the mean deviation rewards progress on every cell.
    deviations = 0.0
    for j in range(len(sim.cells)):
        if _counts(sim, j):
            deviations += abs(sim.cells[j].soc - mean)
    pack.distance = 0.25 * (highest - lowest) + deviations * params.per_cell
    _sense(sim)


@kernel
def _sense(sim: Sim) -> None:
    for j in range(len(sim.seen)):
        seen = sim.seen[j]
        seen.voltage_v = sensors.read_voltage_v(sim, j, sim.cells[j].voltage_v)
        seen.current_a = sensors.read_current_a(sim, j, sim.cells[j].current_a)
        if sim.pack.step > 0:
            estimator.update_estimate(sim.params.filter, sim.params.nominal_curves, sim.nominal[j], seen)


@kernel
def _show_soc(sim: Sim, j: int, soc: float, mean_soc: float) -> None:
    """Every pack observes these three, and first, so their places need no look-up."""
    params, observation, n = sim.params, sim.observation, np.uint64(len(sim.cells))
    deviation = soc - mean_soc if _counts(sim, j) else 0.0
    direction = np.float32(deviation) / np.float32(abs(deviation) + 0.5 * params.tolerance)
    observation[np.uint64(j)] = 2.0 * soc - 1.0
    observation[np.uint64(j) + n] = deviation * params.slot.deviation.gain
    observation[np.uint64(j) + n + n] = direction


@kernel
def _observe_truth(sim: Sim) -> None:
    slot = sim.params.slot
    for j in range(len(sim.cells)):
        _show_soc(sim, j, sim.cells[j].soc, sim.pack.mean_soc)
    if sim.params.shows_details:
        for j in range(len(sim.cells)):
            cell = sim.cells[j]
            show(sim, slot.voltage_v, j, cell.voltage_v)
            show(sim, slot.current_a, j, cell.current_a)
            show(sim, slot.capacity_ah, j, cell.capacity_as * (1.0 / 3600.0))
            show(sim, slot.resistance_scale, j, cell.resistance_scale)
            show(sim, slot.rating, j, cell.rating)


@kernel
def _observe_estimates(sim: Sim) -> None:
    slot = sim.params.slot
    total, count = 0.0, 0
    for j in range(len(sim.seen)):
        if _counts(sim, j):
            total += sim.seen[j].state[estimator.SOC]
            count += 1
    for j in range(len(sim.seen)):
        seen, nominal = sim.seen[j], sim.nominal[j]
        _show_soc(sim, j, seen.state[estimator.SOC], total / count)
        show(sim, slot.voltage_v, j, seen.voltage_v)
        show(sim, slot.current_a, j, seen.current_a)
        show(sim, slot.capacity_ah, j, nominal.capacity_as / (3600.0 * seen.state[estimator.EMPTYING]))
        show(sim, slot.resistance_scale, j, nominal.resistance_scale * seen.state[estimator.RESISTANCE])
        show(sim, slot.soc_std, j, math.sqrt(max(seen.covariance[estimator.SOC, estimator.SOC], 0.0)))


@kernel
def observe(sim: Sim) -> None:
    if len(sim.seen) == 0:
        _observe_truth(sim)
    else:
        _observe_estimates(sim)
    show(sim, sim.params.slot.elapsed, 0, sim.pack.step / sim.params.horizon_steps)
