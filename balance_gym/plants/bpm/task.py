"""Bring the SOC spread inside the tolerance and keep it there, under a load or on a charger."""

import math
from functools import partial

import numpy as np
from gymnasium.spaces import Box

from balance_gym.base.errors import InputError
from balance_gym.base.kernel import kernel
from balance_gym.core.layout import Feature
from balance_gym.core.pack import metrics
from balance_gym.core.pack import task as shared
from balance_gym.core.pack.build import NOISE_REACH, pack_plant
from balance_gym.core.pack.config import Sensors
from balance_gym.core.pack.sensors import read_current_a
from balance_gym.core.plant import Plant, Sim, show
from balance_gym.loads.spec import LoadTable
from balance_gym.plants.bpm import physics
from balance_gym.plants.bpm.bound import t2b_bound_s
from balance_gym.plants.bpm.config import BPMChargeConfig, BPMConfig
from balance_gym.plants.bpm.physics import advance

__all__ = ["advance", "assess", "begin", "build", "draw", "finish", "observe"]

_COLLAPSE = 2 / 3
"""The protection trips before a cell sags under this share of its empty OCV."""
_TYPICAL_C_RATE, _TYPICAL_SWING = 0.5, 0.25
"""The bench's cell current, and the share of it that a module can add or shed."""


@kernel
def draw(sim: Sim) -> None:
    shared.draw(sim)
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        cell.active = sim.nominal[j].enabled and cell.rating > 0.0
        sim.pack.modules += cell.active


@kernel
def begin(sim: Sim) -> None:
    pack = sim.pack
    shared.begin(sim)
    pack.constant_voltage_s = pack.charged_s = math.nan
    pack.bus_v, pack.equal_v = sim.params.bus_v, sim.params.bus_v / pack.modules
    for j in range(len(sim.cells)):
        sim.cells[j].module_v = pack.equal_v * sim.cells[j].active


@kernel
def assess(sim: Sim) -> None:
    params, pack = sim.params, sim.pack
    shared.assess(sim)
    if params.end_when_charged and not math.isnan(pack.charged_s):
        pack.finished = True
        # An unbalanced end counts as the horizon, so filling one cell early must not save time.
        if not pack.goal:
            pack.penalty += (params.horizon_steps - pack.step) * params.reward.per_step


@kernel
def observe(sim: Sim) -> None:
    slot = sim.params.slot
    shared.observe(sim)
    if slot.enabled.start >= 0:
        for j in range(len(sim.cells)):
            show(sim, slot.enabled, j, 1.0 if sim.cells[j].active else 0.0)
    if sim.params.charger:
        show(sim, slot.charge_current_a, 0, -physics.demand_a(sim))
    bus_a = read_current_a(
        sim, len(sim.cells), sim.pack.bus_a if sim.params.charger else physics.demand_a(sim)
    )
    show(sim, slot.bus_a, 0, bus_a)
    show(sim, slot.load_a, 0, bus_a)


@kernel
def finish(sim: Sim) -> None:
    metrics.finish(sim)
    if sim.params.charger:
        horizon_s = sim.params.horizon_steps * sim.params.dt_s
        sim.metrics.t2c_s = (
            horizon_s if math.isnan(sim.pack.charged_s) or sim.pack.tripped else sim.pack.charged_s
        )
        sim.metrics.constant_voltage_s = sim.pack.constant_voltage_s


def build(config: BPMConfig) -> Plant:
    efficiency, (low_v, high_v) = config.converter_efficiency, config.module_range_v
    collapse_v = _COLLAPSE * float(config.cell.ocv(0.0))
    charger = config if isinstance(config, BPMChargeConfig) else None
    if charger:
        load = LoadTable(
            np.full(config.horizon_steps + 1, -charger.charge_current_a), gain=charger.charge_current_factor
        )
        # A cell's mean voltage over a step may lie a little above the limit, which holds at its end.
        peak_w_per_v = load.peak_a * 1.1 * config.cell_limit_v * config.n_cells / config.regulated_v
        peak_bus_a = peak_w_per_v / efficiency
    else:
        load = config.bus_load_table()
        peak_bus_a, peak_w_per_v = load.peak_a, load.peak_a / efficiency
        _require_bearable(config, load)
    peak_a = peak_w_per_v * high_v / collapse_v
    typical_a = _TYPICAL_C_RATE * float(np.mean(config.capacity_ah))
    return pack_plant(
        config,
        cells_drop_out=config.fewest_modules < config.n_cells,
        kernels=__name__,
        action_space=Box(-1.0, 1.0, (config.n_cells,), np.float32),
        actions_per_cell=1,
        load=load,
        peak_current_a=peak_a,
        typical_current_a=typical_a,
        typical_t2b_s=3600 * config.typical_deviation / (_TYPICAL_C_RATE * _TYPICAL_SWING),
        shows_voltage_and_current=True,
        params={
            "bus_v": config.regulated_v,
            "low_v": low_v,
            "high_v": high_v,
            "efficiency": efficiency,
            "per_efficiency": 1 / efficiency,
            "cell_limit_v": config.cell_limit_v,
            "collapse_v": collapse_v,
            "charger": charger is not None,
            "end_current_a": charger.end_current_a if charger else 0.0,
            "end_when_charged": charger.end_when_charged if charger else False,
        },
        features=_features(config, load, peak_bus_a, typical_a),
        pack_fields=physics.PACK_FIELDS,
        cell_fields=physics.CELL_FIELDS,
        nominal={"enabled": config.enabled_flags()},
        state=("module_v", "bus_v", "bus_a"),
        panels={"module_v": "Module voltage (V)", "voltage_v": "Cell voltage (V)"},
        metrics=("t2c_s", "constant_voltage_s"),
        bound=partial(t2b_bound_s, config, peak_a),
    )


def _require_bearable(config: BPMConfig, load: LoadTable) -> None:
    """Refuse a load that half-full cells could not carry even for a moment. A lesser overload trips."""
    ohm = float(config.cell.parameter(config.cell.r0_ohm, 0.5) * np.mean(config.resistance_scale))
    most_w = float(config.cell.ocv(0.5)) ** 2 / (4 * max(ohm, 1e-12))
    most_a = most_w * config.fewest_modules * config.converter_efficiency / config.regulated_v
    if (peak_a := load.current_a.max() * load.gain[1]) > most_a:
        raise InputError(
            f"The load draws up to {peak_a:.4g} A from the {config.regulated_v:g} V bus, and the cells' "
            f"resistance allows {most_a:.4g} A: lower the load, or load_scale."
        )


def _features(config: BPMConfig, load: LoadTable, peak_bus_a: float, typical_a: float) -> list[Feature]:
    sensors, charger = config.sensors or Sensors(), isinstance(config, BPMChargeConfig)
    reach_a = peak_bus_a * (1 + sensors.current_gain_error) + NOISE_REACH * sensors.current_noise_a + 1e-6
    typical_bus_a = typical_a * float(config.cell.ocv(0.5)) * config.n_cells / config.regulated_v
    return [
        Feature("enabled", 0.0, 1.0, 1.0, 1.0, True, config.fewest_modules < config.n_cells),
        Feature("load_a", -reach_a, reach_a, 0.0, typical_bus_a, present=not charger),
        Feature("bus_a", -reach_a, reach_a, 0.0, typical_bus_a, present=charger),
        Feature("charge_current_a", 0.0, 1.01 * load.peak_a, 0.0, typical_a, present=charger),
    ]
