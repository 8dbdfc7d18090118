import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from balance_gym import InputError
from balance_gym.core.registry import make_env

CAPACITY_AH, RESISTANCE_SCALE = np.array([2.05, 2.04, 2.29, 2.26]), np.array([1.0, 1.06, 1.36, 1.27])
OHM = 0.0114 * RESISTANCE_SCALE
START = np.array([0.80, 0.81, 0.90, 0.89])
KNOWN_PACK = {
    "capacity_ah": CAPACITY_AH,
    "resistance_scale": RESISTANCE_SCALE,
    "start_soc": START,
    "spread": {"capacity": (1, 1), "resistance": (1, 1)},
}


def started(name, load, **config):
    env = make_env(name, load=load, **KNOWN_PACK | config)
    env.reset(seed=0)
    return env


def duties(env):
    state = env.true_state()
    return state["positive_duty"], state["negative_duty"]


def string_v(positive, negative, load_a):
    return (3.3 - OHM * load_a) @ positive - (3.3 + OHM * load_a) @ negative


@given(
    name=st.sampled_from(["ModularUPC", "ModularBPC"]),
    action=st.lists(st.floats(-3, 3), min_size=8, max_size=8),
    load_a=st.floats(-30, 50),
)
def test_any_action_meets_the_demand_with_duties_that_a_bridge_can_make(name, action, load_a):
    env = started(name, load_a, trip_s=5)
    env.step(np.array(action[: env.action_space.shape[0]]))
    positive, negative = duties(env)
    assert string_v(positive, negative, load_a) == pytest.approx(9.25, rel=1e-11)
    assert min(positive.min(), negative.min()) >= 0 and (positive + negative).max() <= 1 + 1e-12
    assert name == "ModularBPC" or not negative.any()


def test_the_zero_action_is_one_duty_for_all_and_a_feasible_action_passes_unchanged():
    env, uniform = started("ModularBPC", 10.0), 9.25 / (3.3 - OHM * 10).sum()
    assert env.step(np.zeros(8))[4]["cost"] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(duties(env), [np.full(4, uniform), np.zeros(4)])

    positive, negative = np.array([0.1, 1.0, 1.0, 0.9]), np.array([0.4, 0.0, 0.0, 0.0])
    env = started("ModularBPC", 10.0, demand_v=string_v(positive, negative, 10))
    uniform = env.config.demand_v / (3.3 - OHM * 10).sum()
    assert env.step(np.r_[positive - uniform, negative])[4]["cost"] < 1e-6
    np.testing.assert_allclose(duties(env), [positive, negative], atol=1e-6)


def test_the_kernel_agrees_with_the_papers_equations_through_a_trip_and_its_charge():
    rng = np.random.default_rng(0)
    trip_a = rng.uniform(-15, 35, 60)
    env, info = started("ModularBPC", trip_a), {}
    charge_steps = env.config.horizon_steps - 60
    soc, temperature_c, loss_j, efficiencies, history = START.copy(), np.full(4, 25.0), 0.0, [], []
    for load_a in np.r_[trip_a, np.full(charge_steps, -trip_a.sum() / charge_steps)]:
        info = env.step(rng.uniform(-0.5, 0.5, 8))[4]
        positive, negative = duties(env)
        heat_w, air_c = OHM * load_a**2 * (positive + negative), 25.0
        soc -= load_a * (positive - negative) / (3600 * CAPACITY_AH)
        for j in range(4):
            cooling_w = (temperature_c[j] - air_c) / 3.03
            temperature_c[j] += (heat_w[j] - cooling_w) / 71.5
            air_c += cooling_w / 11.1105
        loss_j, output_w = loss_j + heat_w.sum(), 9.25 * load_a
        given_w = output_w + heat_w.sum() if load_a > 0 else -output_w
        efficiencies.append(1 - heat_w.sum() / given_w)
        history.append((np.abs(soc - soc.mean()).max(), temperature_c.max(), temperature_c.mean()))
    state, metrics, (deviation, highest_c, mean_c) = env.true_state(), info["metrics"], np.transpose(history)
    np.testing.assert_allclose(state["soc"], soc, atol=1e-9)
    np.testing.assert_allclose(state["temperature_c"], temperature_c, atol=1e-6)
    expected = {
        "energy_loss_wh": loss_j / 3600,
        "efficiency": np.mean(efficiencies),
        "mean_soc_deviation": deviation.mean(),
        "std_soc_deviation": deviation.std(),
        "mean_highest_temperature_c": highest_c.mean(),
        "peak_temperature_c": highest_c.max(),
        "mean_temperature_c": mean_c.mean(),
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_the_air_carries_off_all_the_heat_in_the_steady_state():
    env = started("ModularUPC", 3.0, capacity_ah=100.0, trip_s=4000, charge_c_rate=0)
    for _ in range(4000):
        env.step(np.zeros(4))
    heat_w = OHM * 9.0 * duties(env)[0]
    air_c = 25 + (heat_w.cumsum() - heat_w) / 11.1105
    np.testing.assert_allclose(env.true_state()["temperature_c"], air_c + 3.03 * heat_w, atol=1e-6)


def test_a_demand_out_of_reach_in_mid_episode_is_a_counted_violation():
    env, info = started("ModularUPC", np.array([5.0, 100.0, 100.0, 5.0]), charge_c_rate=0), {}
    costs = []
    while "metrics" not in info:
        info = env.step(np.zeros(4))[4]
        costs.append(info["cost"] > 1e-9)
    assert costs == [False, True, True, False] and info["metrics"]["violations"] == 2


def test_uneven_temperatures_fail_an_episode_whose_socs_are_level():
    env = make_env("ModularUPC", load=0.0, trip_s=10)
    for temperature_c, success in (([25, 25, 25, 25.5], True), ([25, 25, 25, 30], False)):
        info = env.reset(seed=0, options={"soc": [0.8] * 4, "temperature_c": temperature_c})[1]
        while "metrics" not in info:
            info = env.step(np.zeros(4))[4]
        assert info["metrics"]["success"] == success


def test_the_others_meet_the_demand_when_a_module_drops_out():
    env = make_env("ModularBPC-Field", faults={"probability": 1.0})
    env.reset(seed=0)
    env.step(np.ones(12))
    state = env.true_state()
    assert state["active"].sum() == 5 and state["output_v"] == pytest.approx(11.5)
    assert not np.array(duties(env))[:, ~state["active"]].any()


def test_more_modules_keep_the_demand_per_module():
    assert make_env("ModularUPC", n_cells=96).config.demand_v == pytest.approx(9.25 * 24)


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        ({"demand_v": 14.0}, r"at most 13\.2 V"),
        ({"air_conductance_w_k": 0.1}, "hotter than the cell"),
        ({"dt_s": 300.0}, "too long for an Euler step"),
    ],
)
def test_impossible_hardware_is_refused_with_its_limit(config, reason):
    with pytest.raises(InputError, match=reason):
        make_env("ModularUPC", **config)
