"""Reference policies. They register through an entry point, as any other package's would."""

import importlib

from balance_gym import register_policy
from baselines.learned import register_learned
from baselines.simple import Idle, Random
from baselines.tuning import tuned

_PLANTS = ("c2s", "apm", "modular", "series_parallel", "bpm", "simo")


def plant_policies() -> dict[str, dict[str, type]]:
    """The classical controllers by environment name, from each plant's module. A twin has its plain ID's."""
    modules = (importlib.import_module(f"{__name__}.{plant}") for plant in _PLANTS)
    return {name: policies for module in modules for name, policies in module.POLICIES.items()}


def register() -> None:
    register_policy("idle", Idle)
    register_policy("random", Random)
    for env_name, policies in plant_policies().items():
        for name, controller in policies.items():
            for twin in (env_name, f"{env_name}-Field"):
                register_policy(name, tuned(controller, twin, name), twin)
    register_learned()
