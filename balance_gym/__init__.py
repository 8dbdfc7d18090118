"""Battery-balancing plants as Gymnasium environments. Importing this package registers their IDs."""

import importlib
from typing import Any

from balance_gym import plants
from balance_gym.base.errors import InputError
from balance_gym.core.plugins import load_plugins
from balance_gym.core.policies import make_policy, register_policy

# These need pandas, pydantic or Numba, so they are imported on first use.
_LAZY = {
    "evaluate": "evaluation.episodes",
    "Load": "loads.profile",
    "read_load": "files.load",
    "read_config": "files.pack",
}

__all__ = ["InputError", "make_policy", "register_policy"]
__all__ += list(_LAZY)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


plants.register()
load_plugins("balance_gym.envs")
