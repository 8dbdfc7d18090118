import numpy as np
import pytest

from balance_gym.base.errors import InputError
from balance_gym.cells.builtin import BUILT_IN_CELLS
from balance_gym.cells.model import Cell

SOUND = {"capacity_ah": 2, "ocv_soc": [0.1, 0.5, 0.9], "ocv_v": [3.2, 3.6, 4.1]}
PAIR = {"resistance_ohm": 0.01, "tau_s": 5}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ocv_v": [3.2, 3.6, 3.5]}, "ocv_v must rise.*3.5 after 3.6"),
        ({"ocv_v": [3.2, 3.6, 3.6]}, "ocv_v must rise"),
        ({"ocv_soc": [0.9, 0.5, 0.1]}, "ocv_soc must rise"),
        ({"ocv_soc": [10, 50, 90]}, "ocv_soc.*10"),
        ({"ocv_v": [3.2, 3.6]}, "ocv_v has 2 points and ocv_soc has 3"),
        ({"ocv_v": [0.1, 3.6, 4.1]}, "falls to zero"),
        ({"capacity_ah": 0}, "capacity_ah = 0"),
        ({"r0_ohm": -0.01}, "r0_ohm = -0.01"),
        ({"r0_ohm": float("nan")}, "r0_ohm = nan"),
        ({"r0_ohm": [0.01, 0.02]}, "r0_ohm has 2 points and parameter_soc has 0"),
        ({"rc": [PAIR | {"tau_s": 0}]}, r"rc\[0\].tau_s = 0"),
        ({"rc": [PAIR | {"charge_tau_s": [1, 2]}]}, r"rc\[0\].charge_tau_s has 2 points"),
        ({"rc": [PAIR] * 4}, "at most 3"),
        ({"r0_ohms": 0.01}, "Did you mean 'r0_ohm'"),
    ],
)
def test_refuses_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        Cell.parse(SOUND | change)


def test_beyond_their_tables_the_ocv_goes_on_and_resistances_hold():
    cell = Cell.parse(SOUND | {"parameter_soc": [0.2, 0.8], "r0_ohm": [0.04, 0.02], "rc": [PAIR]})
    np.testing.assert_allclose(cell.ocv([0, 0.3, 1]), [3.1, 3.4, 4.225])
    np.testing.assert_allclose(cell.resistance_ohm([0, 0.5, 1]), [0.05, 0.04, 0.03])


@pytest.mark.parametrize(("name", "limit_v"), [("nca", 4.2), ("lfp", 3.6), ("nmc", 4.2)])
def test_a_constant_voltage_charge_to_c_over_20_ends_just_under_full(name, limit_v):
    cell, soc = BUILT_IN_CELLS[name], np.linspace(0, 1, 2001)
    settled_v = cell.ocv(soc) + cell.resistance_ohm(soc) * cell.capacity_ah / 20
    assert 0.99 < soc[np.argmax(settled_v >= limit_v)] <= 1
