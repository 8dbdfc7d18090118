import json
import subprocess
import sys

import numpy as np
import pytest

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "minari"


@pytest.fixture
def record(cli):
    def run(name, policy, *arguments, episodes=2):
        code, out, error = cli(
            "record", name, "--policy", policy, "--episodes", episodes, "--json", *arguments
        )
        assert code == 0, error
        return json.loads(out)

    return run


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, stored in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        assert all(action in dataset.action_space for action in episode.actions)
        np.testing.assert_array_equal(env.reset(seed=stored["seed"])[0], episode.observations[0])
        observations, rewards, terminations, truncations, infos = zip(
            *map(env.step, episode.actions), strict=True
        )
        np.testing.assert_array_equal(observations, episode.observations[1:])
        np.testing.assert_array_equal(rewards, episode.rewards)
        np.testing.assert_array_equal(
            [terminations, truncations], [episode.terminations, episode.truncations]
        )
        np.testing.assert_array_equal([info["cost"] for info in infos], episode.infos["cost"][1:])
        np.testing.assert_equal({name: stored[name] for name in infos[-1]["metrics"]}, infos[-1]["metrics"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "policy"),
    [("BPM-Field", "energy-sharing"), ("C2S", "mpc"), ("PCB", "random"), ("ACB", "acb"), ("SIMO", "pm")],
)
def test_a_dataset_loads_back_and_replays_exactly(record, name, policy):
    result = record(name, policy)
    assert result["dataset_id"] == f"balance-gym/{name.lower()}/{policy}-v0"
    assert list(minari.list_local_datasets()) == [result["dataset_id"]]
    dataset = minari.load_dataset(result["dataset_id"])
    assert (dataset.total_episodes, dataset.total_steps) == (2, result["steps"])
    assert result["mean_return"] == pytest.approx(np.mean([episode.rewards.sum() for episode in dataset]))
    assert_replays(dataset)


def test_episodes_follow_the_seeds_across_writes(record):
    result = record("BPM", "random", "--seed", 7, "--set", "horizon_s=30", episodes=40)
    dataset = minari.load_dataset(result["dataset_id"])
    assert [stored["seed"] for stored in dataset.storage.get_episode_metadata(range(40))] == list(
        range(7, 47)
    )
    assert_replays(dataset)


def test_a_users_pack_and_policy_replay_without_their_files(record, tmp_path):
    load, policy = tmp_path / "drive.csv", tmp_path / "record_wild.py"
    load.write_text("time_s,current_a\n" + "".join(f"{10 * k},{0.3 + k % 3 / 7}\n" for k in range(60)))
    policy.write_text(
        "def act(observation):\n    observation *= 7.1\n    return observation[3:6].astype(float) / 3\n"
    )
    flags = "--load", load, "--discharge", "positive", "--set", "n_cells=3", "--set", "cell=nmc"
    result = record(
        "BPM-Field", f"{policy}:act", *flags, "--set", "module_v=6.5", "--out", "mine", "--name", "wild-v1"
    )
    load.unlink()
    dataset = minari.MinariDataset(tmp_path / "mine" / "wild-v1" / "data")
    assert result["path"] == str(tmp_path / "mine" / "wild-v1")
    assert dataset.recover_environment().unwrapped.config.capacity_ah == 5.0
    assert np.abs(dataset[0].actions).max() == 1.0
    assert_replays(dataset)


def test_recording_again_overwrites_nothing(record, cli):
    first, second = (record("BPM", "idle", episodes=count)["dataset_id"] for count in (1, 2))
    assert (first, second) == ("balance-gym/bpm/idle-v0", "balance-gym/bpm/idle-v1")
    code, _, error = cli("record", "BPM", "--policy", "idle", "--name", first)
    assert code == 2 and "exists already" in error
    assert minari.load_dataset(first).total_episodes == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--episodes", 0], "episodes = 0"),
        (["--seed", -1], "seed = -1"),
        (["--seed", 10**9 - 1, "--episodes", 2], "the evaluation's"),
        (["--name", "no version"], "not a Minari ID"),
        (["--name", "../up-v0"], "not a Minari ID"),
        (["--policy", "energy-share"], "Did you mean 'energy-sharing'"),
        (["--set", "bus_v=100"], "out of reach"),
        (["--out", "a-file"], "Cannot write"),
        (["--policy", "record_late.py:act"], "record_late.py"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_dataset(cli, tmp_path, arguments, message):
    (tmp_path / "a-file").touch()
    (tmp_path / "record_late.py").write_text("calls = iter([[0] * 4] * 300)\nact = lambda _: next(calls)\n")
    code, _, error = cli("record", "BPM", "--policy", "idle", *arguments)
    assert code == 2 and message in error
    assert not list(tmp_path.rglob("data"))


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    code, _, error = cli("record", "BPM", "--policy", "idle")
    assert code == 2 and 'pip install ".[datasets]"' in error


def test_a_new_process_recovers_the_environment_and_records_without_torch(record):
    dataset_id = record("BPM", "idle", "--set", "n_cells=3", episodes=1)["dataset_id"]
    script = f"""
import sys, minari
assert minari.load_dataset({dataset_id!r}).recover_environment().action_space.shape == (3,)
from balance_gym.cli.main import app
app(["record", "BPM", "--policy", "idle", "--episodes", "1"], standalone_mode=False)
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "minari.load_dataset('balance-gym/bpm/idle-v1')" in done.stdout
