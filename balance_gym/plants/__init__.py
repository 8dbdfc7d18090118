"""A folder per plant: `__init__.py` has its IDs, beside config.py, physics.py, task.py and bound.py."""

from balance_gym.plants import apm, bpm, c2s, modular, series_parallel, simo


def register() -> None:
    for plant in (c2s, apm, modular, series_parallel, bpm, simo):
        plant.register()
