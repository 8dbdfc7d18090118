import json
import re
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from scipy.linalg import expm

from balance_gym import Balancer, Feature, Flow, InputError, evaluate, register_env
from balance_gym.cells.model import Cell
from balance_gym.core.plugins import import_sources
from balance_gym.core.registry import make_env
from balance_gym.evaluation import contract

SHORT = {"n_cells": 3, "horizon_s": 600}
IDEAL = Cell(capacity_ah=2, ocv_v=4.0)


class Shunts(Balancer):
    """A shunt across each cell."""

    action_space = spaces.MultiBinary(3)
    peak_current_a = 0.5
    features = (Feature("warmth", 0, 1, per_cell=True),)
    metrics = ("steps",)

    def reset(self, cells, rng):
        self.warmth, self.steps = rng.uniform(0, 1, 3), 0

    def step(self, cells, action):
        self.steps += 1
        return 0.5 * action * cells.rating


def variant(**members):
    register_env("Test/Variant-v0", type("Variant", (Shunts,), members), **SHORT)
    return "Variant"


def last_step(env, action):
    env.reset(seed=0)
    while "metrics" not in (result := env.step(action))[4]:
        pass
    return result


def test_the_example_follows_the_diffusion_equation(write, example):
    import_sources([str(write("capacitor_chain.py", (example / "capacitor_chain.py").read_text("utf-8")))])
    cell = Cell(capacity_ah=2, ocv_soc=(0, 1), ocv_v=(3, 4), r0_ohm=0.02)
    env = make_env("Chain", cell=cell, n_cells=4, dt_s=5, horizon_s=600, load=1.0)
    env.reset(seed=0)
    start = env.true_state()["soc"]
    siemens = 20e3 * env.simulation.balancers[0].capacitance_f
    last_step(env, np.ones(3))
    difference = np.diff(np.eye(4), axis=0)
    network = (
        difference.T @ np.linalg.inv(np.diag(1 / siemens) + 0.02 * difference @ difference.T) @ difference
    )
    np.testing.assert_allclose(env.true_state()["soc"], expm(-network / 12) @ start - 1 / 12, atol=1e-6)
    assert sys.modules["capacitor_chain"].Chain is type(env.simulation.balancers[0])


def test_the_loss_is_the_power_taken_from_the_cells_and_own_names_are_reported():
    register_env("Test/Shunts-v0", Shunts, **SHORT)
    env = gym.make("Test/Shunts-v0", cell=IDEAL, load=1.0, tolerance=1e-6)
    observation, _, _, truncated, info = last_step(env, [1, 0, 1])
    assert truncated and info["metrics"]["steps"] == 10
    assert info["metrics"]["energy_loss_wh"] == pytest.approx(2 * 0.5 * 4.0 / 6)
    assert info["metrics"]["energy_delivered_wh"] == pytest.approx(3 * 1.0 * 4.0 / 6)
    np.testing.assert_allclose(env.layout.read(observation, "warmth"), env.true_state()["warmth"], atol=1e-6)
    assert env.true_state()["current_a"].tolist() == [1.5, 1.0, 1.5]


def test_a_flow_states_the_loss_and_the_cost():
    name = variant(step=lambda self, cells, action: Flow([0.5] * 3, loss_w=1.0, clipped=0.25, violation=2.0))
    info = last_step(make_env(name, cell=IDEAL), [1, 1, 1])[4]
    assert info["cost"] == 2.25 and info["metrics"]["violations"] == 10
    assert info["metrics"]["efficiency"] == pytest.approx(5 / 6)


@pytest.mark.parametrize(
    ("space", "asked", "given", "cost"),
    [
        (spaces.Box(-1, 1, (2,)), [3.0, 0.5], [1, 0.5], 2),
        (spaces.Discrete(4), 7, 3, 4),
        (spaces.MultiDiscrete([2, 5]), [3, 9], [1, 4], 7),
        (spaces.MultiBinary(2), [-1, 1], [0, 1], 1),
    ],
)
def test_the_action_arrives_inside_its_space(space, asked, given, cost):
    seen = []
    env = make_env(
        variant(action_space=space, step=lambda s, cells, action: seen.append(action) or [0, 0, 0])
    )
    env.reset(seed=0)
    assert env.step(asked)[4]["cost"] == cost and np.array_equal(seen, [given])


def test_the_cell_sets_the_capacity_unless_the_plant_does():
    register_env("Test/Own-v0", Shunts, cell=IDEAL, **SHORT)
    register_env("Test/Stated-v0", Shunts, cell=IDEAL, capacity_ah=9, **SHORT)
    assert [make_env(name).config.capacity_ah for name in ("Own", "Stated")] == [2, 9]


