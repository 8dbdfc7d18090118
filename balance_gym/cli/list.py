from balance_gym.cli.output import JsonFlag, print_rows
from balance_gym.core.policies import policy_factories
from balance_gym.core.registry import env_ids, find_env


def command(as_json: JsonFlag = False) -> None:
    """List the environments and their policies."""
    joined = list if as_json else ", ".join
    rows = [
        {"env": env_id, "plant": find_env(env_id).summary, "policies": joined(policy_factories(env_id))}
        for env_id in env_ids()
    ]
    print_rows(rows, as_json)
