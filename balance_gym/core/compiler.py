"""Compiling the driver for one plant, on first use, with a cache on disk."""

import hashlib
import importlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from balance_gym.base.kernel import JIT_OPTIONS
from balance_gym.core import driver

_OPTIONS: dict[str, dict[str, Any]] = {
    "reset": JIT_OPTIONS,
    "step": {**JIT_OPTIONS, "nogil": True},
    "step_threaded": {"parallel": True},
}


def compiled(kernels: str, name: str, *arguments: Any) -> Callable[..., Any]:
    """The driver's function `name` for a plant, for arguments of exactly these types.

    This is Numba's entry point, which skips the dispatcher: finding the types of a `Batch`
    on every call would take far longer than the step.
    """
    return _dispatchers(kernels)[name].compile(tuple(numba.typeof(value) for value in arguments))


@cache
def _dispatchers(kernels: str) -> dict[str, Any]:
    """A copy of the driver whose `task` is the plant's module. Numba cannot cache a closure over kernels."""
    task = importlib.import_module(kernels)
    namespace = {**vars(driver), "task": task}
    tag = f"{kernels.replace('.', '_')}_{_source_digest(Path(str(task.__file__)).parent)}"
    for name, options in _OPTIONS.items():
        function = FunctionType(getattr(driver, name).__code__, namespace, name)
        function.__qualname__ = f"{name}_{tag}"
        try:
            namespace[name] = numba.njit(function, cache=True, **options)
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            namespace[name] = numba.njit(function, **options)
    return namespace


def _source_digest(plant_folder: Path) -> str:
    """Numba checks only the driver's own file for changes, so the cache's name covers the rest."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in (package / "base", package / "cells", package / "core", plant_folder):
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if b"\n@kernel" in source or path.name == "kernel.py":
                digest.update(source)
    return digest.hexdigest()[:10]
