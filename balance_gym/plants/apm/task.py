"""Balance the HV cells and charge the LV battery (13, 14): the shared kernels, plus the LV side."""

import math

import numpy as np
from gymnasium.spaces import Box

from balance_gym.base.errors import InputError
from balance_gym.base.kernel import fields, kernel, record
from balance_gym.cells.circuit import rest_cell
from balance_gym.core import streams
from balance_gym.core.layout import Feature
from balance_gym.core.pack import estimator, metrics, sensors, task
from balance_gym.core.pack.build import NOISE_REACH, pack_plant
from balance_gym.core.pack.config import Sensors, Spread
from balance_gym.core.pack.estimator import FACTOR_LIMITS
from balance_gym.core.plant import Option, Plant, Sim, show
from balance_gym.loads.spec import LoadTable
from balance_gym.plants.apm import physics
from balance_gym.plants.apm.bound import t2b_bound_s
from balance_gym.plants.apm.config import APMConfig
from balance_gym.plants.apm.physics import advance

__all__ = ["advance", "assess", "begin", "build", "draw", "finish", "observe"]

_TASK_FIELDS = fields(
    "charged_since_s",  # NaN while the LV battery is not charged
    "lv_load_gain",
    lv_load_start=np.int64,
    lv_seen=np.dtype(estimator.SEEN_FIELDS, align=True),
)

_START_SOC, _CAPACITY, _RESISTANCE, _LOAD_START, _LOAD_GAIN, _SWITCH_PHASE, _SWITCHED = range(7)
"""Indices in the plant's random stream. The switched load takes all from the last one on."""
_LV_BATTERY, _HV_LOAD, _LV_LOAD = range(3)
"""Sensor channels, counted from `n_cells`."""

_WAITING_DISCOUNT = 0.75
"""Policies rank by t2b, so a balanced pack that waits for its LV battery is spared this much time cost."""
_LV_DISTANCE = 0.1
"""The weight of the LV battery's SOC in the distance, so that a typical charge earns about half a unit."""
_LOCKOUT = 0.5
"""The links shut down if the LV bus falls under this share of the empty battery's voltage."""


def build(config: APMConfig) -> Plant:
    load, lv_load = config.load_table(), config.lv_load_table()
    empty_v, full_v = config.cell.ocv([0.0, 1.0]).tolist()
    peak_a = load.peak_a + max(config.link_current_a, config.reverse_limit_a)
    sag_v = peak_a * config.highest_resistance_ohm
    _require_cell_supply(config, peak_a)
    _require_lv_supply(config, lv_load)
    lockout_v = _LOCKOUT * config.lv_cells * empty_v
    link_a = max(
        config.link_current_a * config.link_efficiency, config.reverse_limit_a / config.link_efficiency
    )
    lv_peak_load_a = lv_load.peak_a + config.lv_switched_load_a
    lv_peak_a = lv_peak_load_a + config.n_cells * link_a * (full_v + sag_v) / lockout_v
    closing_a = (config.link_current_a + config.reverse_limit_a) / 2
    return pack_plant(
        config,
        kernels=__name__,
        action_space=Box(-1.0, 1.0, (config.n_cells,), np.float32),
        actions_per_cell=1,
        load=load,
        table=lv_load.current_a,
        peak_current_a=peak_a,
        typical_current_a=config.link_current_a,
        typical_t2b_s=3600 * float(np.mean(config.capacity_ah)) * config.typical_deviation / closing_a,
        params={
            "link_current_a": config.link_current_a,
            "reverse_limit_a": config.reverse_limit_a,
            "lowest_action": -float(config.reverse_limit_a > 0),
            "link_efficiency": config.link_efficiency,
            "lv_cells": float(config.lv_cells),
            "lv_tolerance": config.lv_tolerance,
            "lv_lockout_v": lockout_v,
            "lv_switched_load_a": config.lv_switched_load_a,
            "switches_per_step": min(config.dt_s / config.lv_switch_interval_s, 1.0),
            "lv_load_starts": lv_load.starts,
            "lv_load_gain": lv_load.gain,
            "start_lv_soc": config.start_lv_soc,
            "lv_nominal": record(
                capacity_as=3600 * config.lv_capacity_ah, resistance_scale=config.lv_resistance_scale
            ),
        },
        features=_features(config, load.peak_a, lv_peak_load_a, lv_peak_a),
        pack_fields=physics.LV_FIELDS + _TASK_FIELDS,
        cell_fields=physics.LINK_FIELDS,
        state=("link_a", "lv_soc", "lv_capacity_as", "lv_charge_a", "lv_load_a"),
        panels={"link_a": "Link current (A)", "lv_soc": "LV SOC"},
        metrics=("t2c_s",),
        options={"lv_soc": Option(0.0, 1.0)},
        bound=t2b_bound_s,
    )


