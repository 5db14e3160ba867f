"""Runs many experiments side by side, sharing what they have in common and losing nothing to an interruption."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from twinref.core.video.errors import InputError
from twinref.lab.executors import Workers, cores, open_workers
from twinref.lab.journal import Journal, Result, code_fingerprint, fingerprint
from twinref.lab.report.progress import progress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """Each part is a `functools.partial` of a module-level function, so that it can travel to a worker."""

    prepare: Callable[[], Any]
    """Runs once, such as an encode. In a job without trials it returns the result itself."""
    trials: Sequence[Callable[[Any], Result]] = ()
    """Each takes what `prepare` returned, and returns a dictionary that JSON can hold."""


@dataclass(frozen=True)
class _Task:
    call: Callable[[], Any]
    key: str | None = None
    """Where its result is kept. A preparation has none, but trials that wait for it."""
    trials: dict[str, Callable[[Any], Result]] = field(default_factory=dict)


def run_jobs(
    jobs: Sequence[Job],
    journal: Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    title: str = "Running",
    code: str | None = None,
    announce: bool = True,
) -> list[list[Result]]:
    """The results by job and trial. Those already in the journal are not computed again.

    `code` replaces the fingerprint of twinref's own sources in the journal's keys. `announce` logs a resumption.
    """
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers is at least 1, not {workers}")
    kept = Journal(journal)
    keys = [_keys(job, code or code_fingerprint()) for job in jobs]
    tasks = deque(_unfinished(jobs, keys, set(kept.results)))
    left, total = sum(len(task.trials) or 1 for task in tasks), len({key for row in keys for key in row})
    if announce and 0 < left < total:
        log.warning("resuming: %d of %d results are in %s", total - left, total, journal)
    if tasks:
        with open_workers(min(workers or cores(), left), scheduler) as pool, progress(title, left) as advance:
            for key, result in _results(tasks, pool):
                kept.add(key, result)
                advance(1)
    return [[kept.results[key] for key in row] for row in keys]


def _keys(job: Job, code: str) -> list[str]:
    shared = fingerprint(code, job.prepare)
    return [fingerprint(shared, trial) for trial in job.trials] or [shared]


def _unfinished(jobs: Sequence[Job], keys: list[list[str]], covered: set[str]) -> Iterator[_Task]:
    for job, row in zip(jobs, keys, strict=True):
        if job.trials:
            if trials := {key: trial for key, trial in zip(row, job.trials, strict=True) if key not in covered}:
                yield _Task(job.prepare, trials=trials)
        elif row[0] not in covered:
            yield _Task(job.prepare, row[0])
        covered.update(row)


def _results(tasks: deque[_Task], pool: Workers) -> Iterator[tuple[str, Result]]:
    running: dict[Future[Any], _Task] = {}
    try:
        while tasks or running:
            for _ in range(min(len(tasks), pool.capacity() - len(running))):
                task = tasks.popleft()
                running[pool.submit(task.call)] = task
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.exception() is not None):  # keep, then fail
                task, value = running.pop(future), future.result()
                if task.key:
                    yield task.key, value
                # Trials go ahead of other preparations, so that few prepared values are in memory at once.
                tasks.extendleft(_Task(partial(trial, value), key) for key, trial in reversed(task.trials.items()))
    except BrokenExecutor:
        raise InputError("a worker process died, perhaps for lack of memory: run again to resume") from None
