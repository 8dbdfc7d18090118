"""The environment IDs. An ID is a line here: a config class, a builder, and its defaults."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from balance_gym.base.errors import InputError, unknown
from balance_gym.core.plugins import ENV_GROUP, load_plugins

if TYPE_CHECKING:
    from balance_gym.base.config import Config
    from balance_gym.core.plant import Plant
    from balance_gym.core.simulation import Simulation

NAMESPACE = "BalanceGym"


@dataclass(frozen=True)
class EnvEntry:
    """The config class and the builder may be given as "module:name", to be imported on first use."""

    env_id: str
    summary: str
    config_source: "str | type[Config]"
    builder: "str | Callable[[Any], Plant]"
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return short_name(self.env_id)

    @property
    def config_class(self) -> "type[Config]":
        return _resolved(self.config_source)

    def config(self, keywords: Mapping[str, Any] | None = None) -> Any:
        return self.config_class.merged(self.defaults, keywords or {})

    def plant(self, config: "Config") -> "Plant":
        return _resolved(self.builder)(config)

    def simulation(self, config: "Config", count: int) -> "Simulation":
        from balance_gym.core.simulation import Simulation

        return Simulation(self.plant(config), count)


_ENTRIES: dict[str, EnvEntry] = {}


def add_env(entry: EnvEntry, replace: bool = False) -> None:
    if entry.env_id in _ENTRIES and not replace:
        raise InputError(f"{entry.env_id} is registered already: choose another name, or raise its version.")
    if entry.env_id in _ENTRIES:
        gym.registry.pop(entry.env_id, None)
    # Env checks its own order of calls, and the contract suite runs Gymnasium's checker.
    gym.register(
        entry.env_id,
        entry_point="balance_gym.core.env:Env",
        vector_entry_point="balance_gym.core.vector:VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
        kwargs={"env_id": entry.env_id},
    )
    _ENTRIES[entry.env_id] = entry


def add_twins(
    name: str,
    summary: str,
    config: str,
    builder: str,
    *,
    field: Mapping[str, Any],
    plain: Mapping[str, Any] | None = None,
) -> None:
    """Register a built-in plant and its Field twin, whose defaults go on top of the plain ones."""
    plain = plain or {}
    add_env(EnvEntry(f"{NAMESPACE}/{name}-v0", summary, config, builder, plain))
    add_env(
        EnvEntry(f"{NAMESPACE}/{name}-Field-v0", f"{name} in the field", config, builder, {**plain, **field})
    )


def env_ids() -> list[str]:
    return list(_ENTRIES)


def find_env(name: str) -> EnvEntry:
    """By ID, which may lack its namespace, and its version for the newest."""
    if name in _ENTRIES:
        return _ENTRIES[name]
    load_plugins(ENV_GROUP)  # one that imported us first had to wait
    newest_first = sorted(_ENTRIES, key=lambda env_id: -int(env_id.rpartition("-v")[2]))
    for env_id in newest_first:
        if name in (env_id, short_name(env_id), env_id.rpartition("/")[2], env_id.rpartition("-v")[0]):
            return _ENTRIES[env_id]
    raise unknown("environment", name, _ENTRIES if "/" in str(name) else map(short_name, _ENTRIES))


def short_name(env_id: str) -> str:
    return env_id.rpartition("/")[2].rpartition("-v")[0]


def is_twin(env_id: str) -> bool:
    return short_name(env_id).endswith("-Field")


def make_env(name: str, **keywords: Any) -> Any:
    """`gym.make` for any form of the name that `find_env` takes."""
    return gym.make(find_env(name).env_id, **keywords)


def _resolved(source: Any) -> Any:
    return pkgutil.resolve_name(source) if isinstance(source, str) else source
