"""The report as one HTML page that needs no other file and no network."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from balance_gym.core.registry import short_name
from balance_gym.evaluation.board import Board
from balance_gym.evaluation.ranking import RULE, TRUE_STATE
from balance_gym.evaluation.report import plots
from balance_gym.evaluation.report.tables import LEGEND
from balance_gym.evaluation.results import Results


def html(results: Results, boards: Sequence[Board], advance: Callable[[str, int, int], None]) -> str:
    sections: list[dict[str, Any]] = []
    for board in boards:
        advance("Plots", len(sections), len(boards))
        stored = results.traces.get(board.env_id, {})
        traces = {row["policy"]: stored[row["policy"]] for row in board.policies if row["policy"] in stored}
        sections.append(
            {
                "name": short_name(board.env_id),
                "board": board,
                "has_true_state": any(row["policy"].endswith(TRUE_STATE) for row in board.policies),
                "front": _inline(plots.front(board)),
                "trajectories": _inline(plots.trajectories(traces)) if traces else None,
            }
        )
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("page.html").render(
        sections=sections,
        manifest=results.manifest,
        rule=RULE,
        legend=LEGEND,
        least_success=plots.LEAST_SUCCESS,
    )


def _inline(figure: Figure) -> Markup:
    """SVG, in which Matplotlib has escaped the text. The browser draws that, with the glyphs that we lack."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup(file.getvalue()[file.getvalue().index("<svg") :])
