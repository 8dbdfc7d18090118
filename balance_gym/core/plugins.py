"""Plants and policies from other packages, through entry points."""

import importlib.util
import warnings
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from balance_gym.base.errors import InputError

_loaded: set[str] = set()


def load_plugins(group: str) -> None:
    """Import each entry point of the group once, ours first, and call it if it is a function."""
    if group in _loaded:
        return
    _loaded.add(group)
    for entry in sorted(entry_points(group=group), key=lambda entry: not _is_ours(entry)):
        if _is_ours(entry) and (hider := _hiding_path(entry)):
            _loaded.discard(group)
            raise InputError(
                f"Your module {hider} hides Balance Gym's own package {entry.module!r}: "
                "rename it, or run from another folder."
            )
        try:
            loaded = entry.load()
            if callable(loaded):
                loaded()
        except Exception as error:
            warnings.warn(
                f"The plug-in {entry.name!r} ({entry.value}) was skipped: {type(error).__name__}: {error}",
                stacklevel=2,
            )


def _is_ours(entry: EntryPoint) -> bool:
    return entry.dist is not None and entry.dist.name == "balance-gym"


def _hiding_path(entry: EntryPoint) -> str | None:
    """Where the entry point's module is found, if that is not beside this package."""
    spec = importlib.util.find_spec(entry.module)
    if spec is None or (
        spec.origin and Path(spec.origin).resolve().parents[1] == Path(__file__).resolve().parents[2]
    ):
        return None
    return spec.origin or next(iter(spec.submodule_search_locations or ()), None)
