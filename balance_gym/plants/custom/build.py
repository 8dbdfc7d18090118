"""From what a `Balancer` declares to a `Plant`."""

import math
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from balance_gym.base.errors import InputError
from balance_gym.core.layout import Feature
from balance_gym.core.pack.build import pack_plant
from balance_gym.core.pack.config import PackConfig
from balance_gym.core.plant import LEDGER, METRIC_FIELDS, Plant
from balance_gym.plants.custom import task
from balance_gym.plants.custom.balancer import Balancer

_ADDED_TO_EVERY_ROW = ("env", "policy", "episode", "seed", "t2b_bound_s", "solver_failures", "policy_time_s")


def build(balancer: Balancer, config: PackConfig) -> Plant:
    _require_sound(balancer)
    load, space = config.load_table(), balancer.action_space
    plant = pack_plant(
        config,
        kernels=task.__name__,
        action_space=space,
        actions_per_cell=int(space.shape == (config.n_cells,)),
        load=load,
        peak_current_a=load.peak_a + balancer.peak_current_a,
        typical_current_a=balancer.peak_current_a,
        typical_t2b_s=config.horizon_s / 2,
        params={},
        features=balancer.features,
        pack_fields=task.PACK_FIELDS,
        cell_fields=task.CELL_FIELDS,
        state=("balancing_a",),
        panels={"balancing_a": "Balancing current (A)", **balancer.panels},
        metrics=balancer.metrics,
    )
    features = [feature.name for feature in plant.features]
    _require_distinct(balancer, "features", features)
    _require_distinct(balancer, "features", [*(f.name for f in balancer.features), *state_names(plant)])
    _require_distinct(balancer, "metrics", [*dict(METRIC_FIELDS), *_ADDED_TO_EVERY_ROW, *plant.metrics])
    return plant


def state_names(plant: Plant) -> list[str]:
    """The keys of `true_state` that every pack has."""
    return ["time_s", "capacity_ah", *plant.state, *LEDGER]


def _require_sound(balancer: Balancer) -> None:
    def require(name: str, holds: Any, wanted: str) -> None:
        if not hasattr(balancer, name):
            raise InputError(f"{type(balancer).__name__} has no {name}: set it in __init__, to {wanted}.")
        if not holds(value := getattr(balancer, name)):
            raise InputError(f"{type(balancer).__name__}.{name} is {value!r:.200}: give {wanted}.")

    def names(given: Any, container: Any) -> bool:
        return isinstance(given, container) and all(isinstance(name, str) for name in given)

    require(
        "action_space",
        _is_allowed,
        "Box(-1, 1, (n,), np.float32), or a flat Discrete, MultiDiscrete or MultiBinary that starts at 0",
    )
    require("peak_current_a", lambda a: isinstance(a, Real) and 0 < float(a) < math.inf, "a current above 0")
    require(
        "features",
        lambda given: isinstance(given, list | tuple) and all(map(_is_bounded_feature, given)),
        "a list of Feature(name, low, high), with finite low < high and a scale above 0",
    )
    require("panels", lambda given: hasattr(given, "items") and names([*given], list), "{attribute: label}")
    require("metrics", lambda given: names(given, list | tuple), "a list of attributes' names")


def _is_allowed(space: Any) -> bool:
    if isinstance(space, spaces.Box):
        return len(space.shape) == 1 and space == spaces.Box(-1, 1, space.shape, np.float32)
    discrete = isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary)
    return discrete and len(space.shape) <= 1 and not np.any(getattr(space, "start", 0))


def _is_bounded_feature(feature: Any) -> bool:
    return (
        isinstance(feature, Feature) and -math.inf < feature.low < feature.high < math.inf > feature.scale > 0
    )


def _require_distinct(balancer: Balancer, kind: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{type(balancer).__name__}.{kind} has {name!r}, which is taken: rename it.")
