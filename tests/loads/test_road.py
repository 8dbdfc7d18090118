import numpy as np
import pytest

from balance_gym.base.errors import InputError
from balance_gym.loads.road import Vehicle, battery_power_w

LOSSLESS = Vehicle(
    drivetrain_efficiency=1,
    regeneration_efficiency=1,
    auxiliary_w=0,
    max_discharge_w=1e9,
    max_regeneration_w=1e9,
)


def energy_j(time_s, speed_m_s, vehicle):
    times, power_w = battery_power_w(np.array(time_s), np.array(speed_m_s), vehicle)
    return np.trapezoid(power_w, times)


def test_cruising_power_is_the_hand_calculation():
    # At 30 m/s: 376.5 N of drag and 104.8 N of rolling, through 90 %, plus 300 W.
    assert battery_power_w([0, 10], [30, 30], Vehicle())[1] == pytest.approx(16_341, abs=1)


def test_a_launch_takes_the_kinetic_energy_and_the_integral_of_the_resistances():
    kinetic = 1780 * 20**2 / 2
    rolling = 1780 * 9.81 * 0.006 * 100
    drag = 0.6 * 0.27 * 2.582 * 2**3 * 10**4 / 4
    for time_s in ([0, 10], [0, 0.1, 3, 3, 10]):
        assert energy_j(time_s, 2 * np.array(time_s), LOSSLESS) == pytest.approx(kinetic + rolling + drag)


def test_braking_returns_its_share():
    coasting = Vehicle(drag_coefficient=0, rolling_resistance=0, auxiliary_w=0)
    assert energy_j([0, 10], [10, 0], coasting) == pytest.approx(-0.7 * 1780 * 10**2 / 2)


def test_the_engine_and_the_brakes_take_what_the_battery_cannot():
    _, power_w = battery_power_w([0, 5, 10, 20], [0, 30, 0, 0], Vehicle())
    assert list(power_w[::2]) == [38_000, -27_000, 300]


def test_a_jump_in_speed_gives_finite_power():
    times, power_w = battery_power_w([0, 1, 1, 2], [0, 0, 10, 10], Vehicle())
    assert list(times) == [0, 1, 1, 2] and np.isfinite(power_w).all()


def test_a_negative_speed_is_refused():
    with pytest.raises(InputError, match="-2 m/s at 1 s"):
        battery_power_w([0, 1], [0, -2], Vehicle())
