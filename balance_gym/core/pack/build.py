"""From a battery plant's config and its own parts to a `Plant`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from balance_gym.base.errors import InputError
from balance_gym.base.kernel import columns, record
from balance_gym.cells.circuit import CELL_FIELDS, tabulate
from balance_gym.core.layout import Feature
from balance_gym.core.pack.config import PackConfig, Sensors, Spread
from balance_gym.core.pack.estimator import FACTOR_LIMITS, SEEN_FIELDS, filter_params
from balance_gym.core.pack.metrics import PACK_METRICS
from balance_gym.core.pack.task import PACK_CELL_FIELDS, PACK_FIELDS
from balance_gym.core.plant import Option, Plant, RewardScales
from balance_gym.loads.spec import LoadTable

NOISE_REACH = 7.0
"""No reading's noise is beyond this many standard deviations."""

_STATE = ("soc", "current_a", "voltage_v", "ocv_v", "capacity_as", "resistance_scale", "rating", "active")


def pack_plant(
    config: PackConfig,
    *,
    load: LoadTable,
    peak_current_a: float,
    typical_current_a: float,
    typical_t2b_s: float,
    params: Mapping[str, Any],
    features: Sequence[Feature] = (),
    pack_fields: Sequence[tuple[str, Any]] = (),
    cell_fields: Sequence[tuple[str, Any]] = (),
    nominal: Mapping[str, Any] | None = None,
    state: Sequence[str] = (),
    panels: Mapping[str, str] | None = None,
    metrics: Sequence[str] = (),
    options: Mapping[str, Option] | None = None,
    substeps: int = 1,
    imbalance_from_mean: bool = False,
    shows_voltage_and_current: bool = False,
    cells_drop_out: bool = False,
    **rest: Any,
) -> Plant:
    """Add the plant's own parts to those that all packs have. `rest` goes to `Plant` as it is.

    No cell's current may ever exceed `peak_current_a`. `params.curves` is tabulated for a substep.
    A plant that ever clears a cell's `active` says so in `cells_drop_out`.
    """
    capacity_as = 3600 * config.per_cell("capacity_ah")
    _require_short_step(config, peak_current_a, capacity_as.min() * config.spread.capacity[0])
    sensors = config.sensors or Sensors()
    deviation = config.typical_deviation
    shared = _features(config, deviation, peak_current_a, typical_current_a, shows_voltage_and_current)
    start = record(
        mean_soc=config.start_mean_soc,
        soc_offset=config.start_soc_offset,
        capacity=config.spread.capacity,
        resistance=config.spread.resistance,
        fault_probability=config.faults.probability,
        fault_rating=config.faults.rating,
    )
    return Plant(
        n_cells=config.n_cells,
        dt_s=config.dt_s,
        horizon_steps=config.horizon_steps,
        end_at_goal=config.end_at_goal,
        reward=RewardScales(
            time_s=typical_t2b_s,
            loss_j=float(config.cell.ocv(0.5)) * capacity_as.sum() * deviation / 2,
            distance=deviation,
        ),
        features=(*shared, *features),
        params={
            **params,
            "tolerance": config.tolerance,
            "from_mean": imbalance_from_mean,
            "cells_drop_out": cells_drop_out,
            "per_cell": 1 / config.n_cells,
            "shows_details": any(feature.present and feature.per_cell for feature in shared[3:]),
            "load_starts": load.starts,
            "load_gain": load.gain,
            "start": start,
            "sensors": record(**dict(sensors)),
            "filter": filter_params(sensors, config.spread),
            "curves": tabulate(config.cell, config.dt_s / substeps),
            "nominal_curves": tabulate(config.cell, config.dt_s),
        },
        pack_fields=[*PACK_FIELDS, *pack_fields],
        cell_fields=[*CELL_FIELDS, *cell_fields, *PACK_CELL_FIELDS],
        seen_fields=SEEN_FIELDS,
        sensed=config.sensors is not None,
        nominal=columns(
            config.n_cells,
            capacity_as=capacity_as,
            resistance_scale=config.per_cell("resistance_scale"),
            soc=config.start_soc or np.nan,
            **(nominal or {}),
        ),
        load=load.current_a,
        state=(*_STATE, "energy_out_j", "imbalance", *state),
        panels={"soc": "SOC", "current_a": "Cell current (A)", **(panels or {})},
        metrics=(*PACK_METRICS, *metrics),
        options={"soc": Option(0.0, 1.0), **(options or {})},
        **rest,
    )


def _require_short_step(config: PackConfig, peak_current_a: float, least_capacity_as: float) -> None:
    longest_s = least_capacity_as / max(peak_current_a, 1e-12)
    if config.dt_s > longest_s:
        raise InputError(
            f"A cell can carry {peak_current_a:.4g} A here, which empties it within one step of "
            f"dt_s = {config.dt_s:g}: keep dt_s under {longest_s:.4g}, or lower the currents "
            "(load_scale fits a large battery's load to this pack)."
        )


def _features(
    config: PackConfig, deviation: float, peak_a: float, typical_a: float, shows_readings: bool
) -> list[Feature]:
    """Limits leave room for the step that trips the protection, so no violation is clipped away."""
    sensed, varies = config.sensors is not None, config.spread != Spread()
    sensors = config.sensors or Sensors()
    empty_v, mid_v, full_v = config.cell.ocv([0.0, 0.5, 1.0]).tolist()
    reach_v = peak_a * config.highest_resistance_ohm + NOISE_REACH * sensors.voltage_noise_v
    reach_v += sensors.voltage_offset_v + sensors.voltage_step_v
    reach_a = peak_a * (1 + sensors.current_gain_error) + NOISE_REACH * sensors.current_noise_a
    readings = sensed or shows_readings

    def factor(name: str, spread: tuple[float, float], scale: float) -> Feature:
        nominal = config.per_cell(name)
        low, high = (
            nominal.min() * min(FACTOR_LIMITS[0], *spread),
            nominal.max() * max(FACTOR_LIMITS[1], *spread),
        )
        centre = nominal.mean() * float(np.mean(spread))
        return Feature(name, 0.99 * low, 1.01 * high, centre, scale * centre, True, sensed or varies)

    # The kernel counts on the first three being first, and on the scale of "soc".
    return [
        Feature("soc", -1.0, 2.0, 0.5, 0.5, per_cell=True),
        Feature("deviation", -3.0, 3.0, 0.0, deviation, per_cell=True),
        Feature("direction", -1.0, 1.0, per_cell=True),
        Feature("voltage_v", empty_v - reach_v, full_v + reach_v, mid_v, 0.5, True, readings),
        Feature("current_a", -reach_a, reach_a, 0.0, typical_a, True, readings),
        factor("capacity_ah", config.spread.capacity, 0.1),
        factor("resistance_scale", config.spread.resistance, 0.25),
        Feature("rating", 0.0, 1.0, 1.0, 1.0, True, not sensed and config.faults.probability > 0),
        Feature("soc_std", 0.0, 10.0, 0.0, 0.01, True, sensed),
        Feature("elapsed", 0.0, 1.0, 0.5, 0.5, present=not config.end_at_goal),
    ]
