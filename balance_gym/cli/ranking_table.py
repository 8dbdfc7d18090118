"""A ranking on the terminal."""

from typing import TYPE_CHECKING

from balance_gym.cli.output import print_json, print_table

if TYPE_CHECKING:
    import pandas as pd


def print_ranking(ranking: "pd.DataFrame", as_json: bool) -> None:
    from balance_gym.evaluation.board import boards

    if as_json:
        print_json(ranking.to_dict("records"))
        return
    for board in boards(ranking):
        texts = ([f"{entry.text} {entry.margin}".rstrip() for entry in row] for row in board.rows)
        print_table([dict(zip(board.headings, row, strict=True)) for row in texts], board.caption)
        for remark in board.remarks:
            print(f"  {remark}\n")
    print("± covers the bootstrap's 95 % interval, = marks a tie, and the gap is t2b's to its proven bound.")
