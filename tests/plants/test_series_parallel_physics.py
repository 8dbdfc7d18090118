import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from balance_gym.base.errors import InputError
from balance_gym.core.registry import make_env
from balance_gym.evaluation import contract

SLOPE_V, EMPTY_V, R0_OHM, CAPACITY_AS = 0.12, 3.22, 0.0114, 2.3 * 3600
RC_OHM, TAU_S = np.array([0.006, 0.008]), np.array([15.0, 300.0])
STRAIGHT_CELL = {
    "capacity_ah": 2.3,
    "ocv_soc": [0, 1],
    "ocv_v": [EMPTY_V, EMPTY_V + SLOPE_V],
    "r0_ohm": R0_OHM,
    "rc": [{"resistance_ohm": ohm, "tau_s": tau_s} for ohm, tau_s in zip(RC_OHM, TAU_S, strict=True)],
}
SOC = np.array([0.63, 0.57, 0.61, 0.6, 0.55, 0.66])
SCALE = np.array([1.0, 0.8, 1.2, 1.1, 0.9, 1.0])


def circuit(n_parallel, load_a, path_siemens, capacitor_f=np.inf):
    """The unaveraged circuit's derivative, by Kirchhoff's laws in one dense system.

    The state is the SOCs, the RC voltages, and the voltage at the paths' far end.
    """
    n = len(SOC)
    in_string = np.kron(np.eye(n_parallel), np.ones((n // n_parallel, 1)))
    # The unknowns are the cells' voltages, the strings' currents and the pack's voltage.
    laws = np.block(
        [
            [
                np.diag(1 + R0_OHM * SCALE * path_siemens),
                R0_OHM * SCALE[:, None] * in_string,
                np.zeros((n, 1)),
            ],
            [in_string.T, np.zeros((n_parallel, n_parallel)), -np.ones((n_parallel, 1))],
            [np.zeros((1, n)), np.ones((1, n_parallel)), np.zeros((1, 1))],
        ]
    )

    def derivative(_, state):
        soc, rc_v, far_v = state[:n], state[n:-1].reshape(n, 2), state[-1]
        source_v = EMPTY_V + SLOPE_V * soc - rc_v.sum(axis=1) + R0_OHM * SCALE * path_siemens * far_v
        solved = np.linalg.solve(laws, np.r_[source_v, np.zeros(n_parallel), load_a])
        path_a = path_siemens * (solved[:n] - far_v)
        cell_a = path_a + in_string @ solved[n:-1]
        rc_rate = (np.outer(cell_a * SCALE, RC_OHM) - rc_v) / TAU_S
        return np.r_[-cell_a / CAPACITY_AS, rc_rate.ravel(), path_a.sum() / capacitor_f]

    return derivative


def exact_map(derivative, size, duration_s):
    """For an affine derivative, as a matrix on the state with a 1 appended."""
    constant, matrix = derivative(0, np.zeros(size)), np.zeros((size + 1, size + 1))
    matrix[:-1] = np.column_stack([*(derivative(0, unit) - constant for unit in np.eye(size)), constant])
    return expm(matrix * duration_s)


def held(name, action, steps, **config):
    config = {"n_cells": 6, "cell": STRAIGHT_CELL, "resistance_scale": SCALE, "start_soc": SOC, **config}
    env = make_env(name, end_at_goal=False, **config)
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.array(action))
    return env.true_state()


@pytest.mark.parametrize("load_a", [0.0, 1.5])
@pytest.mark.parametrize("n_parallel", [1, 2, 3, 6])
def test_shunts_and_strings_follow_kirchhoffs_laws(n_parallel, load_a):
    closed = np.array([1, 0, 1, 1, 0, 0])
    state = held("PCB", closed, 20, n_parallel=n_parallel, load=load_a)
    derivative = circuit(n_parallel, load_a, closed / 50)
    exact = solve_ivp(derivative, (0, 1800), np.r_[SOC, np.zeros(13)], "LSODA", rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(state["soc"], exact.y[:6, -1], atol=5e-5)


@pytest.mark.parametrize(
    ("n_parallel", "pair", "load_a", "dwell_rc"),
    [(1, (6, 5), 0, 0.5), (1, (6, 5), 0, 3), (2, (6, 5), 0, 0.5), (3, (1, 5), 0, 1), (2, (1, 5), 1, 0.5)],
)
def test_the_averaged_capacitor_moves_what_the_switched_one_does(n_parallel, pair, load_a, dwell_rc):
    config = {"n_parallel": n_parallel, "load": load_a, "dwell_rc": dwell_rc, "capacitor_start_v": 3.29}
    moved = held("ACB", pair, 18, **config)["soc"] - held("ACB", (0, 0), 18, **config)["soc"]

    start, dwell_s = np.r_[SOC, np.zeros(12), 3.29, 1], dwell_rc * 0.05 * 180
    first, second, apart = (
        exact_map(circuit(n_parallel, load_a, (np.arange(1, 7) == cell) / 0.05, 180), 19, dwell_s)
        for cell in (*pair, 0)
    )
    periods = round(18 * 180 / (2 * dwell_s))
    switched, idle = (np.linalg.matrix_power(m, periods) @ start for m in (second @ first, apart @ apart))
    expected = (switched - idle)[:6]
    assert np.abs(expected).max() > 0.005
    np.testing.assert_allclose(moved, expected, atol=0.03 * np.abs(expected).max())


def test_parallel_strings_level_their_sums_and_not_their_cells():
    soc = held("PCB", np.zeros(6), 600, n_parallel=2)["soc"].reshape(2, 3)
    assert np.ptp(soc.sum(axis=1)) < 1e-9
    np.testing.assert_allclose(np.diff(soc), np.diff(SOC.reshape(2, 3)), atol=1e-12)


@pytest.mark.parametrize("action", [(0, 0), (3, 0), (0, 3), (3, 3)])
def test_anything_but_two_cells_leaves_the_capacitor_alone(action):
    state = held("ACB", action, 2)
    assert state["capacitor_v"] == 3.21
    assert not state["balancing_a"].any() and not state["switched"].any()


@given(st.sampled_from(["PCB-Field", "ACB-Field"]), st.integers(1, 4), st.integers(2, 4), st.data())
def test_any_action_keeps_to_the_hardware(name, n_series, n_parallel, data):
    env = make_env(name, n_series=n_series, n_parallel=n_parallel, load=2.0, faults={"probability": 1})
    env.reset(seed=data.draw(st.integers(0, 1000)))
    size = env.action_space.shape[0]
    for _ in range(3):
        env.step(np.array(data.draw(st.lists(st.floats(-3, 20), min_size=size, max_size=size))))
        state = env.true_state()
        path_a, string_a = state["balancing_a"], state["string_a"].reshape(n_parallel, n_series)
        np.testing.assert_allclose(string_a.sum(axis=0), 2.0 * 0.35)
        np.testing.assert_allclose(state["current_a"], state["string_a"] + path_a)
        if name == "PCB-Field":
            ohms_law_a = state["switched"] * state["rating"] * state["voltage_v"] / 50
            np.testing.assert_allclose(path_a, ohms_law_a, rtol=0.01)
        else:
            assert np.count_nonzero(path_a) in (0, 2)


def test_the_capacitor_holds_the_charge_that_the_cells_gave():
    state = held("ACB", (1, 5), 30)
    assert CAPACITY_AS * (SOC - state["soc"]).sum() == pytest.approx(180 * (state["capacitor_v"] - 3.21))


@pytest.mark.parametrize("name", ["PCB-Field", "ACB-Field"])
@pytest.mark.parametrize(
    "config",
    [{"cell": "nca", "n_series": 3, "n_parallel": 2}, {"cell": "mccurlie", "n_series": 2, "n_parallel": 1}],
    ids=["resistances that vary", "no resistance"],
)
def test_other_cells_and_sizes_keep_the_contract(name, config):
    for check in (contract.conserves_charge_and_energy, contract.stays_in_its_space):
        check(name, horizon_s=9000, **config)


def test_the_load_stops_and_the_rest_timer_starts():
    env = make_env("PCB", load=1.0, rest_after_s=180)
    seen = np.array([env.reset(seed=0)[0], *(env.step(np.zeros(12))[0] for _ in range(4))])
    np.testing.assert_allclose(env.layout.read(seen, "load_a"), [1, 1, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(env.layout.read(seen, "loaded"), [1, 1, 0, 0, 0])
    np.testing.assert_allclose(env.layout.read(seen, "rest_s"), [0, 0, 0, 90, 180], atol=1e-3)


def test_a_strings_deviation_is_the_mean_of_its_cells():
    env = make_env("ACB-Field")
    observation = env.reset(seed=0)[0]
    expected = env.layout.read(observation, "deviation").reshape(3, 4).mean(axis=1).repeat(4)
    np.testing.assert_allclose(env.layout.read(observation, "string_deviation"), expected, atol=1e-7)


def test_too_high_a_voltage_trips_the_protection():
    env = make_env("PCB", load=-150.0, dt_s=10)
    env.reset(seed=0)
    observation, _, terminated, _, info = env.step(np.zeros(12))
    assert terminated and not info["metrics"]["success"] and info["cost"] > 0
    assert observation in env.observation_space


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"n_cells": 8}, "does not divide into n_parallel = 3"),
        ({"n_series": 5, "n_cells": 12}, "only one of n_cells and n_series"),
        ({"n_series": 0}, "n_series = 0"),
        ({"n_series": 2, "n_parallel": "two"}, "n_parallel = 'two'"),
        ({"cell": "mccurlie"}, "nothing limits the current"),
        ({"cell": {**STRAIGHT_CELL, "ocv_v": [3.3, 3.2]}}, "ocv_v must rise"),
        ({"capacitor_ohm": 0}, "capacitor_ohm = 0"),
        ({"shunt_ohm": 10}, "Unknown key 'shunt_ohm'"),
        ({"load": 1000.0}, "empties it within one step"),
    ],
)
def test_bad_hardware_is_refused_with_its_cause(config, message):
    with pytest.raises(InputError, match=message):
        make_env("ACB", **config)
