"""From whatever a user calls a policy to a `Policy`."""

from typing import Any

from balance_gym.base.errors import InputError
from balance_gym.core.policies import Policy, make_policy


def resolve_policy(policy: Any, env: Any) -> Policy:
    if isinstance(policy, str):
        return make_policy(policy, env)
    if isinstance(policy, Policy):
        return policy
    if hasattr(policy, "predict"):
        return Policy(lambda: lambda observation: policy.predict(observation, deterministic=True)[0])
    if callable(policy):
        return Policy(lambda: policy)
    raise InputError(f"{policy!r:.60} is not a policy: give a name, a callable, or a model with predict().")


def policy_label(policy: Any) -> str:
    if isinstance(policy, Policy):
        policy = policy.controller
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
