"""Files as cyclers and other programs wrote them, against their known readings."""

import numpy as np
import pytest

from balance_gym.files.load import read_load
from balance_gym.files.measurement import read_measurement, read_ocv

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "discharge", "rows", "duration_s", "extent_a", "charge_ah"),
    [
        ("pybamm_us06.csv", "positive", 601, 600, (-4.207, 8.1), 0.1403),
        ("digatron_lg_hg2_cap_1C.csv", None, 397, 3921.5, (0, 3.001), 2.722),
        ("arbin_a123_ocv.csv", None, 1616, 22122.9, (0, 0.0768), 0.319),
        ("maccor_cellpy_m50.txt", None, 368, 8647.2, (0, 0.504), 0.638),
        ("biologic_pyprobe.txt", None, 630, 62.8, (0, 0.9001), 0.0132),
    ],
)
def test_currents(public_data, name, discharge, rows, duration_s, extent_a, charge_ah):
    load = read_load(public_data / "user_files" / name, discharge=discharge)
    assert len(load.time_s) == rows
    assert load.time_s[[0, -1]] == pytest.approx([0, duration_s], abs=0.05)
    assert (load.current_a.min(), load.current_a.max()) == pytest.approx(extent_a, rel=1e-3)
    assert np.trapezoid(load.current_a, load.time_s) / 3600 == pytest.approx(charge_ah, rel=2e-3)


def test_the_epa_file_has_the_speeds_of_us06(public_data):
    load = read_load(public_data / "user_files" / "epa_us06col.txt")
    time_s, speed_m_s = np.loadtxt(public_data / "cycles" / "us06.csv", delimiter=",", skiprows=1).T[:2]
    assert np.array_equal(load.time_s, time_s)
    assert load.speed_m_s == pytest.approx(speed_m_s)
    assert read_load(public_data / "cycles" / "us06.csv").speed_m_s == pytest.approx(speed_m_s)


def test_power_in_kilowatts(public_data):
    load = read_load(public_data / "user_files" / "pybamm_wltc_power.csv", discharge="positive")
    assert len(load.time_s) == 3000
    assert (load.power_w.min(), load.power_w.max()) == pytest.approx((-13_570, 20_780), abs=5)


def test_the_voltage_settles_the_sign_of_each_measurement(public_data):
    paths = list((public_data / "measured").glob("*.csv"))
    assert paths
    for path in paths:
        _, current_a, voltage_v = np.loadtxt(path, delimiter=",", skiprows=1).T[:3]
        measurement = read_measurement(path)
        assert np.array_equal(measurement.current_a, -current_a)
        assert np.array_equal(measurement.voltage_v, voltage_v)


def test_an_ocv_table(public_data):
    soc, ocv_v = read_ocv(public_data / "cells" / "panasonic_18650pf_ocv_rested_25C.csv")
    assert (soc[0], ocv_v[0], soc[-1], ocv_v[-1]) == (0.08084, 3.23691, 1, 4.17497)
