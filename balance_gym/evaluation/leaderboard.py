"""Filling a results folder with the episodes that it lacks."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from balance_gym.base.errors import InputError
from balance_gym.evaluation.episodes import evaluation_seeds
from balance_gym.evaluation.jobs import Job, Setting
from balance_gym.evaluation.lineup import Lineup
from balance_gym.evaluation.manifest import Manifest
from balance_gym.evaluation.ranking import TRUE_STATE, Scores
from balance_gym.evaluation.results import Results, holds_results, locked
from balance_gym.evaluation.workers import Workers

Advance = Callable[[str, int, int], None]
"""Is told the stage, and how many of its episodes are done out of how many."""


def fill(
    folder: Path,
    lineups: Sequence[Lineup],
    *,
    episodes: int,
    seed: int,
    replace: bool,
    workers: Workers,
    advance: Advance,
) -> Results:
    seeds = evaluation_seeds(episodes, seed)
    with locked(folder):
        results = Results(folder, None if holds_results(folder) else Manifest.new(seed, episodes))
        _admit(results, lineups, episodes, seed, replace)
        try:
            ranked = [(lineup.setting, list(lineup.policies)) for lineup in lineups]
            _run(results, ranked, seeds, workers, lambda *counts: advance("Episodes", *counts))
            shown = [_given_the_true_state(results, lineup) for lineup in lineups if lineup.classical]
            _run(results, shown, seeds, workers, lambda *counts: advance("With the true state", *counts))
        finally:
            results.save()
    return results


def _admit(results: Results, lineups: Sequence[Lineup], episodes: int, seed: int, replace: bool) -> None:
    try:
        results.manifest.admit_run(seed, episodes)
        records = [
            results.manifest.admit_env(one.setting.env_id, one.config, one.ranked_by) for one in lineups
        ]
    except InputError as error:
        raise InputError(
            f"These results cannot join {results.folder}: {error}. "
            "Repeat its options, or choose another --out."
        ) from None
    for lineup, record in zip(lineups, records, strict=True):
        for name, digest in lineup.policies.items():
            if replace:
                results.drop(lineup.setting.env_id, name)
            elif record.policies.get(name, digest) != digest:
                raise InputError(
                    f"{name} has changed since it was scored in {results.folder}: "
                    "add --replace to score it afresh, or choose another --out."
                )
        for name in lineup.classical if replace else ():
            results.drop(lineup.setting.env_id, name + TRUE_STATE)
        record.policies |= lineup.policies


def _given_the_true_state(results: Results, lineup: Lineup) -> tuple[Setting, list[str]]:
    """The best classical baseline, without sensors: it shows what the hidden state costs."""
    setting, table = lineup.setting, results.table()
    own = table[(table["env"] == setting.env_id) & table["policy"].isin(lineup.classical)]
    name = Scores(own, lineup.ranked_by).rows()[0]["policy"] + TRUE_STATE
    record = results.manifest.envs[setting.env_id]
    for earlier in {other for other in record.policies if other.endswith(TRUE_STATE)} - {name}:
        results.drop(setting.env_id, earlier)
        del record.policies[earlier]
    record.policies[name] = ""
    return Setting(setting.env_id, {**setting.keywords, "sensors": None}), [name]


def _run(
    results: Results,
    work: Sequence[tuple[Setting, list[str]]],
    seeds: range,
    workers: Workers,
    advance: Callable[[int, int], None],
) -> None:
    def missing(setting: Setting, names: list[str]) -> Iterator[tuple[int, int, list[str]]]:
        for episode, seed in enumerate(seeds):
            if lacking := [name for name in names if not results.has(setting.env_id, name, episode)]:
                yield episode, seed, lacking

    def jobs() -> Iterator[Job]:
        for setting, names in work:
            episodes = missing(setting, names)
            while some := list(itertools.islice(episodes, workers.episodes_per_job)):
                yield Job(setting, some)

    total = len(seeds) * sum(len(names) for _, names in work)
    done = total - sum(len(lacking) for one in work for _, _, lacking in missing(*one))
    if done == total:
        return
    results.save()  # The manifest must list a policy before the journal holds its rows.
    advance(done, total)
    for rows in workers.run(jobs()):
        results.add(rows)
        done += len(rows)
        advance(done, total)
