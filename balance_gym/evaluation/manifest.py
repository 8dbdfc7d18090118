"""manifest.json: what a results folder holds, and which new results may join it."""

import json
import platform
import reprlib
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from balance_gym.base.errors import InputError
from balance_gym.core.registry import find_env
from balance_gym.evaluation.episodes import PROTOCOL_VERSION, evaluation_seeds

FORMAT_VERSION = 1
_PACKAGES = ("balance-gym", "gymnasium", "numpy", "scipy", "numba", "daqp", "cvxpy", "stable-baselines3")


class EnvRecord(BaseModel):
    config: dict[str, Any]
    ranked_by: str
    policies: dict[str, str] = {}
    """Each policy's name, with a digest of its file if it came from one."""


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    protocol_version: int = PROTOCOL_VERSION
    seed: int
    first_episode_seed: int
    """Episode k is reset with this seed + k."""
    episodes: int
    software: list[dict[str, str]] = []
    """The versions of every installation that added results."""
    envs: dict[str, EnvRecord] = {}

    @classmethod
    def new(cls, seed: int, episodes: int) -> "Manifest":
        return cls(seed=seed, first_episode_seed=evaluation_seeds(episodes, seed)[0], episodes=episodes)

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            found = stored["format_version"]
            if found <= FORMAT_VERSION:
                return cls.model_validate(stored)
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = str(error.errors()[0]["loc"]) if isinstance(error, ValidationError) else repr(error)
            raise InputError(
                f"{path} is not a results manifest ({cause}): restore it, or choose another folder."
            ) from None
        raise InputError(f"{path} has format {found}, and this release reads {FORMAT_VERSION}: upgrade it.")

    def admit_run(self, seed: int, episodes: int) -> None:
        if self.protocol_version != PROTOCOL_VERSION:
            raise InputError(f"its protocol is {self.protocol_version}, and this one is {PROTOCOL_VERSION}")
        if seed != self.seed:
            raise InputError(f"its seed is {self.seed}, not {seed}")
        self.episodes = max(self.episodes, episodes)
        if (software := _software()) not in self.software:
            self.software.append(software)

    def admit_env(self, env_id: str, config: dict[str, Any], ranked_by: str) -> EnvRecord:
        for held in self.envs:
            if held != env_id and held.rpartition("-v")[0] == env_id.rpartition("-v")[0]:
                raise InputError(f"it holds {held}, not {env_id}")
        record = self.envs.setdefault(env_id, EnvRecord(config=config, ranked_by=ranked_by))
        # A key that a later release adds had its default in the stored run.
        stored = _flat(find_env(env_id).config().model_dump(mode="json")) | _flat(record.config)
        for key, value in _flat(config).items():
            if stored.get(key) != value:
                was, now = reprlib.repr(stored.get(key)), reprlib.repr(value)
                raise InputError(f"its {env_id} has {key} = {was}, not {now}")
        return record


def _flat(config: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        inner = _flat(value) if isinstance(value, dict) else {}
        flat |= {f"{key}.{name}": item for name, item in inner.items()} or {key: value}
    return flat


def _software() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
