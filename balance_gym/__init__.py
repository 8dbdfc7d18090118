"""Battery-balancing plants as Gymnasium environments. Importing this package registers their IDs."""

import importlib
from typing import Any

from balance_gym import plants
from balance_gym.base.errors import InputError
from balance_gym.core.plugins import ENV_GROUP, load_plugins
from balance_gym.core.policies import make_policy, register_policy
from balance_gym.plants.custom import register_env

# These need pandas, pydantic or Numba, so they are imported on first use.
_LAZY = {
    "Balancer": "plants.custom.balancer",
    "Feature": "core.layout",
    "Flow": "plants.custom.balancer",
    "evaluate": "evaluation.episodes",
    "make_sb3_env": "learning.sb3",
    "load_policy": "learning.saved",
    "parallel_env": "learning.multiagent",
    "Load": "loads.profile",
    "read_load": "files.load",
    "read_config": "files.pack",
}

__all__ = ["InputError", "make_policy", "register_env", "register_policy"]
__all__ += list(_LAZY)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


plants.register()
load_plugins(ENV_GROUP)
