import json

import numpy as np
import pytest

from balance_gym.cells.builtin import BUILT_IN_CELLS
from balance_gym.cells.response import terminal_voltage_v
from balance_gym.files.cell import read_cell

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def pulses(tmp_path):
    time_s = np.arange(0, 4000, 5.0)
    current_a = np.where(time_s % 200 >= 100, 7.5, 0.0)
    voltage_v = terminal_voltage_v(BUILT_IN_CELLS["nmc"], time_s, current_a, 1.0)
    path = tmp_path / "pulses $1_$.csv"
    rows = np.column_stack([time_s, -1e3 * current_a, voltage_v])
    np.savetxt(path, rows, delimiter=",", header="Time (s),Current (mA),Voltage (V)", comments="")
    return path


def test_writes_a_cell_and_a_plot_and_says_what_it_assumed(cli, pulses, tmp_path):
    code, out, err = cli("fit-cell", pulses, "--out", tmp_path / "mine.toml")
    assert code == 0
    assert "rmse_mv" in out
    assert "Warning: Took the measurement to run from full" in err
    assert read_cell(tmp_path / "mine.toml").resistance_ohm() == pytest.approx(0.0424, rel=0.05)
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--check", "absent.csv"], "absent.csv"),
        (["--capacity-ah", "1"], "$1_$.csv: The measurement moves"),
        (["--check-start-soc", "1"], "without --check"),
    ],
)
def test_bad_input_leaves_the_old_cell(cli, pulses, tmp_path, flags, cause):
    (tmp_path / "cell.toml").write_text("old")
    code, _, err = cli("fit-cell", pulses, "--out", tmp_path / "cell.toml", *flags)
    assert (code, (tmp_path / "cell.toml").read_text()) == (2, "old")
    assert cause in err


def test_never_writes_over_the_measurement(cli, pulses):
    before = pulses.read_bytes()
    assert cli("fit-cell", pulses, "--out", pulses)[0] == 2
    assert pulses.read_bytes() == before


@pytest.mark.parametrize(("with_ocv", "most_mv"), [(True, 22), (False, 30)])
def test_fitted_to_us06_it_predicts_hwfet(cli, public_data, tmp_path, with_ocv, most_mv):
    us06, hwfet = (
        public_data / f"measured/panasonic_18650pf_{name}_25C_1Hz.csv" for name in ("us06", "hwfet")
    )
    ocv = ["--ocv", public_data / "cells/panasonic_18650pf_ocv_rested_25C.csv"] * with_ocv
    _, out, _ = cli("fit-cell", us06, *ocv, "--check", hwfet, "--out", tmp_path / "cell.toml", "--json")
    result = json.loads(out)
    assert result["check"]["rmse_mv"] < most_mv
    assert result["cell"]["capacity_ah"] == pytest.approx(2.997, rel=0.01 if with_ocv else 0.05)
