"""The life of a live object: an event loop on a thread of its own, entered by `with` or `async with`."""

import asyncio
import contextlib
import threading
from abc import ABC, abstractmethod
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from typing import Self

from twinref.core.video.errors import InputError
from twinref.live.process import new_loop


class Background(ABC):
    """The caller's own loop, however busy, never delays a packet. An error on the thread is raised to the caller."""

    def __init__(self) -> None:
        self._started: Future[None] = Future()
        self._done: Future[None] = Future()
        self._stop_requested: Future[None] = Future()
        for future in (self._done, self._stop_requested):
            future.set_running_or_notify_cancel()  # so that an awaiting task which is cancelled cannot cancel them
        self._thread: threading.Thread | None = None
        self._error_was_raised = False

    @abstractmethod
    async def _main(self, stop: asyncio.Event) -> None:
        """Calls `_ready` once its sockets are open, and returns soon after `stop` is set."""

    def _finish(self) -> None:
        """Asks `_main` for an orderly end."""
        self.stop()

    def _ready(self) -> None:
        self._started.set_result(None)

    def _raise_error(self) -> None:
        if self._done.done() and (error := self._done.exception()):
            self._error_was_raised = True
            raise error

    def stop(self) -> None:
        """Ends it at once. Any thread may call this."""
        with contextlib.suppress(InvalidStateError):
            self._stop_requested.set_result(None)

    def close(self) -> None:
        """Ends it in good order, waits for that, and raises any error that has not been raised yet."""
        if self._thread is None:
            return
        try:
            self._finish()
            self._thread.join()
        finally:
            self.stop()
        if not self._error_was_raised:
            self._raise_error()

    async def run_until(self, stop: asyncio.Event) -> None:
        """Starts it, and returns when it has ended by itself or because `stop` was set."""
        async with self:
            stopping, done = asyncio.ensure_future(stop.wait()), asyncio.ensure_future(self._ended())
            try:
                await asyncio.wait([stopping, done], return_when=asyncio.FIRST_COMPLETED)
            finally:
                stopping.cancel()
                done.cancel()
                self.stop()

    def __enter__(self) -> Self:
        if self._thread:
            raise InputError(f"a {type(self).__name__} runs only once: make a new one")
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._thread.start()
        try:
            wait([self._started, self._done], return_when=FIRST_COMPLETED)
        except BaseException:
            self.stop()
            raise
        if not self._started.done():
            self._raise_error()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self.stop()
        self.close()

    async def __aenter__(self) -> Self:
        try:
            return await asyncio.to_thread(self.__enter__)
        except asyncio.CancelledError:
            self.stop()
            raise

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            await asyncio.to_thread(self.__exit__, kind)
        finally:
            self.stop()

    async def _ended(self) -> None:
        with contextlib.suppress(Exception):  # `close` raises it
            await asyncio.wrap_future(self._done)

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=new_loop) as runner:
                runner.run(self._supervise())
        except BaseException as error:
            self._done.set_exception(error)
        else:
            self._done.set_result(None)

    async def _supervise(self) -> None:
        stop = asyncio.Event()
        asyncio.wrap_future(self._stop_requested).add_done_callback(lambda _: stop.set())
        await self._main(stop)
