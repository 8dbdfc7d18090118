import numpy as np
import pytest

from balance_gym import InputError, evaluate, make_policy
from balance_gym.core.registry import make_env
from balance_gym.evaluation.episodes import run_episode
from balance_gym.evaluation.trajectory import record_episode
from baselines import modular


@pytest.mark.parametrize("name", ["ModularUPC", "ModularBPC", "ModularUPC-Field", "ModularBPC-Field"])
def test_the_direct_objective_is_cvxpys(name, monkeypatch):
    env, rng, problems = make_env(name), np.random.default_rng(0), []
    monkeypatch.setattr(modular.OneStep, "solve", lambda program, **data: problems.append((program, data)))
    policy, n = make_policy("mpc", env, urgency=0.0, lateness=0.0), env.config.n_cells
    for seed in range(20):
        spread = 10 ** rng.uniform(-4, -1) * rng.uniform(-1, 1, n)
        observation = env.reset(
            seed=seed, options={"soc": 0.7 + spread, "temperature_c": rng.normal(30, 1, n)}
        )[0]
        for _ in range(rng.integers(60)):
            observation = env.step(np.zeros(env.action_space.shape))[0]
        policy(observation)
    assert len(problems) > 15
    for program, data in problems:
        direct, reference = program.solve_directly(**data), program.solve_in_cvxpy(**data)
        assert direct.objective == pytest.approx(reference.objective, rel=1e-6, abs=1e-7)
        assert data["volts"] @ direct.x == pytest.approx(env.config.demand_v)


@pytest.mark.parametrize("name", ["ModularUPC", "ModularBPC"])
def test_with_the_true_state_the_hardware_takes_mpcs_duties_as_they_are(name):
    env = make_env(name)
    policy, observation = make_policy("mpc", env), env.reset(seed=1)[0]
    for _ in range(200):
        observation, *_, info = env.step(policy(observation))
        assert info["cost"] < 1e-4


def test_only_full_bridges_charge_one_cell_while_the_others_discharge():
    case, lowest_a = {"load": 15.0, "trip_s": 60, "charge_c_rate": 0, "start_soc": (0.9, 0.9, 0.9, 0.7)}, {}
    for name in ("ModularUPC", "ModularBPC"):
        env = make_env(name, demand_v=8.0, **case)
        current_a = record_episode(env, make_policy("mpc", env), 0).state["current_a"][1:]
        assert (current_a[:, :3] > 0).all()
        lowest_a[name] = current_a[:, 3].min()
    assert lowest_a["ModularBPC"] < -1 and lowest_a["ModularUPC"] >= 0


def test_udo_is_the_zero_action():
    udo, idle = (evaluate(name, "ModularBPC", 1)["return"][0] for name in ("udo", "idle"))
    assert udo == idle


def test_a_failed_solve_gives_uniform_duty_and_is_counted(monkeypatch):
    monkeypatch.setattr(modular, "solve_qp", lambda *_: None)
    env = make_env("ModularBPC", load=10.0, trip_s=5, charge_c_rate=0)
    metrics = run_episode(env, make_policy("mpc", env), 0)
    assert metrics["solver_failures"] == 5 and metrics["violations"] == 0
    assert np.ptp(env.true_state()["net_duty"]) == 0


@pytest.mark.parametrize("option", [{"effort": 0.0}, {"thermal_weight": -1.0}])
def test_a_weight_out_of_range_is_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        make_policy("mpc", make_env("ModularUPC"), **option)
