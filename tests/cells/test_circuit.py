import numpy as np
import pytest
import thevenin

from balance_gym.cells import circuit
from balance_gym.cells.builtin import BUILT_IN_CELLS
from balance_gym.cells.model import Cell, RcPair
from balance_gym.cells.response import terminal_voltage_v

PLAIN = Cell(
    capacity_ah=2.0,
    ocv_soc=(0, 1),
    ocv_v=(3.0, 4.2),
    r0_ohm=0.03,
    rc=(RcPair(resistance_ohm=0.02, tau_s=5), RcPair(resistance_ohm=0.01, tau_s=80)),
)
VARYING = Cell(
    capacity_ah=1.0,
    ocv_soc=(0, 0.1, 0.5, 1),
    ocv_v=(3.0, 3.4, 3.7, 4.2),
    parameter_soc=(0.1, 0.5, 1.0),
    r0_ohm=(0.05, 0.03, 0.035),
    rc=(
        RcPair(resistance_ohm=(0.03, 0.01, 0.02), tau_s=(4, 10, 6)),
        RcPair(resistance_ohm=(0.02, 0.015, 0.01), tau_s=(50, 120, 90)),
        RcPair(resistance_ohm=0.01, tau_s=400),
    ),
)
TWO_WAY = Cell(
    capacity_ah=2.0,
    ocv_v=3.6,
    r0_ohm=0.03,
    charge_r0_ohm=0.05,
    rc=(RcPair(resistance_ohm=0.02, tau_s=5, charge_resistance_ohm=0.04, charge_tau_s=20),),
)


def run(cell, currents_a, soc, dt_s=1.0, resistance_scale=1.0):
    """The kernel as plain Python: its state after each step, the steps' mean voltages, and their losses."""
    curves = circuit.tabulate(cell, dt_s)
    states = np.zeros(1, circuit.CELL_FIELDS).view(np.recarray)
    state = states[0]
    state.soc, state.capacity_as, state.resistance_scale = soc, 3600 * cell.capacity_ah, resistance_scale
    circuit.rest_cell(curves, state)
    history, mean_v, loss_j = [], [], []
    for current_a in currents_a:
        circuit.linearise(curves, state, current_a)
        mean_v.append(circuit.mean_voltage_v(state, current_a))
        loss_j.append(circuit.step_cell(curves, state, current_a))
        history.append(states.copy())
    return np.concatenate(history).view(np.recarray), np.array(mean_v), np.array(loss_j)


def thevenin_voltage_v(cell, levels_a, hold_s, soc):
    def table(values):
        return lambda soc, T_cell: cell.parameter(values, soc)

    parameters = {"num_RC_pairs": len(cell.rc), "soc0": soc, "capacity": cell.capacity_ah, "ce": 1.0}
    parameters |= {"ocv": cell.ocv, "R0": table(cell.r0_ohm), "gamma": 0.0, "M_hyst": lambda soc: 0.0}
    parameters |= {"isothermal": True, "mass": 1.0, "Cp": 1.0, "T_inf": 298.0, "h_therm": 1.0, "A_therm": 1.0}
    for k, pair in enumerate(cell.rc, start=1):
        parameters[f"R{k}"] = table(pair.resistance_ohm)
        parameters[f"C{k}"] = lambda soc, T_cell, pair=pair: (
            cell.parameter(pair.tau_s, soc) / cell.parameter(pair.resistance_ohm, soc)
        )
    experiment = thevenin.Experiment(rtol=1e-7, atol=1e-9)
    for level_a in levels_a:
        experiment.add_step("current_A", level_a, (float(hold_s), 1.0))
    solution = thevenin.Simulation(parameters).run(experiment)
    return np.concatenate([solution.get_steps(k).vars["voltage_V"][1:] for k in range(len(levels_a))])


@pytest.mark.parametrize(
    ("cell", "soc"),
    [(PLAIN, 0.9), (VARYING, 0.7), *((cell, 0.65) for cell in BUILT_IN_CELLS.values())],
    ids=["plain", "varying", *BUILT_IN_CELLS],
)
def test_agrees_with_thevenin_within_a_millivolt(cell, soc):
    levels_a = cell.capacity_ah * np.array([2, 0, 3, -1.5, 1, 3, 0.2, 2.5, -2, 3, 2, 0, 1.5, 2, 1, 0])
    states, _, _ = run(cell, np.repeat(levels_a, 90), soc)
    assert np.ptp(states.soc) > 0.4
    assert np.abs(states.voltage_v - thevenin_voltage_v(cell, levels_a, 90, soc)).max() < 1e-3


@pytest.mark.parametrize("dt_s", [0.1, 1.0, 60.0])
def test_step_response_is_exact_for_any_step(dt_s):
    states, mean_v, _ = run(PLAIN, [2.0] * 20, 0.9, dt_s)
    t = dt_s * np.arange(21)
    pairs = [(0.02, 5), (0.01, 80)]
    voltage_v = 3 + 1.2 * (0.9 - t / 3600) - 2 * (0.03 + sum(r * (1 - np.exp(-t / tau)) for r, tau in pairs))
    integral = (4.08 - 0.06) * t - 0.6 * t**2 / 3600
    integral -= 2 * sum(r * (t + tau * np.exp(-t / tau)) for r, tau in pairs)
    np.testing.assert_allclose(states.voltage_v, voltage_v[1:], atol=1e-10)
    np.testing.assert_allclose(mean_v, np.diff(integral) / dt_s, atol=1e-10)


@pytest.mark.parametrize(("current_a", "r0", "r1", "tau_s"), [(1.5, 0.03, 0.02, 5), (-1.5, 0.05, 0.04, 20)])
def test_parameters_follow_the_direction(current_a, r0, r1, tau_s):
    states, mean_v, _ = run(TWO_WAY, [current_a] * 30, 0.5)
    left = np.exp(-np.arange(31) / tau_s)
    np.testing.assert_allclose(states.voltage_v, 3.6 - current_a * (r0 + r1 * (1 - left[1:])), atol=1e-12)
    np.testing.assert_allclose(mean_v, 3.6 - current_a * (r0 + r1 * (1 + tau_s * np.diff(left))), atol=1e-12)


def test_resistance_scale_scales_the_whole_overpotential():
    currents_a = [2, 2, -1, 0, 3]
    (fresh, *_), (aged, *_) = (run(VARYING, currents_a, 0.6, resistance_scale=k) for k in (1.0, 1.5))
    np.testing.assert_allclose(aged.ocv_v - aged.voltage_v, 1.5 * (fresh.ocv_v - fresh.voltage_v))


def test_chemical_energy_is_the_area_under_the_ocv_and_equals_delivered_plus_lost():
    currents_a = np.random.default_rng(0).uniform(-2, 4, 200)
    states, mean_v, loss_j = run(PLAIN, currents_a, 0.9, dt_s=10.0)
    end = states[-1]
    assert end.energy_out_j == pytest.approx(7200 * (0.9 - end.soc) * PLAIN.ocv((0.9 + end.soc) / 2))
    assert end.energy_out_j == pytest.approx(10 * mean_v @ currents_a + loss_j.sum())


@pytest.mark.parametrize("cell", [VARYING, TWO_WAY])
def test_the_response_used_for_fitting_is_the_kernels(cell):
    currents_a = np.random.default_rng(1).uniform(-2, 4, 200)
    states, _, _ = run(cell, currents_a, 0.9, dt_s=10.0)
    voltage_v = terminal_voltage_v(cell, 10.0 * np.arange(201), np.append(0, currents_a), 0.9)
    np.testing.assert_allclose(voltage_v[1:], states.voltage_v, atol=1e-6)
