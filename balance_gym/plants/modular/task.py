"""Balance the SOCs soon, keep them so through a trip and its charge, and end with even temperatures."""

import math
from functools import partial

import numpy as np
from gymnasium.spaces import Box

from balance_gym.base.kernel import fields, kernel
from balance_gym.core.layout import Feature
from balance_gym.core.pack import sensors
from balance_gym.core.pack import task as pack_task
from balance_gym.core.pack.build import NOISE_REACH, pack_plant
from balance_gym.core.pack.config import Sensors
from balance_gym.core.plant import Option, Plant, Sim, show
from balance_gym.plants.modular import physics
from balance_gym.plants.modular.bound import t2b_bound_s
from balance_gym.plants.modular.config import ModularConfig
from balance_gym.plants.modular.metrics import METRICS, TALLY_FIELDS, finish, tally
from balance_gym.plants.modular.physics import advance
from balance_gym.plants.modular.schedule import plan_schedule

__all__ = ["advance", "assess", "begin", "build", "draw", "finish", "observe"]

FAILURE_PENALTY = 5.0
"""Paid on the last step if the goal does not hold there, since success ranks first."""

_SMOOTHING_S = 10.0
"""The time constant of the filter on temperature readings: short beside a cell's own 217 s."""
_START_C = Option(-60.0, 100.0)

_CELL_FIELDS = fields("read_c", "smoothed_c")
_PACK_FIELDS = fields("charge_a", "temperature_imbalance_c", "smoothed_mean_c", phase=np.int64)


def build(config: ModularConfig) -> Plant:
    schedule, n = plan_schedule(config), config.n_cells
    capacity_ah, actions_per_cell = float(np.mean(config.capacity_ah)), 1 + (config.bridge == "full")
    # An idle string still needs scales.
    typical_a = max(
        float(np.sqrt(np.mean(schedule.trip.current_a**2))), 0.1 * schedule.peak_a, 0.1 * capacity_ah
    )
    return pack_plant(
        config,
        kernels=__name__,
        action_space=Box(-1.0, 1.0, (actions_per_cell * n,), np.float32),
        actions_per_cell=actions_per_cell,
        load=schedule.trip,
        peak_current_a=schedule.peak_a,
        typical_current_a=typical_a,
        # Near its uniform duty, a module can take about a third more or less of the load than the others.
        typical_t2b_s=3600 * capacity_ah * config.typical_deviation / (typical_a / 3),
        imbalance_from_mean=True,
        cells_drop_out=config.faults.probability > 0,
        shows_voltage_and_current=isinstance(config.cell.ocv_v, tuple) or bool(config.cell.rc),
        features=_features(config, schedule.peak_a, typical_a),
        params={
            "demand_v": config.demand_v,
            "trip_steps": schedule.trip_steps,
            "period_steps": schedule.period_steps,
            "temperature_tolerance_c": config.temperature_tolerance_c,
            "inlet_c": config.inlet_c,
            "warming_k_j": 1 / config.heat_capacity_j_k,
            "cooling_w_k": 1 / config.thermal_resistance_k_w,
            "air_warming_k_w": 1 / config.air_conductance_w_k,
            "smoothing": -math.expm1(-config.dt_s / _SMOOTHING_S) if config.sensors else 1.0,
            "small_load_a": 0.05 * typical_a,
        },
        pack_fields=physics.PACK_FIELDS + _PACK_FIELDS + TALLY_FIELDS,
        cell_fields=physics.CELL_FIELDS + _CELL_FIELDS,
        state=(*(name for name, _ in physics.CELL_FIELDS), "load_a", "output_v", "temperature_imbalance_c"),
        panels={"net_duty": "Net duty u⁺ − u⁻", "temperature_c": "Temperature (°C)"},
        metrics=METRICS,
        options={"temperature_c": _START_C},
        bound=partial(t2b_bound_s, config),
    )


