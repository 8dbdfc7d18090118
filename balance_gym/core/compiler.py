"""Compiling the driver for one plant, on first use, with a cache on disk."""

import hashlib
import importlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from balance_gym.base.kernel import JIT_OPTIONS
from balance_gym.core import driver

_OPTIONS: dict[str, dict[str, Any]] = {
    "reset": JIT_OPTIONS,
    "step": {**JIT_OPTIONS, "nogil": True},
    "step_threaded": {"parallel": True},
}


_ENVS_WORTH_OWN_KERNEL = 2048
"""So large a batch is compiled for its config, which sheds the branches that it never takes."""
_COPIES: dict[str, dict[str, Any]] = {}


def compiled(kernels: str, name: str, batch: driver.Batch, *arguments: Any) -> Callable[..., Any]:
    """The driver's function `name` for a plant, for arguments of exactly these types.

    This is Numba's entry point, which skips the dispatcher: finding the types of a `Batch`
    on every call would take far longer than the step.
    """
    tag, constants = _source_tag(kernels), {}
    if name == "step_threaded" and len(batch.packs) >= _ENVS_WORTH_OWN_KERNEL:
        constants = {"PARAMS": batch.params.copy(), "SIZES": driver.sizes(batch)}
        tag += "_" + hashlib.sha256(_values(batch.params) + str(constants["SIZES"]).encode()).hexdigest()[:16]
    if tag not in _COPIES:
        _COPIES[tag] = _dispatchers(tag, task=importlib.import_module(kernels), **constants)
    return _COPIES[tag][name].compile(tuple(numba.typeof(value) for value in (batch, *arguments)))


def _values(records: np.ndarray) -> bytes:
    """The fields' bytes, without the padding between them, which may hold anything."""
    names = records.dtype.names
    return b"".join(_values(records[name]) for name in names) if names else records.tobytes()


def _dispatchers(tag: str, **constants: Any) -> dict[str, Any]:
    """A copy of the driver with these globals, such as the plant's `task`. Numba cannot cache a closure."""
    namespace = {**vars(driver), **constants}
    for name, options in _OPTIONS.items():
        function = FunctionType(getattr(driver, name).__code__, namespace, name)
        function.__qualname__ = f"{name}_{tag}"
        try:
            namespace[name] = numba.njit(function, cache=True, **options)
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            namespace[name] = numba.njit(function, **options)
    return namespace


@cache
def _source_tag(kernels: str) -> str:
    """Numba checks only the driver's own file for changes, so the cache's name covers the rest."""
    package, plant_folder = (
        Path(__file__).parents[1],
        Path(str(importlib.import_module(kernels).__file__)).parent,
    )
    digest = hashlib.sha256()
    for folder in (package / "base", package / "cells", package / "core", plant_folder):
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if b"\n@kernel" in source or path.name == "kernel.py":
                digest.update(source)
    return f"{kernels.replace('.', '_')}_{digest.hexdigest()[:10]}"
