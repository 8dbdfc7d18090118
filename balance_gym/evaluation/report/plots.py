"""The report's pictures of one environment."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from balance_gym.base.figures import new_figure
from balance_gym.base.units import time_unit
from balance_gym.evaluation.board import Board

LEAST_SUCCESS = 0.5
"""A policy that mostly fails sits at the horizon, and would squeeze the others into a corner."""

_MARKERS = "osD^vP<>X*"
_LONGEST_LABEL = 36


def front(board: Board) -> Figure:
    """The ranking metric against η_B, or against efficiency where the plant has no η_B."""
    score = board.score
    kept = next(
        (column for column in board.columns if column.metric in ("eta_b", "efficiency")), board.columns[0]
    )
    rows = pd.DataFrame(board.policies).dropna(subset=[score.metric, kept.metric])
    if (rows["success"] >= LEAST_SUCCESS).any():
        rows = rows[rows["success"] >= LEAST_SUCCESS]
    figure = new_figure(8, 3.6)
    axis = figure.subplots()
    handles = []
    for number, row in enumerate(rows.to_dict("records")):
        x, y = (column.scale * row[column.metric] for column in (score, kept))
        reach = [
            np.abs([[column.scale * row[column.metric + end] - mean] for end in ("_low", "_high")])
            for column, mean in ((kept, y), (score, x))
        ]
        if score.metric == "t2b_s" and math.isfinite(row["gap"]):
            # Most of t2b's scatter is the episodes' own, which the bound shares.
            reach[1] = (
                np.abs([[row[f"gap{end}"] - row["gap"]] for end in ("_low", "_high")]) * x / (1 + row["gap"])
            )
        colour = colormaps["tab10"](number % 10)
        face = "white" if pd.isna(row["rank"]) else colour
        axis.errorbar(x, y, reach[0], reach[1], color=colour, linewidth=0.8, alpha=0.6)
        handles += axis.plot(x, y, _MARKERS[number % 10], color=colour, markerfacecolor=face, zorder=3)
    labels = [_short(name) for name in rows["policy"]]
    ranked = rows[rows["rank"].notna()].sort_values([score.metric, kept.metric], ascending=[True, False])
    best = ranked[ranked[kept.metric] >= ranked[kept.metric].cummax()]
    if len(best) > 1:
        steps = best[score.metric] * score.scale, best[kept.metric] * kept.scale
        handles += axis.step(*steps, where="post", color="grey", linewidth=1)
        labels.append("front")
    if score.metric == "t2b_s" and math.isfinite(bound_s := rows["t2b_bound_s"].min()):
        handles.append(axis.axvline(bound_s * score.scale, color="black", linestyle=":"))
        labels.append("proven bound")
    axis.set(xlabel=score.heading, ylabel=kept.heading)
    axis.grid(alpha=0.3)
    for text in figure.legend(handles, labels, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def trajectories(traces: Mapping[str, Mapping[str, Any]]) -> Figure:
    """A small panel per policy, all on the same axes."""
    across = min(len(traces), 4)
    down = math.ceil(len(traces) / across)
    figure = new_figure(max(2.6 * across, 4), 0.5 + 1.9 * down)
    axes = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    unit, unit_s = time_unit(max(trace["time_s"][-1] for trace in traces.values()))
    for axis, (name, trace) in zip(axes, traces.items(), strict=False):
        axis.plot(np.divide(trace["time_s"], unit_s), np.array(trace["values"], float), linewidth=1)
        axis.set_title(_short(name), fontsize="medium", parse_math=False)
        axis.grid(alpha=0.3)
    for axis in axes[len(traces) :]:
        axis.remove()
    for axis in axes[max(len(traces) - across, 0) : len(traces)]:
        axis.tick_params(labelbottom=True)
    figure.supxlabel(f"Time ({unit})", fontsize="medium")
    figure.supylabel(next(iter(traces.values()))["label"], fontsize="medium", parse_math=False)
    return figure


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :]
