from pathlib import Path
from typing import Annotated

import typer

from balance_gym.cli.output import JsonFlag, progress, tell
from balance_gym.cli.ranking_table import print_ranking


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `leaderboard` wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: that folder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a results folder as report.html, report.md and report.tex."""
    from balance_gym.base.atomic import write_text
    from balance_gym.evaluation.board import boards
    from balance_gym.evaluation.report import page, tables
    from balance_gym.evaluation.results import Results

    results = Results(folder)
    ranking = results.ranking()
    shown = boards(ranking)
    with progress() as advance:
        texts = {
            "html": page.html(results, shown, advance),
            "md": tables.markdown(shown),
            "tex": tables.latex(shown),
        }
    for suffix, text in texts.items():
        path = (out or folder) / f"report.{suffix}"
        write_text(path, text)
        tell(f"Wrote {path}")
    if as_json:
        print_ranking(ranking, as_json)
