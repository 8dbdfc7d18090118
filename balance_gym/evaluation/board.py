"""One environment's ranking as a table to read: its columns, their units and their digits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from balance_gym.base.units import time_unit


class Column(NamedTuple):
    metric: str
    heading: str
    scale: float = 1.0
    digits: int = 1


class Entry(NamedTuple):
    """A table's cell. `order` sorts it, and is None for text or an empty cell."""

    text: str
    order: float | None = None
    interval: str = ""
    margin: str = ""
    """The longer side of the interval, for where there is little room."""


@dataclass(frozen=True)
class Board:
    env_id: str
    policies: list[Mapping[str, Any]]
    """The rows of `rank`."""

    @property
    def ranked_by(self) -> str:
        return self.policies[0]["ranked_by"]

    @property
    def score(self) -> Column:
        """The ranking metric."""
        if self.ranked_by == "t2b_s":
            unit, unit_s = time_unit(self._least("t2b_s"))
            return Column("t2b_s", f"t2b ({unit})", 1 / unit_s, 2 if unit == "h" else 1)
        if self.ranked_by == "regulation_error":
            return Column(self.ranked_by, "Regulation error (%)", 100, 4)
        return Column(self.ranked_by, self.ranked_by, 1, 4)

    @property
    def columns(self) -> list[Column]:
        """Those that mean something for this plant."""
        every = [
            Column("success", "Success (%)", 100),
            self.score,
            Column("gap", "Gap (%)", 100),
            Column("eta_b", "η_B", 1, 3),
            Column("efficiency", "Efficiency", 1, 3),
            Column("violations", "Violations", 1, 2),
            Column("policy_time_s", "Decision (µs)", 1e6),
        ]
        return [column for column in every if math.isfinite(self._least(column.metric))]

    @property
    def headings(self) -> list[str]:
        return ["Rank", "Policy", *(column.heading for column in self.columns)]

    @property
    def caption(self) -> str:
        count, bound_s = self.policies[0]["episodes"], self._least("t2b_bound_s")
        bound = ""
        if self.ranked_by == "t2b_s" and math.isfinite(bound_s):
            bound = f", mean bound on {self.score.heading} {_number(bound_s, self.score)}"
        return f"{self.env_id}: {count} episode{'s' * (count != 1)}{bound}"

    @property
    def rows(self) -> list[list[Entry]]:
        columns = self.columns
        return [
            [_rank(row), Entry(row["policy"]), *(_entry(row, column) for column in columns)]
            for row in self.policies
        ]

    @property
    def remarks(self) -> Iterator[str]:
        for row in self.policies:
            if row["errors"]:
                yield "{policy} failed {errors} of its episodes, first with: {first_error}".format(**row)
            if row["solver_failures"]:
                yield "{policy} took its safe action after {solver_failures} failed solves.".format(**row)

    def _least(self, metric: str) -> float:
        return pd.Series([row[metric] for row in self.policies], dtype=float).min()


def boards(ranking: pd.DataFrame) -> list[Board]:
    return [Board(env_id, own.to_dict("records")) for env_id, own in ranking.groupby("env", sort=False)]


def _rank(row: Mapping[str, Any]) -> Entry:
    return Entry("") if pd.isna(row["rank"]) else Entry(f"{row['rank']}{'=' * row['tied']}", row["rank"])


def _entry(row: Mapping[str, Any], column: Column) -> Entry:
    mean, low, high = (row[column.metric + end] for end in ("", "_low", "_high"))
    if not math.isfinite(mean):
        return Entry("")
    if not math.isfinite(low) or _number(low, column) == _number(high, column):
        return Entry(_number(mean, column), mean)
    interval = f"[{_number(low, column)}, {_number(high, column)}]"
    return Entry(_number(mean, column), mean, interval, f"±{_number(max(high - mean, mean - low), column)}")


def _number(value: float, column: Column) -> str:
    return f"{value * column.scale:z.{column.digits}f}"