def _require_cell_supply(config: APMConfig, peak_a: float) -> None:
    """A cell gives its greatest power at half its voltage. No converter works beyond that point."""
    ohm = config.cell.resistance_ohm(0.5) * np.max(config.resistance_scale) * config.spread.resistance[1]
    half_v = config.cell.ocv(0.5) / 2
    if peak_a * ohm > half_v:
        raise InputError(
            f"The HV load and a link can draw {peak_a:.4g} A from a cell, and its resistance allows "
            f"{half_v / ohm:.4g} A: lower load_scale or link_current_a."
        )


def _require_lv_supply(config: APMConfig, lv_load: LoadTable) -> None:
    """Equation 24 with the links' loss, at its highest for a full LV battery: with every HV cell full."""
    limit_a = config.link_efficiency * config.n_cells * config.link_current_a / config.lv_cells
    mean_a = lv_load.current_a[:-1].mean() + config.lv_switched_load_a / 2
    if mean_a > limit_a:
        raise InputError(
            f"The LV load averages {mean_a:.4g} A, and the links can deliver at most {limit_a:.4g} A to a "
            "full LV battery: lower lv_load or lv_switched_load_a, or raise link_current_a."
        )


def _features(config: APMConfig, load_a: float, lv_load_a: float, lv_peak_a: float) -> list[Feature]:
    """The currents are peaks. Limits leave room for the step that trips the protection."""
    sensed, sensors = config.sensors is not None, config.sensors or Sensors()
    details = sensed or config.spread != Spread()
    capacity_ah, factors = config.lv_capacity_ah, (*FACTOR_LIMITS, *config.spread.capacity)
    step_soc = lv_peak_a * config.dt_s / (3600 * capacity_ah * config.spread.capacity[0])
    lv_ohm = config.cell.highest_resistance_ohm() * config.lv_resistance_scale * config.spread.resistance[1]
    reach_v = lv_peak_a * lv_ohm + NOISE_REACH * sensors.voltage_noise_v
    reach_v += sensors.voltage_offset_v + sensors.voltage_step_v
    lv_v = config.lv_cells * (config.cell.ocv([0.0, 0.8, 1.0]) + np.array([-reach_v, 0.0, reach_v]))
    charge_a = config.n_cells * config.link_current_a / config.lv_cells

    def current(name: str, peak_a: float, scale_a: float, present: bool = True) -> Feature:
        reach_a = peak_a * (1 + sensors.current_gain_error) + NOISE_REACH * sensors.current_noise_a + scale_a
        return Feature(name, -reach_a, reach_a, 0.0, scale_a, present=present)

    return [
        Feature("lv_soc", -step_soc, 1 + step_soc, 0.8, 0.2),
        Feature("lv_direction", -1.0, 1.0),
        current("load_a", load_a, max(config.link_current_a, load_a / 4)),
        current("lv_load_a", lv_load_a, charge_a / 2),
        Feature("lv_voltage_v", lv_v[0], lv_v[2], lv_v[1], 0.5 * config.lv_cells, present=sensed),
        current("lv_current_a", lv_peak_a, charge_a / 2, sensed),
        Feature(
            "lv_capacity_ah",
            0.99 * capacity_ah * min(factors),
            1.01 * capacity_ah * max(factors),
            capacity_ah,
            0.1 * capacity_ah,
            present=details,
        ),
        Feature("lv_soc_std", 0.0, 10.0, 0.0, 0.01, present=sensed),
    ]


@kernel
def draw(sim: Sim) -> None:
    task.draw(sim)
    params, pack, start = sim.params, sim.pack, sim.params.start
    pack.lv_soc = streams.uniform(
        pack, streams.PLANT, _START_SOC, params.start_lv_soc[0], params.start_lv_soc[1]
    )
    capacity = streams.uniform(pack, streams.PLANT, _CAPACITY, start.capacity[0], start.capacity[1])
    resistance = streams.uniform(pack, streams.PLANT, _RESISTANCE, start.resistance[0], start.resistance[1])
    pack.lv_capacity_as = params.lv_nominal.capacity_as * capacity
    pack.lv.resistance_scale = params.lv_nominal.resistance_scale * resistance
    pack.lv_load_start = int(streams.uniform(pack, streams.PLANT, _LOAD_START, 0.0, params.lv_load_starts))
    pack.lv_load_gain = streams.uniform(
        pack, streams.PLANT, _LOAD_GAIN, params.lv_load_gain[0], params.lv_load_gain[1]
    )


