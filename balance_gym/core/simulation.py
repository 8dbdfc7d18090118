"""The state of a batch of environments, and the calls into its kernels. `Env` is a batch of one."""

import math
import reprlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numba
import numpy as np
from gymnasium import spaces

from balance_gym.base.errors import InputError, unknown
from balance_gym.base.kernel import Record, record
from balance_gym.core import driver
from balance_gym.core.compiler import compiled
from balance_gym.core.plant import EPISODE_FIELDS, LEDGER, METRIC_FIELDS, Plant, Sim

_CELLS_WORTH_THREADS = 2048
_NO_ROWS = np.empty((0, 0), np.float32)
_WHOLE_RESET = driver.DRAW | driver.BEGIN | driver.OBSERVE


class Simulation:
    def __init__(self, plant: Plant, count: int) -> None:
        self.plant, self.count, self.layout = plant, count, plant.layout
        self.action_shape = plant.action_space.shape or ()
        n_seen = plant.n_cells * plant.sensed
        shapes = {
            "packs": ((), np.dtype(EPISODE_FIELDS + plant.pack_fields, align=True)),
            "cells": ((plant.n_cells,), np.dtype(plant.cell_fields, align=True)),
            "seen": ((n_seen,), np.dtype(plant.seen_fields, align=True)),
            "metrics": ((), np.dtype(METRIC_FIELDS + [(m, float) for m in plant.metrics], align=True)),
            "actions": ((math.prod(self.action_shape),), np.dtype(float)),
            "rewards": ((), np.dtype(float)),
            "costs": ((), np.dtype(float)),
            "outcomes": ((), np.dtype(np.int8)),
        }
        bytes_each = sum(math.prod(shape) * dtype.itemsize for shape, dtype in shapes.values())
        _require_memory(count, bytes_each + 32 * self.layout.size)
        arrays = {name: np.zeros((count, *shape), dtype) for name, (shape, dtype) in shapes.items()}
        params = np.array([self._params()])
        self.batch = driver.Batch(params, plant.nominal, plant.load, plant.table, **arrays)
        self.batch.packs["ended"] = True
        for name in self.batch.metrics.dtype.names:
            if self.batch.metrics[name].dtype == float:
                self.batch.metrics[name] = np.nan
        self.everyone = np.arange(count)
        self.started = False
        self._worth_threads = count > 1 and count * plant.n_cells >= _CELLS_WORTH_THREADS

    def _params(self) -> Record:
        plant, space = self.plant, self.plant.action_space
        slots = {}
        for name, feature in self.layout.features.items():
            place = self.layout.places.get(name, -1)
            start = place.start if isinstance(place, slice) else place
            slots[name] = record(start=start, centre=float(feature.centre), gain=1.0 / feature.scale)
        discrete = not isinstance(space, spaces.Box)
        return record(
            dt_s=float(plant.dt_s),
            horizon_steps=plant.horizon_steps,
            end_at_goal=plant.end_at_goal,
            discrete=discrete,
            action_low=0.0 if discrete else -1.0,
            action_high=float(_highest_action(space)),
            reward=record(
                per_step=plant.dt_s / plant.reward.time_s,
                per_joule=1.0 / plant.reward.loss_j,
                per_distance=1.0 / plant.reward.distance,
            ),
            slot=record(**slots),
            **plant.params,
        )

    def new_observations(self) -> np.ndarray:
        return np.empty((self.count, self.layout.size), np.float32)

    @cached_property
    def _reset(self) -> Callable[..., None]:
        return compiled(self.plant.kernels, "reset", self.batch, self.new_observations(), self.everyone, 0)

    @cached_property
    def step_range(self) -> Callable[[driver.Batch, np.ndarray, int, int], tuple[float, float, int]]:
        """`driver.step` for this plant. It reads `batch.actions`."""
        return compiled(self.plant.kernels, "step", self.batch, self.new_observations(), 0, 0)

    @cached_property
    def _step_threaded(self) -> Callable[..., None]:
        return compiled(
            self.plant.kernels, "step_threaded", self.batch, self.new_observations(), _NO_ROWS, _untaken(1)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_reset", "step_range", "_step_threaded")}

    def step_all(self, actions: np.ndarray, observations: np.ndarray) -> None:
        """Step every environment whose episode runs."""
        actions, threads = actions.reshape(self.batch.actions.shape), numba.config.NUMBA_NUM_THREADS
        threaded = threads > 1 and self._worth_threads
        if not (threaded and actions.dtype == np.float32 and actions.flags.c_contiguous):
            self.batch.actions[...], actions = actions, _NO_ROWS
        if threaded:
            self._step_threaded(self.batch, observations, actions, _untaken(threads))
        else:
            self.step_range(self.batch, observations, 0, self.count)

    def reset(
        self,
        observations: np.ndarray,
        indices: np.ndarray,
        seeds: list[int] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Start new episodes. Without seeds, each is the next of its environment's sequence."""
        given = {name: self._option(name, value, indices) for name, value in checked_options(options).items()}
        batch = self.batch
        if seeds is not None:
            batch.packs["key"][indices] = [seed % 2**64 for seed in seeds]
        self.started = True
        if not given:
            self._reset(batch, observations, indices, _WHOLE_RESET)
            return
        self._reset(batch, observations, indices, driver.DRAW)
        for name, values in given.items():
            self.field(name)[indices] = values
        self._reset(batch, observations, indices, driver.BEGIN | driver.OBSERVE)

    def observe(self, observations: np.ndarray) -> None:
        self._reset(self.batch, observations, self.everyone, driver.OBSERVE)

    def _option(self, name: str, value: Any, indices: np.ndarray) -> np.ndarray:
        if name not in self.plant.options:
            raise unknown("reset option", name, self.plant.options)
        low, high = self.plant.options[name]
        shape = self.field(name).shape
        wanted = f"give {f'{shape[1]} numbers' if shape[1:] else 'a number'} in [{low:g}, {high:g}]"
        if (values := _numbers(value)) is None:
            raise InputError(f"The option {name} is {reprlib.repr(value)}: {wanted}.")
        if values.shape not in (shape, shape[1:]):
            raise InputError(f"The option {name} = {reprlib.repr(value)} has shape {values.shape}: {wanted}.")
        outside = values[~((values >= low) & (values <= high))]
        if outside.size:
            raise InputError(f"The option {name} holds {outside[0]:g}: {wanted}.")
        return np.broadcast_to(values, shape)[indices]

    def checked_actions(self, actions: Any, shape: tuple[int, ...]) -> np.ndarray:
        """The actions as an array, if they are finite and of this shape."""
        values = _numbers(actions)
        if values is None:
            fault = f"is {reprlib.repr(actions)}"
        elif values.shape != shape:
            fault = f"has shape {values.shape}"
        elif _all_finite(values):
            return values
        else:
            at = np.argwhere(~np.isfinite(values))[0]
            fault = f"holds {values[tuple(at)]} at index {at.tolist()}"
        raise InputError(
            f"The action {fault}: give finite numbers of shape {shape}, for {self.plant.action_space}."
        )

    def field(self, name: str) -> np.ndarray:
        """A field of the cells, or else of the packs, for all environments. Not a copy."""
        return (self.batch.cells if name in self.batch.cells.dtype.names else self.batch.packs)[name]

    def true_state(self) -> dict[str, np.ndarray]:
        state = {"time_s": self.batch.packs["step"] * self.plant.dt_s}
        for name in (*self.plant.state, *LEDGER):
            if name.endswith("_as"):
                state[name.removesuffix("_as") + "_ah"] = self.field(name) / 3600
            else:
                state[name] = self.field(name).copy()
        return state

    def view(self, index: int) -> Sim:
        """One environment for Python code, with the named fields that a kernel has."""
        batch = driver.Batch(*(a.view(np.recarray) if a.dtype.names else a for a in self.batch))
        return driver.view.py_func(batch, batch.params, self.new_observations(), index)


def _untaken(threads: int) -> np.ndarray:
    return np.zeros(threads * driver.PARTS_PER_THREAD, np.int64)


def _highest_action(space: spaces.Space) -> int:
    if isinstance(space, spaces.Discrete):
        return int(space.n) - 1
    return int(space.nvec.max()) - 1 if isinstance(space, spaces.MultiDiscrete) else 1


def checked_options(options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f'options = {reprlib.repr(options)}: give a dict, such as {{"soc": [...]}}.')
    return dict(options or {})


def _numbers(value: Any) -> np.ndarray | None:
    try:
        values = np.asarray(value)
    except ValueError:
        return None
    return values if values.dtype.kind in "biuf" else None


def _all_finite(values: np.ndarray) -> bool:
    """A finite sum of squares proves it, in a fraction of the time."""
    return (
        values.dtype.kind != "f" or math.isfinite(np.vdot(values, values)) or bool(np.isfinite(values).all())
    )


def _require_memory(count: int, bytes_each: int) -> None:
    if count * bytes_each < 2**26:
        return
    import psutil

    free = psutil.virtual_memory().available
    if count * bytes_each > free:
        raise InputError(
            f"num_envs = {count:,} needs {count * bytes_each / 1e9:,.1f} GB, and {free / 1e9:.1f} GB "
            f"is free: ask for at most {free // bytes_each:,}."
        )
