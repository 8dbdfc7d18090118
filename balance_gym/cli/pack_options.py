"""The options that configure a pack, for the commands that run one."""

from typing import Annotated, Any

import typer

from balance_gym.core.policies import parse_assignment

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Set a config key, such as n_cells=8 or faults.probability=1."
    ),
]


def pack_keywords(settings: list[str] | None) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for key, value in map(parse_assignment, settings or ()):
        table, dot, inner = key.partition(".")
        keywords[table] = {**keywords.get(table, {}), inner: value} if dot else value
    return keywords
