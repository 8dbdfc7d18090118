import json

import numpy as np
import pytest

from balance_gym.analysis.sizing import sweep
from balance_gym.base.errors import InputError
from balance_gym.cells.builtin import BUILT_IN_CELLS
from balance_gym.files.cell import write_cell

ONE_DESIGN = ("analyze", "sizing", "--capacitor-f", 58, "--capacitor-ohm", 0.1, "--dwell-rc", 1)


@pytest.mark.parametrize("dwell_rc", [0.5, 3.0])
def test_ideal_cells_close_in_as_the_switched_capacitor_formula_says(dwell_rc):
    cell = {"capacity_ah": 1.0, "ocv_soc": [0, 1], "ocv_v": [3.0, 3.2]}
    (design,) = sweep([30], [0.1], [dwell_rc], soc=(0.4, 0.6), cell=cell, capacitor_start_v=3.1)
    # Each period moves C ΔV tanh(T / 2RC), and ΔV is 0.2 V per unit of SOC.
    siemens = 30 * np.tanh(dwell_rc / 2) / (2 * design.dwell_s)
    assert design.final_spread == pytest.approx(0.2 * np.exp(-2 * siemens * 0.2), rel=1e-4)
    # Charge is conserved, so the efficiency is the ratio of the two cells' mean voltages.
    gap_v = 0.2 * (0.2 + design.final_spread) / 2
    assert design.efficiency == pytest.approx((3.1 - gap_v / 2) / (3.1 + gap_v / 2), abs=1e-6)


def test_the_command_prints_json_and_plots(cli, tmp_path):
    code, out, _ = cli(*ONE_DESIGN, "--dwell-rc", 2, "--json", "--plot", tmp_path / "sizing.png")
    quick, slow = json.loads(out)
    assert code == 0 and quick["dwell_s"] == pytest.approx(5.8)
    assert quick["final_spread"] < slow["final_spread"] < 0.1
    assert (tmp_path / "sizing.png").read_bytes().startswith(b"\x89PNG")


def test_a_cell_may_be_a_name_or_a_file(cli, tmp_path):
    write_cell(BUILT_IN_CELLS["nmc"], tmp_path / "cell.toml")
    named, from_file = (cli(*ONE_DESIGN, "--cell", cell)[1] for cell in ("nmc", tmp_path / "cell.toml"))
    assert "final_spread" in named
    assert named == from_file != cli(*ONE_DESIGN)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--capacitor-f", -1), "capacitor_f = -1"),
        (("--dwell-rc", "nan"), "dwell_rc = nan"),
        (("--duration-s", 0), "duration_s = 0"),
        (("--soc", 60, 70), "60"),
        (("--duration-s", "inf"), "duration_s = inf"),
        (("--cell", "lpf"), "Did you mean 'lfp'"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    code, out, err = cli(*ONE_DESIGN, *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_a_design_that_trips_the_protection_is_not_reported_as_a_result():
    with pytest.raises(InputError, match="outside its limits"):
        list(sweep([180], [0.05], [0.5], soc=(0.001, 0.002), capacitor_start_v=0))
