import json

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from balance_gym.analysis import small_signal
from balance_gym.analysis.converter import MODES, Converter
from balance_gym.analysis.reference_step import DUTY_RANGE, reference_step
from balance_gym.analysis.small_signal import Loop, loops, voltage_loop
from balance_gym.base.errors import InputError

OTHER = Converter(inductance_h=47e-6, capacitance_f=330e-6, ocv_v=3.3, cell_ohm=0.02, module_v=7)
S = 2j * np.pi * np.geomspace(1, 3e4, 30)


@pytest.mark.parametrize("converter", [Converter(), OTHER])
def test_discharge_has_the_dissertations_transfer_functions(converter):
    c, off = converter, 1 - converter.duty("discharge")
    system, pack_a, branch = c.small_signal("discharge"), c.discharge_pack_a, S * c.inductance_h + c.cell_ohm
    drive_v, below = off * c.ocv_v - c.cell_ohm * pack_a, branch * S * c.capacitance_f + off**2
    assert drive_v / off**2 == pytest.approx(c.module_v)  # (5.7)
    expected = {
        ("module_v", "duty"): (drive_v - branch * pack_a) / off,  # (5.13)
        ("cell_a", "duty"): pack_a + S * c.capacitance_f * drive_v / off**2,  # (5.14)
        ("module_v", "pack_a"): -branch,  # from (5.15)
    }
    for pair, above in expected.items():
        np.testing.assert_allclose(system[pair](S), above / below)


@pytest.mark.parametrize("converter", [Converter(), OTHER])
def test_charge_has_the_dissertations_transfer_functions(converter):
    c, on = converter, converter.duty("charge")
    system, pack_a, branch = c.small_signal("charge"), c.charge_pack_a, S * c.inductance_h + c.cell_ohm
    assert c.ocv_v / on + c.cell_ohm * pack_a / on**2 == pytest.approx(c.module_v)  # (5.28)
    expected = {
        "module_v": -branch * pack_a / on - on * c.module_v,  # (5.34), with its missing D
        "cell_a": S * c.capacitance_f * c.module_v - pack_a,  # (5.35)
        "cell_v": c.cell_ohm * (S * c.capacitance_f * c.module_v - pack_a),  # (5.43)
    }
    for output, above in expected.items():
        np.testing.assert_allclose(system[output, "duty"](S), above / (branch * S * c.capacitance_f + on**2))


def test_margins_of_a_delayed_integrator_are_the_analytic_ones():
    margins = Loop(control.tf(1, [1, -1, 0], 1.0), control.tf(0.5, 1, 1.0)).margins()
    crossover = 2 * np.arcsin(0.25)
    assert margins.crossover_hz == pytest.approx(crossover / (2 * np.pi), rel=1e-4)
    assert margins.phase_margin_deg == pytest.approx(90 - 1.5 * np.degrees(crossover), abs=0.01)
    assert margins.gain_margin_db == pytest.approx(20 * np.log10(2), abs=0.01)
    assert margins.stable


@pytest.mark.parametrize("name", [name for name in loops() if ": cell" not in name])
def test_the_gain_margin_is_where_the_loop_turns_unstable(name):
    loop = loops()[name]
    limit = 10 ** (loop.margins().gain_margin_db / 20)
    assert [Loop(loop.plant * k * limit, loop.compensator).margins().stable for k in (0.99, 1.01)] == [1, 0]


def test_the_slow_unstable_pole_of_the_cell_loop_is_the_printed_plants_own_zero():
    printed_zero = np.roots([1.059, -3.171, 3.167, -1.055]).sum() - 1.9896  # (5.41) holds the poles once more
    assert np.abs(loops()["constant current: cell current"].closed_loop_poles()).max() == pytest.approx(
        printed_zero, abs=1e-3
    )
    assert printed_zero > 1


@pytest.mark.parametrize("mode", MODES)
def test_a_small_reference_step_follows_the_linear_loop(mode):
    step = reference_step(Converter(), mode, 8.001)
    closed = control.feedback(voltage_loop(Converter(), mode).gain)
    linear = control.step_response(closed, step.time_s[:600]).outputs
    np.testing.assert_allclose((step.module_v[:600] - 8) / 0.001, linear, atol=2e-3)


def test_a_large_step_follows_the_averaged_equations_at_the_duty_limit():
    step, off = reference_step(Converter(), "discharge", 10), 1 - DUTY_RANGE[1]

    def rates(_, x):
        return [(3.7 - 0.065 * x[0] - off * x[1]) / 100e-6, (off * x[0] - 0.65) / 220e-6]

    start = [0.65 / (1 - 0.549216), 8]
    end = solve_ivp(rates, (small_signal.DELAY_S, step.time_s[1]), start, rtol=1e-10).y[:, -1]
    np.testing.assert_allclose([step.cell_a[1], step.module_v[1]], end, rtol=1e-5)
    assert step.cell_a[-1] * (3.7 - 0.065 * step.cell_a[-1]) == pytest.approx(10 * 0.65, rel=1e-4)


def test_a_reference_under_the_cells_voltage_never_settles():
    assert np.isnan(reference_step(Converter(), "discharge", 3).summary()["settling_ms"])


@pytest.mark.parametrize("reference_v", [8, np.nan, np.inf])
def test_refuses_what_is_no_step(reference_v):
    with pytest.raises(InputError, match="no step"):
        reference_step(Converter(), "charge", reference_v)


def test_the_command_prints_tables_and_plots(cli, tmp_path):
    code, out, _ = cli("analyze", "small-signal", "--plot", tmp_path / "loops.svg")
    assert code == 0 and "phase_margin_deg" in out and "settling_ms" in out
    assert "Gain (dB)" in (tmp_path / "loops.svg").read_text(encoding="utf-8")


def test_the_command_takes_another_converter(cli):
    result = json.loads(cli("analyze", "small-signal", "--set", "module_v=6", "--json")[1])
    assert result["operating_points"][0]["duty"] == pytest.approx(0.395, abs=1e-3)
    assert [step["reference_v"] for step in result["reference_steps"]] == [10, 10]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("module_v=3", "only steps up"),
        ("cell_ohm=1", "gives at most 3.42 W"),
        ("inductance_h=1e-300", "inductance_h = 1e-300"),
        ("inductance=1e-4", "Did you mean 'inductance_h'"),
    ],
)
def test_the_command_refuses_with_the_cause(cli, setting, cause):
    code, out, error = cli("analyze", "small-signal", "--set", setting)
    assert (code, out) == (2, "") and cause in error
