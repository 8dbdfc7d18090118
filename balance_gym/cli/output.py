"""How commands print: tables for people, JSON for programs, progress on standard error."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]
PlotFile = Annotated[Path | None, typer.Option(help="Write the plot to this .png, .svg or .pdf file.")]


def print_json(result: Any) -> None:
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


def print_table(rows: Sequence[Mapping[str, Any]], title: str = "") -> None:
    """The first row's keys head the columns. Text is shown as it is, never read as markup."""
    table = Table(title=Text(title) if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    for heading, value in rows[0].items():
        table.add_column(
            Text(heading), justify="left" if isinstance(value, str) else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(shown(value)) for value in row.values()))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def print_rows(rows: Sequence[Mapping[str, Any]], as_json: bool, title: str = "") -> None:
    if as_json:
        print_json(rows)
    else:
        print_table(rows, title)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yields `advance(stage, done, total)`. A terminal gets a bar, and a log a line every 10 s."""
    from rich.progress import MofNCompleteColumn, Progress

    console, told_s = Console(stderr=True), time.monotonic()
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def advance(stage: str, done: int, total: int) -> None:
            nonlocal told_s
            bar.update(task, description=stage, completed=done, total=total)
            if bar.disable and time.monotonic() > told_s + 10:
                told_s = time.monotonic()
                tell(f"{stage}: {done} of {total}")

        yield advance


def tell(message: str) -> None:
    """A remark that must not mix with the result on standard output."""
    print(message, file=sys.stderr)


def shown(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "" if value is None else str(value)


def _plain(value: Any) -> Any:
    """Python's own types, with None for a number that JSON cannot hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