def test_a_plant_in_the_field_keeps_the_contract():
    field = {"sensors": {}, "faults": {"probability": 1}, "spread": {"capacity": (0.9, 1.1)}, "load": 1.0}
    register_env("Test/Shunts-Field-v0", Shunts, end_at_goal=False, **field, **SHORT)
    for check in contract.CHECKS[1:]:  # the first imports torch, and the example's test runs it
        check("Shunts-Field")
    assert set(evaluate("random", "Shunts-Field", 2)["steps"]) == {10}


def unseeded(self, cells, rng):
    Shunts.reset(self, cells, np.random.default_rng())


def global_random(self, cells, rng):
    Shunts.reset(self, cells, np.random)


def never_reset(self, cells, rng):
    self.warmth, self.steps = np.zeros(3), getattr(self, "steps", 0)


def warming(self, cells, action):
    self.warmth = self.warmth + 0.2 * action
    return 0.5 * action


@pytest.mark.parametrize(
    ("members", "check", "message"),
    [
        ({"reset": unseeded}, "follows_its_seed", "draw only from the given rng"),
        ({"reset": global_random}, "follows_its_seed", "draw only from the given rng"),
        ({"reset": never_reset}, "follows_its_seed", "two different episodes"),
        (
            {"step": warming},
            "stays_in_its_space",
            r"warmth is 1\.\d+ at step \d+ of seed 0, outside .*\[0, 1\]",
        ),
        ({"step": lambda self, cells, action: -0.5 * action}, "conserves_charge_and_energy", "created"),
        ({"step": lambda self, cells, action: [0.1] * 3}, "guards_its_actions", "zero action drew 0.1 A"),
        (
            {"step": lambda self, cells, action: 1 / 0},
            "renders",
            r"test_own_plant.py, line \d+: ZeroDivision",
        ),
    ],
)
def test_check_catches(cli, monkeypatch, members, check, message):
    monkeypatch.setattr(contract, "CHECKS", [getattr(contract, check)])
    assert cli("check", variant())[0] == 0
    code, out, _ = cli("check", variant(**members), "--json")
    (row,) = json.loads(out)
    assert (code, row["check"], row["status"]) == (1, check, "fail")
    assert re.search(message, row["reason"])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"action_space": spaces.Box(0, 1, (3,))}, r"action_space is Box\(0.0.*give Box\(-1, 1"),
        ({"peak_current_a": 0}, "peak_current_a is 0"),
        ({"peak_current_a": 0.1}, "gave a cell 0.5 A, and its peak_current_a is 0.1"),
        ({"features": ["warmth"]}, "features is"),
        ({"features": [Feature("warmth", 0, np.inf)]}, "finite low < high"),
        ({"features": [Feature("soc", 0, 1)]}, "'soc', which is taken"),
        ({"features": [Feature("warmth", 0, 1)]}, "warmth is .*give one number"),
        ({"features": [Feature("wramth", 0, 1)]}, "'wramth'.*set it in reset"),
        ({"metrics": ["t2b_s"]}, "'t2b_s', which is taken"),
        ({"metrics": "steps"}, "metrics is 'steps'"),
        ({"step": lambda self, cells, action: None}, "is None: give 3 numbers, one per cell"),
        ({"step": lambda self, cells, action: [np.nan] * 3}, "gave a cell nan A"),
        ({"step": lambda self, cells, action: Flow([0] * 3, loss_w=-1)}, "loss_w is -1"),
        ({"Config": type("Config", (), {})}, r"Config\(Balancer.Config\)"),
    ],
)
def test_a_mistake_in_a_plant_is_named(members, message):
    with pytest.raises(InputError, match=message):
        last_step(make_env(variant(**members)), [1, 1, 1])


@pytest.mark.parametrize(
    ("env_id", "balancer", "defaults", "message"),
    [
        ("Shunts", Shunts, {}, "with its version"),
        ("Test/Shunts-v0", object, {}, "subclass"),
        ("Test/Shunts-v0", Balancer, {}, "no step"),
        ("Test/Shunts-v0", Shunts, {"n_cels": 3}, "Did you mean 'n_cells'"),
        ("Test/Shunts-v0", Shunts, {"cell": "nmx"}, "Unknown built-in cell 'nmx'"),
        ("Test/C2S-v1", Shunts, {}, "would both be C2S"),
        ("BalanceGym/C2S-v0", Shunts, {}, "registered already"),
    ],
)
def test_a_bad_registration_is_refused(env_id, balancer, defaults, message):
    with pytest.raises(InputError, match=message):
        register_env(env_id, balancer, **defaults)
