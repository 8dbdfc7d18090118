import pickle
import sys

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import balance_gym
from balance_gym import InputError
from balance_gym.core.registry import make_env

checks = pytest.importorskip("pettingzoo.test")

PER_CELL = ["C2S", "APM", "ModularUPC", "ModularBPC", "PCB", "BPM", "BPMCharge", "SIMO", "BPM-Field"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PER_CELL)
def test_pettingzoos_own_tests_pass(name):
    checks.parallel_api_test(balance_gym.parallel_env(name), num_cycles=300)
    checks.parallel_seed_test(lambda: balance_gym.parallel_env(name), num_cycles=20)


@pytest.mark.parametrize("name", ["BPM-Field", "ModularBPC", "PCB", "SIMO"])
def test_the_agents_together_are_the_single_environment(name):
    team, single = balance_gym.parallel_env(name), make_env(name)
    layout, n = single.layout, single.layout.n_cells
    team.reset(seed=3)
    single.reset(seed=3)
    single.action_space.seed(0)
    while team.agents:
        action = single.action_space.sample()
        views, rewards, terminated, truncated, infos = team.step(
            {f"cell_{j}": action[j::n] for j in range(n)}
        )
        whole, *rest, info = single.step(action)
        np.testing.assert_array_equal(team.state(), whole)
        assert [rewards["cell_1"], terminated["cell_1"], truncated["cell_1"]] == rest
    for j in range(n):
        own = [whole[layout.places[feature]][j] for feature in layout.cell_features]
        shared = [whole[layout.places[feature]] for feature in layout.pack_features]
        assert views[f"cell_{j}"].tolist() == own + shared
        assert views[f"cell_{j}"] in team.observation_space(f"cell_{j}")
    np.testing.assert_equal(infos["cell_0"], info)
    with pytest.raises(ResetNeeded):
        team.step({})


def test_a_local_rule_balances_the_pack_from_a_given_start():
    team = balance_gym.parallel_env("BPM", n_cells=3)
    views, _ = team.reset(seed=0, options={"soc": [0.9, 0.85, 0.87]})
    assert [views[agent][0] for agent in team.agents] == pytest.approx([0.8, 0.7, 0.74])
    team, direction = pickle.loads(pickle.dumps(team)), team.features.index("direction")
    while team.agents:
        views, *_, infos = team.step({agent: 0.25 * view[direction] for agent, view in views.items()})
    assert infos["cell_2"]["metrics"]["success"]


def test_it_renders_and_converts_to_the_turn_based_api():
    from pettingzoo.utils import parallel_to_aec

    turns = parallel_to_aec(balance_gym.parallel_env("BPM", render_mode="rgb_array"))
    turns.reset(seed=0)
    turns.step(np.zeros(1, np.float32))
    assert turns.agent_selection == "cell_1"
    assert turns.render().ndim == 3


@pytest.mark.parametrize(("name", "config"), [("ACB", {}), ("C2S", {"topology": "adjacent"})])
def test_shared_actuators_are_refused(name, config):
    with pytest.raises(InputError, match=f"{name} cannot have an agent per cell.*share the actuators"):
        balance_gym.parallel_env(name, **config)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"cell_0": 0.0}, "cell_1 is missing"),
        ({"cell_0": 0.0, "cell_1": np.nan}, "cell_1 is nan"),
        ({"cell_0": [0.0, 0.0], "cell_1": 0.0}, r"cell_0 is \[0.0, 0.0\]"),
        ({"cell_0": "up", "cell_1": None}, "cell_0 is 'up'"),
        ({"cell_0": 0.0, "cell_1": 0.0, "cell_2": 0.0}, "Unknown agent 'cell_2'"),
        ([0.0, 0.0], "give a dict"),
    ],
)
def test_bad_actions_are_refused_and_change_nothing(actions, message):
    team = balance_gym.parallel_env("BPM", n_cells=2)
    team.reset(seed=0)
    with pytest.raises(InputError, match=message):
        team.step(actions)
    assert team.env.true_state()["time_s"] == 0


def test_a_misspelt_option_is_refused():
    with pytest.raises(InputError, match="Did you mean 'soc'"):
        balance_gym.parallel_env("BPM").reset(options={"socs": [0.5] * 4})


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(InputError, match=r'pip install "\.\[multiagent\]"'):
        balance_gym.parallel_env("BPM")
