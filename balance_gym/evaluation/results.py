"""A results folder. Each finished episode goes into a journal at once, so a killed run loses none."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from balance_gym.base.atomic import write_text
from balance_gym.base.errors import InputError
from balance_gym.evaluation.episode_file import DIGITS, in_column_order, read_episodes, write_episodes
from balance_gym.evaluation.manifest import Manifest
from balance_gym.evaluation.ranking import rank

MANIFEST, EPISODES, TRACES, JOURNAL = "manifest.json", "episodes.csv", "traces.json", "journal.jsonl"


class Results:
    """The folder's content, the journal of an unfinished run included."""

    def __init__(self, folder: Path, manifest: Manifest | None = None) -> None:
        """`manifest` starts a new folder."""
        self.folder = folder
        if manifest is None and not (folder / MANIFEST).is_file():
            raise InputError(f"{folder} has no {MANIFEST}: give a folder that `leaderboard --out` wrote.")
        self.manifest = manifest or Manifest.read(folder / MANIFEST)
        self.traces: dict[str, dict[str, Any]] = self._read_traces()
        """By ID and policy: the first episode, as `Trajectory.trace` gives it."""
        self._rows: dict[tuple[str, str, int], dict[str, Any]] = {}
        if (folder / EPISODES).exists():
            self._remember(read_episodes(folder / EPISODES).to_dict("records"))
        self._remember(self._read_journal())

    def has(self, env_id: str, policy: str, episode: int) -> bool:
        return (env_id, policy, episode) in self._rows

    def add(self, rows: list[dict[str, Any]]) -> None:
        rows = [{name: _as_stored(value) for name, value in row.items()} for row in rows]
        # The line break comes first, to end a line that a killed run left torn.
        with (self.folder / JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write("".join("\n" + json.dumps(row) for row in rows))
        self._remember(rows)

    def drop(self, env_id: str, policy: str) -> None:
        self._rows = {key: row for key, row in self._rows.items() if key[:2] != (env_id, policy)}
        self.traces.get(env_id, {}).pop(policy, None)

    def table(self) -> pd.DataFrame:
        """Every episode, in the manifest's order."""
        order = [(env_id, policy) for env_id, env in self.manifest.envs.items() for policy in env.policies]
        place = {pair: number for number, pair in enumerate(order)}
        if stray := next((key for key in self._rows if key[:2] not in place), None):
            raise InputError(
                f"{self.folder / EPISODES} has rows of {stray[1]!r} on {stray[0]}, which {MANIFEST} does not "
                "list: remove them, and add policies with `leaderboard --out`."
            )
        keys = sorted(self._rows, key=lambda key: (place[key[:2]], key[2]))
        return in_column_order(pd.DataFrame([self._rows[key] for key in keys]))

    def ranking(self) -> pd.DataFrame:
        if not self._rows:
            raise InputError(f"{self.folder} holds no episodes yet: run `leaderboard --out {self.folder}`.")
        return rank(self.table(), {env_id: env.ranked_by for env_id, env in self.manifest.envs.items()})

    def save(self) -> None:
        """In an order that leaves a sound folder wherever it is cut off."""
        if self._rows or (self.folder / EPISODES).exists():
            write_episodes(self.folder / EPISODES, self.table())
            write_text(self.folder / TRACES, json.dumps(self.traces, sort_keys=True, separators=(",", ":")))
        (self.folder / JOURNAL).unlink(missing_ok=True)
        write_text(self.folder / MANIFEST, self.manifest.model_dump_json(indent=2) + "\n")

    def _remember(self, rows: Iterable[dict[str, Any]]) -> None:
        for row in rows:
            if trace := row.pop("trace", None):
                self.traces.setdefault(row["env"], {})[row["policy"]] = trace
            self._rows[row["env"], row["policy"], row["episode"]] = row

    def _read_traces(self) -> dict[str, dict[str, Any]]:
        path = self.folder / TRACES
        try:
            return dict(json.loads(path.read_text(encoding="utf-8-sig"))) if path.exists() else {}
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot read {path}: {error}. Restore it, or delete it to do without."
            ) from None

    def _read_journal(self) -> Iterator[dict[str, Any]]:
        path = self.folder / JOURNAL
        for line in path.read_bytes().splitlines() if path.exists() else ():
            try:
                yield json.loads(line)
            except ValueError:
                continue  # torn by a kill: its episode runs again


def holds_results(folder: Path) -> bool:
    if os.path.exists(folder / MANIFEST):  # noqa: PTH110 (this one never raises)
        return True
    for name in (EPISODES, TRACES, JOURNAL):
        if os.path.exists(folder / name):  # noqa: PTH110
            raise InputError(
                f"{folder / name} exists without a {MANIFEST}: move it, or choose another --out."
            )
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system frees the lock of one that is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", blocking=False):
            yield
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}: wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another --out."
        ) from None


def _as_stored(value: Any) -> Any:
    """With the file's digits, so that a resumed run ranks on the same numbers as one that never stopped."""
    value = value.item() if hasattr(value, "item") else value
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