def _features(config: ModularConfig, peak_a: float, typical_a: float) -> list[Feature]:
    noise = config.sensors or Sensors()
    reach_a = peak_a * (1 + noise.current_gain_error) + NOISE_REACH * noise.current_noise_a
    steepest_v = np.diff(config.cell.ocv(np.linspace(0, 1, 1001))).max() * 1000
    drift_ohm = steepest_v * config.dt_s / (3600 * np.min(config.capacity_ah) * config.spread.capacity[0])
    most_heat_w = 2 * peak_a**2 * (config.highest_resistance_ohm + drift_ohm)
    reach_c = most_heat_w * (config.thermal_resistance_k_w + config.n_cells / config.air_conductance_w_k)
    reach_c += NOISE_REACH * noise.temperature_noise_c
    low_c, high_c = _START_C.low - reach_c, _START_C.high + reach_c
    span_c = high_c - low_c
    return [
        Feature("temperature_c", low_c, high_c, config.inlet_c, 10.0, per_cell=True),
        Feature("temperature_deviation_c", -span_c, span_c, 0.0, config.temperature_tolerance_c, True),
        Feature("active", 0.0, 1.0, 1.0, per_cell=True, present=config.faults.probability > 0),
        Feature("load_a", -reach_a, reach_a, 0.0, typical_a),
        Feature("load_direction", -1.0, 1.0),
    ]


@kernel
def draw(sim: Sim) -> None:
    pack_task.draw(sim)
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        cell.temperature_c = sim.params.inlet_c
        if cell.rating < 1.0:
            cell.rating, cell.active = 0.0, False


@kernel
def begin(sim: Sim) -> None:
    pack_task.begin(sim)
    params, taken = sim.params, 0.0
    for step in range(params.trip_steps):
        taken += pack_task.load_a(sim, step)
    sim.pack.charge_a = max(taken, 0.0) / max(params.period_steps - params.trip_steps, 1)


@kernel
def _look_up_next_load(sim: Sim) -> None:
    params, pack = sim.params, sim.pack
    pack.next_load_a = pack_task.load_a(sim, pack.phase) if pack.phase < params.trip_steps else -pack.charge_a
    pack.phase = pack.phase + 1 if pack.phase + 1 < params.period_steps else 0


@kernel
def _survey_temperatures(sim: Sim) -> None:
    """Read and smooth each temperature, and set the true imbalance (27) over the active cells."""
    pack = sim.pack
    smoothing = sim.params.smoothing if pack.step > 0 else 1.0
    lowest_c, highest_c, total_c, smoothed_total_c, count = math.inf, -math.inf, 0.0, 0.0, 0
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        cell.read_c = sensors.read_temperature_c(sim, j, cell.temperature_c)
        cell.smoothed_c += smoothing * (cell.read_c - cell.smoothed_c)
        if cell.active:
            lowest_c, highest_c = min(lowest_c, cell.temperature_c), max(highest_c, cell.temperature_c)
            total_c += cell.temperature_c
            smoothed_total_c += cell.smoothed_c
            count += 1
    per_cell = 1.0 / count
    mean_c, pack.smoothed_mean_c = total_c * per_cell, smoothed_total_c * per_cell
    pack.temperature_imbalance_c = max(highest_c - mean_c, mean_c - lowest_c)
    tally(sim, mean_c, highest_c)


@kernel
def assess(sim: Sim) -> None:
    """The temperatures count only where the episode may end, as they do in the ranking."""
    params, pack = sim.params, sim.pack
    pack_task.assess(sim)
    _survey_temperatures(sim)
    _look_up_next_load(sim)
    last = pack.step >= params.horizon_steps
    if pack.temperature_imbalance_c > params.temperature_tolerance_c:
        # As a potential, this guides a learner all along, and adds only the final excess to the return.
        excess = pack.temperature_imbalance_c / params.temperature_tolerance_c - 1.0
        pack.distance += excess * pack.step / (params.horizon_steps * params.reward.per_distance)
        if last or params.end_at_goal:
            pack.goal = False
    if last and not pack.goal:
        pack.penalty += FAILURE_PENALTY


@kernel
def observe(sim: Sim) -> None:
    pack_task.observe(sim)
    slot = sim.params.slot
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        show(sim, slot.temperature_c, j, cell.read_c)
        deviation_c = cell.smoothed_c - sim.pack.smoothed_mean_c if cell.active else 0.0
        show(sim, slot.temperature_deviation_c, j, deviation_c)
        show(sim, slot.active, j, 1.0 if cell.active else 0.0)
    load_a = sensors.read_current_a(sim, len(sim.cells), sim.pack.next_load_a)
    show(sim, slot.load_a, 0, load_a)
    show(sim, slot.load_direction, 0, load_a / (abs(load_a) + sim.params.small_load_a))
