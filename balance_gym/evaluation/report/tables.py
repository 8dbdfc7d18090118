"""The ranking as Markdown and LaTeX. Whatever a name holds, it stays text."""

import re
from collections.abc import Sequence

from balance_gym.evaluation.board import Board
from balance_gym.evaluation.ranking import RULE

LEGEND = (
    "Means over the same episodes, with bootstrap 95 % intervals. = marks a tie, "
    "and the gap is the mean t2b over its mean proven bound, less one."
)

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "-": "{-}",
    "`": r"\textasciigrave{}",
    "µ": r"$\mu$",
}


def markdown(boards: Sequence[Board]) -> str:
    lines = ["# Balance Gym leaderboard", "", RULE, LEGEND]
    for board in boards:
        rules = ["---:", ":---", *["---:"] * len(board.columns)]
        rows = [[f"{_markdown(entry.text)} {entry.interval}".rstrip() for entry in row] for row in board.rows]
        lines += ["", f"## {_markdown(board.caption)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in (list(map(_markdown, board.headings)), rules, *rows)]
        lines += [line for remark in board.remarks for line in ("", f"Note: {_markdown(remark)}")]
    return "\n".join(lines) + "\n"


def latex(boards: Sequence[Board]) -> str:
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for board in boards:
        rows = [
            [
                _latex(entry.text) + (rf" {{\scriptsize {entry.interval}}}" if entry.interval else "")
                for entry in row
            ]
            for row in board.rows
        ]
        lines += [
            "",
            r"\begin{table}[ht]",
            rf"\caption{{{_latex(f'{board.caption}. {LEGEND}')}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{rl{'r' * len(board.columns)}}}",
            r"\toprule",
            " & ".join(map(_latex, board.headings)) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _markdown(text: str) -> str:
    """Entities for what HTML reads, since not every dialect knows a backslash before those."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$#!])", r"\\\1", text)


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(str.maketrans(_LATEX)).replace(r"η\_B", r"$\eta_B$")
