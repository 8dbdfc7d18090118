"""The road-load model: from a car's speed to the power of its battery."""

import numpy as np

from balance_gym.base.config import Config, Efficiency, Fraction, NonNegative, Positive
from balance_gym.base.errors import InputError

AIR_DENSITY_KG_M3 = 1.2
GRAVITY_M_S2 = 9.81


class Vehicle(Config):
    """A car on a level road. Mass, drag, rolling and auxiliary load are FASTSim's plug-in Prius."""

    mass_kg: Positive = 1780.0
    """Mass with its driver."""
    drag_coefficient: NonNegative = 0.27
    """Aerodynamic drag coefficient."""
    frontal_area_m2: NonNegative = 2.582
    """Frontal area."""
    rolling_resistance: NonNegative = 0.006
    """Rolling resistance over weight."""
    drivetrain_efficiency: Efficiency = 0.9
    """Power at the wheels over the battery's power, when driving."""
    regeneration_efficiency: Fraction = 0.7
    """Share of the braking power that reaches the battery."""
    auxiliary_w: NonNegative = 300.0
    """Power drawn at all times, also at rest."""
    battery_kwh: Positive = 4.4
    """Energy of the car's battery. A cell's C-rate is the battery's power over this."""
    max_discharge_w: Positive = 38_000.0
    """The most that the battery gives. The engine supplies the rest."""
    max_regeneration_w: NonNegative = 27_000.0
    """The most that the battery takes. The friction brakes absorb the rest."""


def battery_power_w(
    time_s: np.ndarray, speed_m_s: np.ndarray, vehicle: Vehicle
) -> tuple[np.ndarray, np.ndarray]:
    """Times and battery power (discharge positive) for a speed that runs straight between its samples.

    The power is constant over each interval, so inner times appear twice. A change of speed in no time
    would take infinite power, which the battery's limits cut to no energy: such intervals are left out.
    """
    time_s, speed_m_s = np.asarray(time_s, float), np.asarray(speed_m_s, float)
    if (speed_m_s < 0).any():
        at = np.argmin(speed_m_s)
        raise InputError(
            f"The speed is {speed_m_s[at]:g} m/s at {time_s[at]:g} s: give speeds of 0 or more, "
            "also when reversing."
        )
    lasting = np.flatnonzero(np.diff(time_s) > 0)
    start_s, end_s = time_s[lasting], time_s[lasting + 1]
    before, after = speed_m_s[lasting], speed_m_s[lasting + 1]
    mean_speed = (before + after) / 2
    mean_square_term = (before**2 + after**2) / 2  # times the mean speed, the exact mean of speed cubed
    drag_n = AIR_DENSITY_KG_M3 / 2 * vehicle.drag_coefficient * vehicle.frontal_area_m2 * mean_square_term
    rolling_n = vehicle.mass_kg * GRAVITY_M_S2 * vehicle.rolling_resistance
    inertia_n = vehicle.mass_kg * (after - before) / (end_s - start_s)
    wheel_w = (drag_n + rolling_n + inertia_n) * mean_speed
    traction_w = np.where(
        wheel_w > 0, wheel_w / vehicle.drivetrain_efficiency, wheel_w * vehicle.regeneration_efficiency
    )
    power_w = np.clip(traction_w + vehicle.auxiliary_w, -vehicle.max_regeneration_w, vehicle.max_discharge_w)
    return np.column_stack([start_s, end_s]).ravel(), np.repeat(power_w, 2)
