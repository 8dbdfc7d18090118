"""The error for bad input, and the hints that go into its messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """The user's input is wrong. The message names the value, the cause and the mend."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_lower_case = {choice.lower(): choice for choice in known}
    if not by_lower_case:
        return InputError(f"Unknown {kind} {name!r}: there are none to choose from.")
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.3)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(by_lower_case.values())}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that only an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs {error.name}, which is not installed. "
            f'In the Balance Gym folder, run: pip install ".[{extra}]"'
        ) from error
