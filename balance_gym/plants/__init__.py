"""A folder per plant: `__init__.py` has its IDs, beside config.py, physics.py, task.py and bound.py."""

import importlib

_PLANTS = ("c2s", "apm", "modular", "series_parallel", "bpm", "simo")


def register() -> None:
    for name in _PLANTS:
        try:
            importlib.import_module(f"{__name__}.{name}").register()
        except (ModuleNotFoundError, AttributeError):
            continue
