"""episodes.csv. A spreadsheet runs text that looks like a formula, so such text gets a leading apostrophe."""

from pathlib import Path

import pandas as pd

from balance_gym.base.atomic import write_text
from balance_gym.base.errors import InputError

DIGITS = 8
_TEXT = ("env", "policy", "error")
_KEY = ("env", "policy", "episode", "seed")
_SHARED = ("success", "t2b_s", "t2b_bound_s", "eta_b", "efficiency", "energy_loss_wh", "violations", "return")
_LAST = ("solver_failures", "policy_time_s", "error")
_NEEDS_APOSTROPHE = r"^(?=\s*[=+\-@']|[\t\r])"


def in_column_order(table: pd.DataFrame) -> pd.DataFrame:
    """The plants' own metrics go by name, so that the order does not depend on which episode ended first."""
    own = sorted(set(table.columns) - {*_KEY, *_SHARED, *_LAST})
    return table.reindex(columns=[*_KEY, *_SHARED, *own, *_LAST])


def write_episodes(path: Path, table: pd.DataFrame) -> None:
    escaped = {name: table[name].astype(str).replace(_NEEDS_APOSTROPHE, "'", regex=True) for name in _TEXT}
    text = table.assign(**escaped).to_csv(index=False, float_format=f"%.{DIGITS}g", lineterminator="\n")
    write_text(path, text)


def read_episodes(path: Path) -> pd.DataFrame:
    try:
        text = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        if missing := [name for name in (*_KEY, *_SHARED, *_LAST) if name not in text]:
            raise ValueError(f"it has no column {missing[0]}")
        return pd.DataFrame({name: _column(name, values) for name, values in text.items()})
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {str(error).strip()}. Restore it, or delete it and run again."
        ) from None


def _column(name: str, text: pd.Series) -> pd.Series:
    if name in _TEXT:
        return text.str.removeprefix("'")
    try:
        if name == "success":
            return text.str.lower().map({"true": 1, "false": 0}).astype(int).astype(bool)
        return text.astype(int) if name in _KEY else text.replace("", "nan").astype(float)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"its column {name} holds something else ({error})") from None
