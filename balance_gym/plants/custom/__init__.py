"""A user's own balancing hardware, in plain NumPy, on the cells and the task of the built-in packs."""

import inspect
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from balance_gym.base.errors import InputError
from balance_gym.core.registry import EnvEntry, add_env, env_ids, find_env, short_name

if TYPE_CHECKING:
    from balance_gym.core.plant import Plant
    from balance_gym.core.simulation import Simulation
    from balance_gym.plants.custom.balancer import Balancer


@dataclass(frozen=True)
class _BalancerEntry(EnvEntry):
    """Its builder is the user's class."""

    builder: Any

    def plant(self, config: Any) -> "Plant":
        return self.simulation(config, 1).plant

    def simulation(self, config: Any, count: int) -> "Simulation":
        from balance_gym.plants.custom.simulation import BalancerSimulation

        return BalancerSimulation(self.builder, config, count)


def register_env(env_id: str, balancer: "type[Balancer]", /, **defaults: Any) -> None:
    """Make a pack with this `Balancer` an environment, with an ID such as "MyLab/Chain-v0".

    `defaults` are keys of its config, such as `n_cells=8`. The class's docstring is its summary.
    """
    from balance_gym.plants.custom.balancer import Balancer

    if not isinstance(env_id, str) or not re.fullmatch(r"([\w-]+/)?\w[\w-]*-v(0|[1-9]\d*)", env_id):
        raise InputError(f'{env_id!r} is not an ID: write it as "MyLab/Chain-v0", with its version.')
    if not (isinstance(balancer, type) and issubclass(balancer, Balancer)):
        raise InputError(f"{balancer!r:.60} cannot be {env_id}: give a subclass of balance_gym.Balancer.")
    if inspect.isabstract(balancer):
        raise InputError(f"{balancer.__name__} has no step(self, cells, action): add it.")
    if not (isinstance(balancer.Config, type) and issubclass(balancer.Config, Balancer.Config)):
        raise InputError(f"{balancer.__name__}.Config stands alone: write class Config(Balancer.Config).")
    for other in env_ids():
        if short_name(other) == short_name(env_id) and other.rpartition("/")[0] != env_id.rpartition("/")[0]:
            raise InputError(f"{env_id} and {other} would both be {short_name(other)}: choose another name.")
    summary = inspect.cleandoc(balancer.__doc__ or balancer.__name__).partition("\n")[0].removesuffix(".")
    entry = _BalancerEntry(env_id, summary, balancer.Config, balancer, defaults)
    entry.config()
    # A notebook may define its plant again, but nobody may replace another's.
    earlier = find_env(env_id).builder if env_id in env_ids() else None
    add_env(entry, replace=getattr(earlier, "__module__", None) == balancer.__module__)
