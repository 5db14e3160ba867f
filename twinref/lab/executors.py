"""Where jobs run: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from twinref.core.video.errors import InputError

CONNECT_SECONDS = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Callable[[], Any]], Future[Any]]
    capacity: Callable[[], int]
    """How many tasks to have under way."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def open_workers(count: int, scheduler: str | None) -> contextlib.AbstractContextManager[Workers]:
    if scheduler:
        return _dask(scheduler)
    return _processes(count) if count > 1 else contextlib.nullcontext(Workers(_run_now, lambda: 1))


def _run_now(task: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(task())
    return future


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with lifeline, held_end, ProcessPoolExecutor(count, context, _live_while_open, (lifeline,)) as pool:
        try:
            yield Workers(pool.submit, lambda: count + 1)
        except BaseException:
            held_end.close()
            raise


def _live_while_open(lifeline: Any) -> None:
    """Ends a worker in mid-task once its parent gives up or is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _dask(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'twinref[dask]'") from None
    try:
        get_address_host_port(address, strict=False)  # a client that is given a malformed one hangs as it closes
    except (ValueError, NotImplementedError):
        raise InputError(f"{address!r} is not a scheduler's address: write it as tcp://HOST:PORT") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(f"no Dask scheduler answers at {address} within {CONNECT_SECONDS} s") from None
    except TypeError as error:  # Dask's word for TLS that is not configured
        raise InputError(f"cannot connect to {address}: {error}") from None
    with contextlib.closing(client):
        if not client.nthreads():
            log.warning("the scheduler at %s has no workers yet: waiting for one", address)
        yield Workers(client.get_executor(pure=False).submit, lambda: 2 * max(1, sum(client.nthreads().values())))
