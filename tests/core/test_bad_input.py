import copy

import gymnasium as gym
import numpy as np
import pytest

from balance_gym import InputError, evaluate, make_policy
from balance_gym.core.registry import make_env

ID = "BalanceGym/C2S-v0"
TWIN = "BalanceGym/C2S-Field-v0"
PUSH = np.array([1, -1, 0.5, 0, 0, 0], np.float32)


def assert_refused_without_a_trace(env, action, call, cause):
    """After the refusal it goes on, and into its next episode, as a copy that never saw the call."""
    env.reset(seed=3)
    env.step(action)
    untouched = copy.deepcopy(env)
    with pytest.raises(InputError, match=cause):
        call(env)
    np.testing.assert_equal(env.true_state(), untouched.true_state())
    np.testing.assert_equal([env.step(action), env.reset()], [untouched.step(action), untouched.reset()])


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: make_env("C2Z"), "C2S"),
        (lambda: evaluate("mpc", "BalanceGym/C2S-Feild-v0"), TWIN),
        (lambda: make_policy("mcp", gym.make(ID)), "mpc"),
        (lambda: make_policy("rb", gym.make(ID), treshold=0.1), "threshold"),
        (lambda: gym.make(ID, n_cell=4), "n_cells"),
        (lambda: gym.make_vec(ID, 2, tolerence=0.1), "tolerance"),
        (lambda: gym.make(TWIN, sensors={"voltage_noise": 0}), "voltage_noise_v"),
        (lambda: gym.make(ID, cell="ncaa"), "nca"),
        (lambda: gym.make(ID, load="urbn"), "urban"),
        (lambda: gym.make_vec(ID, 2, autoreset_mode="samestep"), "SameStep"),
    ],
)
def test_an_unknown_name_gets_the_nearest(call, nearest):
    with pytest.raises(InputError, match=f"Did you mean '{nearest}'"):
        call()


def test_gymnasium_names_the_nearest_id():
    with pytest.raises(gym.error.NameNotFound, match="C2S"):
        gym.make("BalanceGym/C2s-v0")


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"n_cells": 1}, "n_cells = 1.*2"),
        ({"n_cells": 2.5}, "n_cells = 2.5.*integer"),
        ({"n_cells": 10_001}, "n_cells = 10001.*10000"),
        ({"n_cells": 10**12}, "n_cells = 1000000000000.*10000"),
        ({"capacity_ah": -1}, "capacity_ah = -1.*greater than 0"),
        ({"capacity_ah": [6, 6]}, "2 values for 6 cells"),
        ({"capacity_ah": [6, 6, 0, 6, 6, 6]}, r"capacity_ah\[2\] = 0"),
        ({"link_efficiency": 73}, "link_efficiency = 73.*1"),
        ({"link_current_a": np.nan}, "link_current_a = nan.*finite"),
        ({"link_current_a": 1000}, "within one step"),
        ({"dt_s": 1e-6}, "1 to 10,000,000"),
        ({"horizon_s": 60}, "horizon_s = 60"),
        ({"tolerance": 2}, "tolerance = 2.*1"),
        ({"start_soc": [82, 46, 79, 39, 43, 60]}, r"start_soc\[0\] = 82.*1"),
        ({"start_soc": [0.5]}, "1 values for 6 cells"),
        ({"start_mean_soc": (0.9, 0.9)}, r"leaves \[0, 1\]"),
        ({"spread": {"capacity": (1.1, 0.9)}}, "low end first"),
        ({"topology": "adjacant"}, "adjacant.*'adjacent'"),
        ({"topology": [[-1], [1]]}, "give 6 rows"),
        ({"n_cells": 2, "topology": [[-1], [2]]}, "sums to 0"),
        ({"n_cells": 2, "topology": [[-1], [np.nan]]}, "nan"),
        ({"topology": "adjacent", "modulation": "on_off"}, "use topology"),
        ({"cell": "nca", "modulation": "on_off", "peak_current_a": 30}, "or peak_current_a"),
        ({"cell": "nca", "load": 30}, "lower load_scale"),
    ],
)
def test_a_config_out_of_range_names_the_value_and_what_is_allowed(config, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **config)


@pytest.mark.parametrize(
    ("num_envs", "cause"),
    [(10**12, "GB is free: ask for at most"), (0, "num_envs = 0"), (2.5, "whole number")],
)
def test_an_impossible_batch_is_refused(num_envs, cause):
    with pytest.raises(InputError, match=cause):
        gym.make_vec(ID, num_envs)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"options": {"soc": [0.5] * 5 + [1.2]}}, r"holds 1.2.*\[0, 1\]"),
        ({"options": {"soc": [0.5] * 5 + [np.nan]}}, "holds nan"),
        ({"options": {"soc": [0.5] * 5}, "seed": 1}, r"shape \(5,\).*6 numbers"),
        ({"options": {"soc": "full"}}, "'full'.*6 numbers"),
        ({"options": {"SOC": [0.5] * 6}}, "Did you mean 'soc'"),
        ({"options": [0.5] * 6}, "options"),
        ({"seed": -1}, "seed = -1"),
        ({"seed": 1.5}, "seed = 1.5"),
    ],
)
def test_a_bad_reset_changes_nothing(batched, arguments, cause):
    env, action = (gym.make_vec(TWIN, 2), np.array([PUSH, PUSH])) if batched else (gym.make(TWIN), PUSH)
    assert_refused_without_a_trace(env, action, lambda env: env.reset(**arguments), cause)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.array([2, 1, np.nan, 0, 0, 0], np.float32), r"nan at index \[(1, )?2\].*finite"),
        ([0, 0, 0, 0, 0, -np.inf], "-inf at index"),
        (np.zeros(5), r"has shape|give finite numbers of shape"),
        (np.zeros((1, 6)), "shape"),
        (0.0, "shape"),
        (None, "None"),
        (["1"] * 6, "give finite numbers"),
        (np.zeros(6, complex), "give finite numbers"),
    ],
)
def test_a_bad_action_changes_nothing(bad, cause):
    assert_refused_without_a_trace(gym.make(TWIN), PUSH, lambda env: env.step(bad), cause)
    batch, pushes = gym.make_vec(TWIN, 2), np.array([PUSH, PUSH])
    assert_refused_without_a_trace(batch, pushes, lambda env: env.step([PUSH, bad]), cause)


def test_a_step_leaves_the_callers_action_as_it_was():
    for env, action in ((gym.make(ID), np.full(6, 3.0)), (gym.make_vec(ID, 2), np.full((2, 6), 3.0))):
        env.reset()
        env.step(action)
        assert (action == 3).all()


def test_stepping_outside_an_episode_asks_for_a_reset():
    env = gym.make(ID, horizon_s=120)
    for call in (lambda: env.step(PUSH), env.true_state, lambda: gym.make_vec(ID, 1).step([PUSH])):
        with pytest.raises(gym.error.ResetNeeded):
            call()
    env.reset(seed=0)
    assert env.step(PUSH)[3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(PUSH)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["C2Z"], "Did you mean 'C2S'"),
        (["C2S", "--policy", "mcp"], "Did you mean 'mpc'"),
        (["C2S", "--set", "n_cells=20000"], "n_cells = 20000"),
        (["C2S", "--seed", "-1"], "seed = -1"),
    ],
)
def test_the_command_line_refuses_without_a_traceback(cli, arguments, cause):
    code, out, error = cli("run", *arguments)
    assert (code, out) == (2, "") and cause in error
