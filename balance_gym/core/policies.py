"""Policies by name: what a factory is given, the registry, and the wrapper that users get."""

import ast
import copy
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from balance_gym.base.errors import InputError, unknown
from balance_gym.core.layout import Layout
from balance_gym.core.plugins import load_plugins
from balance_gym.core.registry import find_env, short_name

POLICY_GROUP = "balance_gym.policies"


@dataclass(frozen=True)
class Problem:
    """All that a policy may know beforehand. It holds no reference to the environment."""

    env_id: str
    config: Any
    observation_space: Space
    action_space: Space
    layout: Layout

    @classmethod
    def of(cls, env: Any) -> "Problem":
        """From a single or a batched environment."""
        base = getattr(env, "unwrapped", None)
        if base is None or not hasattr(base, "simulation"):
            raise InputError(f'{env!r:.60} is not one of our environments: pass gym.make("BalanceGym/...").')
        action_space = copy.deepcopy(base.simulation.plant.action_space)
        return cls(base.env_id, base.config, base.layout.space(), action_space, base.layout)

    def read(self, observation: np.ndarray, name: str) -> np.ndarray:
        """A feature of the observation, in its own units."""
        return self.layout.read(observation, name)


class Policy:
    """A controller with one interface: `policy(obs)`, `reset()`, and Stable-Baselines3's `predict`.

    The controller is any callable from an observation to an action. It may have `reset()`, a count
    of `solver_failures`, and `vectorised = True` if it keeps no state and takes a batch.
    """

    def __init__(self, build: Callable[[], Any], problem: Problem | None = None) -> None:
        self._build, self.problem = build, problem
        self.controller = build()
        self._per_env: list[Policy] = []

    def __call__(self, observation: np.ndarray) -> Any:
        if getattr(observation, "ndim", 1) == 2 and not getattr(self.controller, "vectorised", False):
            return self.predict(observation)[0]
        return self.controller(observation)

    def reset(self) -> None:
        if hasattr(self.controller, "reset"):
            self.controller.reset()
        for policy in self._per_env:
            policy.reset()

    @property
    def solver_failures(self) -> int:
        """Since the policy was made."""
        return getattr(self.controller, "solver_failures", 0) + sum(p.solver_failures for p in self._per_env)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """For one observation or a batch. Each row has its own controller, reset by `episode_start`."""
        observation = np.asarray(observation)
        if observation.ndim == 1 or getattr(self.controller, "vectorised", False):
            if episode_start is not None and np.any(episode_start):
                self.reset()
            return np.asarray(self(observation)), state
        while len(self._per_env) < len(observation):
            self._per_env.append(Policy(self._build))
        for row in np.flatnonzero(False if episode_start is None else episode_start):
            self._per_env[row].reset()
        return np.array([policy(row) for policy, row in zip(self._per_env, observation, strict=False)]), state


Factory = Callable[..., Callable[[np.ndarray], Any]]
_FACTORIES: dict[str, dict[str | None, Factory]] = {}


def register_policy(name: str, factory: Factory, envs: str | Iterable[str] | None = None) -> None:
    """Make `factory(problem, **options)`, which returns a controller, known as `name`.

    `envs` names the environments that it is for, such as "C2S"; by default it is for all.
    """
    if not isinstance(name, str) or not name or "@" in name or not callable(factory):
        raise InputError(f"Cannot register {name!r} = {factory!r}: give a name without '@' and a callable.")
    load_plugins(POLICY_GROUP)
    names = [envs] if isinstance(envs, str) else envs
    targets: list[str | None] = [None] if names is None else [find_env(one).env_id for one in names]
    for target in targets:
        # A notebook may define its policy again, but nobody may replace another's, least of all a baseline.
        taken = _FACTORIES.get(name, {})
        for other in (f for env_id, f in taken.items() if target is None or env_id in (None, target)):
            if getattr(other, "__module__", None) != getattr(factory, "__module__", None):
                raise InputError(f"The policy {name!r} is registered already: choose another name.")
    _FACTORIES.setdefault(name, {}).update(dict.fromkeys(targets, factory))


def policy_factories(env_id: str) -> dict[str, Factory]:
    """The registered policies for an ID: its own, then those for all."""
    load_plugins(POLICY_GROUP)
    own = {name: by_env[env_id] for name, by_env in _FACTORIES.items() if env_id in by_env}
    return own | {
        name: by_env[None] for name, by_env in _FACTORIES.items() if None in by_env and name not in own
    }


def classical_policies(env_id: str) -> list[str]:
    """The classical baselines for an ID, the strongest last. They are those with a `grid` to tune."""
    factories = policy_factories(env_id)
    return [name for name, factory in factories.items() if hasattr(inspect.unwrap(factory), "grid")]


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """The registered policy for `env`. Options may also follow the name: "mpc@solver=cvxpy"."""
    problem = Problem.of(env)
    if not isinstance(name, str):
        raise unknown(f"{short_name(problem.env_id)} policy", name, policy_factories(problem.env_id))
    name, written = split_options(name)
    options = written | options
    factories = policy_factories(problem.env_id)
    if name not in factories:
        raise unknown(f"{short_name(problem.env_id)} policy", name, factories)
    _check_options(name, factories[name], options)
    return Policy(lambda: factories[name](problem, **options), problem)


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    name, _, listed = text.partition("@")
    return name, dict(parse_assignment(pair) for pair in listed.split(",") if listed)


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is a Python or TOML literal, or else text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"{text!r} is not of the form KEY=VALUE.")
    try:
        return key, ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(value, value))
    except (ValueError, SyntaxError):
        return key, value


def _check_options(name: str, factory: Factory, options: dict[str, Any]) -> None:
    parameters = list(inspect.signature(factory).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    defaults = {parameter.name: parameter.default for parameter in parameters}
    whole = {parameter.name for parameter in parameters if parameter.annotation is int}
    for key, value in options.items():
        if key not in defaults:
            raise unknown(f"option of {name}:", key, defaults)
        if isinstance(defaults[key], float) and not (isinstance(value, int | float) and value == value):
            raise InputError(f"The option {key} = {value!r} of {name} must be a number.")
        if key in whole and not isinstance(value, int | np.integer):
            raise InputError(f"The option {key} = {value!r} of {name} must be a whole number.")


def zero_action(space: Space) -> np.ndarray:
    """No balancing."""
    return np.zeros(() if isinstance(space, spaces.Discrete) else space.shape or (), space.dtype)
