import subprocess
import sys

import pytest

HEAVY = {"cvxpy", "pandas", "matplotlib", "torch"}
STEPPING = """
import gymnasium, balance_gym
env = gymnasium.make("BalanceGym/C2S-v0")
env.step(balance_gym.make_policy("mpc", env)(env.reset()[0]))
"""


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [("import balance_gym, balance_gym.cli.main", HEAVY | {"numba", "pydantic"}), (STEPPING, HEAVY)],
    ids=["importing", "stepping"],
)
def test_loads_nothing_heavy(code, unwanted):
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "balance_gym" in loaded.split() and not unwanted & set(loaded.split())
