"""Tune the classical controllers of the Field twins: python benchmarks/tune.py [NAME ...]

Each controller's class lists its candidates in `grid`. The choice goes to baselines/tuned/.
"""

import json

import typer
from rich.progress import track

from balance_gym.base.atomic import write_text
from balance_gym.core.registry import make_env
from balance_gym.evaluation.tuning import best_trial, try_grid
from baselines import plant_policies
from baselines.tuning import TUNED_FOLDER


def main(names: list[str] | None = typer.Argument(None), episodes: int = 100) -> None:  # noqa: B008
    policies = plant_policies()
    for name in names or policies:
        twin, chosen = f"{name}-Field", {}
        env = make_env(twin)
        for policy, controller in policies[name].items():
            trials = try_grid(env, policy, controller.grid, range(episodes))
            best = best_trial(track(trials, f"{twin} {policy}", transient=True))
            chosen[policy] = best["options"]
            print(twin, policy, best)
        result = {"training_seeds": f"0 to {episodes - 1}", "options": chosen}
        write_text(TUNED_FOLDER / f"{twin}.json", json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    typer.run(main)
