"""How a message names the argument that would settle a doubt: as in Python, or as a flag."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_as_flags = ContextVar("as_flags", default=False)


@contextmanager
def named_as_flags() -> Iterator[None]:
    """Inside this block, the readers' messages say `--time-unit s` for `time_unit="s"`."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def argument(name: str, *choices: object) -> str:
    """`name` set to each of `choices` in turn, joined by "or"."""
    if not _as_flags.get():
        return " or ".join(f'{name}="{choice}"' for choice in choices)
    shown = (choice if str(choice).replace("/", "").isalnum() else f'"{choice}"' for choice in choices)
    return " or ".join(f"--{name.replace('_', '-')} {choice}" for choice in shown)
