"""The modules of this package that have `rows()`. Each one's name starts with its first author."""

import importlib
import pkgutil
from types import ModuleType

from balance_gym import published
from balance_gym.base.errors import unknown

AUTHORS = ("mccurlie", "preindl", "altaf", "welsh", "huang")


def modules(author: str | None = None) -> list[ModuleType]:
    if author is not None and author.lower() not in AUTHORS:
        raise unknown("first author", author, AUTHORS)
    names = [found.name for found in pkgutil.iter_modules(published.__path__)]
    chosen = [
        name for one in ([author.lower()] if author else AUTHORS) for name in names if name.startswith(one)
    ]
    imported = (importlib.import_module(f"{published.__name__}.{name}") for name in chosen)
    return [module for module in imported if hasattr(module, "rows")]