@kernel
def begin(sim: Sim) -> None:
    task.begin(sim)
    pack = sim.pack
    pack.charged_since_s = math.nan
    pack.lv.soc, pack.lv.capacity_as = pack.lv_soc, pack.lv_capacity_as
    rest_cell(sim.params.curves, pack.lv)
    if len(sim.seen) > 0:
        guess = sensors.guess_start_soc(sim, len(sim.cells) + _LV_BATTERY, pack.lv_soc)
        estimator.start_estimate(sim.params.filter, pack.lv_seen, guess)


@kernel
def _coming_lv_load_a(sim: Sim) -> float:
    params, pack = sim.params, sim.pack
    current_a = pack.lv_load_gain * sim.table[pack.lv_load_start + pack.step]
    if params.lv_switched_load_a > 0.0:
        phase = streams.uniform(pack, streams.PLANT, _SWITCH_PHASE, 0.0, 1.0)
        switches = int(phase + pack.step * params.switches_per_step)
        current_a += streams.uniform(
            pack, streams.PLANT, _SWITCHED + switches, 0.0, params.lv_switched_load_a
        )
    return current_a


@kernel
def _sense_lv_battery(sim: Sim) -> None:
    params, lv, seen = sim.params, sim.pack.lv, sim.pack.lv_seen
    seen.voltage_v = sensors.read_voltage_v(sim, len(sim.cells) + _LV_BATTERY, lv.voltage_v)
    seen.current_a = sensors.read_current_a(sim, len(sim.cells) + _LV_BATTERY, lv.current_a)
    if sim.pack.step > 0:
        estimator.update_estimate(params.filter, params.nominal_curves, params.lv_nominal, seen)


@kernel
def assess(sim: Sim) -> None:
    """The goal also needs the LV battery charged. Like a cell, it trips the protection outside SOC 0 to 1."""
    task.assess(sim)
    params, pack = sim.params, sim.pack
    if pack.lv_soc < 1.0 - params.lv_tolerance:
        if pack.goal:
            pack.penalty -= _WAITING_DISCOUNT * params.reward.per_step
        pack.goal, pack.charged_since_s = False, math.nan
    elif math.isnan(pack.charged_since_s):
        pack.charged_since_s = pack.step * params.dt_s
    if pack.lv_soc < 0.0 or pack.lv_soc > 1.0:
        pack.tripped = True
        pack.violation += max(-pack.lv_soc, pack.lv_soc - 1.0)
    pack.distance += _LV_DISTANCE * abs(1.0 - 0.5 * params.lv_tolerance - pack.lv_soc)
    pack.lv_load_a = _coming_lv_load_a(sim)
    if len(sim.seen) > 0:
        _sense_lv_battery(sim)


@kernel
def observe(sim: Sim) -> None:
    task.observe(sim)
    params, pack, slot, n = sim.params, sim.pack, sim.params.slot, len(sim.cells)
    if len(sim.seen) == 0:
        soc, voltage_v, capacity_as = pack.lv_soc, pack.lv.voltage_v, pack.lv_capacity_as
    else:
        seen = pack.lv_seen
        soc, voltage_v = seen.state[estimator.SOC], seen.voltage_v
        capacity_as = params.lv_nominal.capacity_as / seen.state[estimator.EMPTYING]
        show(sim, slot.lv_current_a, 0, seen.current_a)
        show(sim, slot.lv_soc_std, 0, math.sqrt(max(seen.covariance[estimator.SOC, estimator.SOC], 0.0)))
    shortfall = 1.0 - 0.5 * params.lv_tolerance - soc
    show(sim, slot.lv_soc, 0, soc)
    show(sim, slot.lv_direction, 0, shortfall / (abs(shortfall) + params.lv_tolerance))
    show(sim, slot.lv_voltage_v, 0, params.lv_cells * voltage_v)
    show(sim, slot.lv_capacity_ah, 0, capacity_as * (1.0 / 3600.0))
    show(sim, slot.load_a, 0, sensors.read_current_a(sim, n + _HV_LOAD, task.load_a(sim, pack.step)))
    show(sim, slot.lv_load_a, 0, sensors.read_current_a(sim, n + _LV_LOAD, pack.lv_load_a))


@kernel
def finish(sim: Sim) -> None:
    metrics.finish(sim)
    horizon_s = sim.params.horizon_steps * sim.params.dt_s
    sim.metrics.t2c_s = sim.pack.charged_since_s if sim.metrics.success else horizon_s
