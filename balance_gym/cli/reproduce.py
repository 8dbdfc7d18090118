from dataclasses import asdict
from typing import Annotated

import typer

from balance_gym.cli.output import JsonFlag, print_json, print_table, tell


def command(
    source: Annotated[str | None, typer.Argument(help="Only this first author, such as mccurlie.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recompute the publications' figures. Exits with 1 if one that should match does not."""
    from rich.console import Console
    from rich.progress import track

    from balance_gym.published.catalogue import modules

    rows = []
    for module in track(modules(source), "Recomputing", console=Console(stderr=True), transient=True):
        rows += module.rows()
    if as_json:
        print_json([asdict(row) for row in rows])
    else:
        for name in dict.fromkeys(row.source for row in rows):
            own = [row for row in rows if row.source == name]
            notes = list(dict.fromkeys(row.note for row in own if row.note))
            shown = ("case", "metric", "published", "ours", "tolerance", "status")
            marks = [f"[{notes.index(row.note) + 1}]" if row.note else "" for row in own]
            print_table(
                [{k: getattr(r, k) for k in shown} | {"note": m} for r, m in zip(own, marks, strict=True)],
                name,
            )
            print(*(f"  [{number}] {note}\n" for number, note in enumerate(notes, 1)), sep="")
    unexpected = sum(not row.as_expected for row in rows)
    if unexpected:
        tell(f"{unexpected} of the {len(rows)} rows should match and do not.")
        raise typer.Exit(1)
