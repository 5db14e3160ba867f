"""Runs a core on a thread of its own, so that coding a frame never holds up the sockets or the HTTP server."""

import asyncio
import contextlib
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from twinref.core.video.errors import InputError
from twinref.live.address import SocketAddress
from twinref.live.process import clock

T = TypeVar("T")

MAX_QUEUED_DATAGRAMS = 16_384
MAX_QUEUED_BYTES = 32 << 20
_READS_PER_TURN = 256


class Incoming(NamedTuple):
    data: bytes
    time: float
    origin: SocketAddress


class Worker:
    """The event loop stamps and queues datagrams; the thread collects them with `wait`."""

    def __init__(self, sockets: Sequence[socket.socket], on_overflow: Callable[[], None] = lambda: None) -> None:
        self.stopping = False
        self._sockets, self._on_overflow = sockets, on_overflow
        self._changed = threading.Condition()
        self._datagrams: deque[Incoming] = deque()
        self._queued_bytes = 0
        self._woken = False
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()

    async def run(self, body: Callable[[], T], stop: asyncio.Event) -> T:
        """`body` must return soon after `stopping` is set."""
        loop = asyncio.get_running_loop()
        for sock in self._sockets:
            loop.add_reader(sock, self._read, sock)
        watcher = asyncio.create_task(self._stop_on(stop))
        try:
            return await asyncio.to_thread(body)
        finally:
            watcher.cancel()
            self._stop()
            for sock in self._sockets:
                loop.remove_reader(sock)
            for _, future in self._take_calls():
                future.set_exception(InputError("the process is stopping"))

    async def call(self, function: Callable[[], T]) -> T:
        """Has the thread run `function` between two frames."""
        if self.stopping:
            raise InputError("the process is stopping")
        future: Future[T] = Future()
        with self._changed:
            self._calls.append((function, future))
            self._changed.notify()
        return await asyncio.wrap_future(future)

    def wait(self, until: float | None) -> list[Incoming]:
        """On the thread: returns when datagrams come, a call was served, the process stops, or at `until`."""
        with self._changed:
            if not (self._datagrams or self._calls or self.stopping or self._woken):
                self._changed.wait(None if until is None else max(until - clock(), 0))
            self._woken = False
            datagrams, self._queued_bytes = list(self._datagrams), 0
            self._datagrams.clear()
        for function, future in self._take_calls():
            try:
                future.set_result(function())
            except ValueError as error:
                future.set_exception(error)
        return datagrams

    def wake(self) -> None:
        """From any thread: ends the current or the next `wait`."""
        with self._changed:
            self._woken = True
            self._changed.notify()

    def _take_calls(self) -> Iterator[tuple[Callable[[], Any], Future[Any]]]:
        while self._calls:
            function, future = self._calls.popleft()
            if future.set_running_or_notify_cancel():
                yield function, future

    def _read(self, sock: socket.socket) -> None:
        batch: list[Incoming] = []
        with contextlib.suppress(OSError):  # nothing more to read, or an ICMP error about an earlier send
            while len(batch) < _READS_PER_TURN:
                data, origin = sock.recvfrom(1 << 16)
                batch.append(Incoming(data, clock(), origin))
        with self._changed:
            for incoming in batch:
                if len(self._datagrams) < MAX_QUEUED_DATAGRAMS and self._queued_bytes < MAX_QUEUED_BYTES:
                    self._datagrams.append(incoming)
                    self._queued_bytes += len(incoming.data)
                else:
                    self._on_overflow()
            self._changed.notify()

    async def _stop_on(self, stop: asyncio.Event) -> None:
        await stop.wait()
        self._stop()

    def _stop(self) -> None:
        with self._changed:
            self.stopping = True
            self._changed.notify()
