"""Where jobs run: in this process, in joblib's children, or on a Dask cluster."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from balance_gym.base.errors import InputError, import_extra
from balance_gym.evaluation.jobs import Job, run_job

_CONNECT_S = 10
_CRASHED = (
    "A worker died while it ran a policy ({}). The finished episodes are saved: "
    "run without --jobs and --cluster to see which policy it was."
)


class Workers(NamedTuple):
    run: Callable[[Iterable[Job]], Iterable[list[dict[str, Any]]]]
    """Yields each job's rows as it ends."""
    episodes_per_job: int


@contextmanager
def workers(jobs: int, cluster: str | None, tell: Callable[[str], None]) -> Iterator[Workers]:
    if jobs == 0 or jobs < -1:
        raise InputError(f"--jobs {jobs}: give a number of processes, or -1 for one per core.")
    if cluster and jobs != 1:
        raise InputError("--jobs and --cluster exclude each other: a cluster's workers set its size.")
    if cluster:
        with _connect(cluster) as client:
            if not client.nthreads():
                tell(f"Waiting for a worker. Start one with: dask worker {cluster} --nthreads 1")
            yield Workers(lambda work: _on_cluster(client, work), 5)
    elif jobs == 1:
        yield Workers(lambda work: map(run_job, work), 1)
    else:
        yield Workers(lambda work: _in_processes(jobs, work), 5)


def _in_processes(count: int, work: Iterable[Job]) -> Iterator[list[dict[str, Any]]]:
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, delayed

    try:
        yield from Parallel(count, return_as="generator_unordered", batch_size=1)(map(delayed(run_job), work))
    except BrokenExecutor as error:
        raise InputError(_CRASHED.format(type(error).__name__)) from None


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "cluster")
    try:
        return distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _on_cluster(client: Any, work: Iterable[Job]) -> Iterator[list[dict[str, Any]]]:
    """The scheduler gives a dead worker's jobs to another. Only a few jobs per worker wait at a time."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    futures = (client.submit(run_job, job, pure=False) for job in work)
    try:
        pending = as_completed(itertools.islice(futures, 16))
        for future in pending:
            yield future.result()
            pending.update(
                itertools.islice(futures, max(16 + 4 * len(client.nthreads()) - pending.count(), 0))
            )
    except KilledWorker as error:
        raise InputError(_CRASHED.format(type(error).__name__)) from None
    except (CancelledError, OSError) as error:
        raise InputError(
            f"The cluster was lost ({type(error).__name__}). The finished episodes are saved: "
            "run again with the same --out."
        ) from None
