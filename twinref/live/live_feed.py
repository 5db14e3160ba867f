"""Hands a live source's frames from the thread that has them to the sender's, stamped as they arrive."""

import threading
from collections.abc import Callable, Iterator

from twinref.core.sender.intake import Intake, Turn
from twinref.core.video.frame import Frame
from twinref.live.process import clock


class LiveFeed:
    """`on_change` wakes the sender's thread."""

    def __init__(self, intake: Intake[Frame], on_change: Callable[[], None]) -> None:
        self.intake, self._on_change = intake, on_change
        self._changed = threading.Condition()
        self._released: float | None = None
        self._error: Exception | None = None
        self._ended = self._closed = False
        self._thread: threading.Thread | None = None

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._ended and not self.intake

    def read(self, frames: Iterator[Frame]) -> None:
        """Puts them all, on a thread of its own."""
        self._thread = threading.Thread(target=self._read, args=(frames,), daemon=True)
        self._thread.start()

    def put(self, frame: Frame, arrived: float) -> bool:
        """Waits while the source is too far ahead. False once the sender has stopped."""
        with self._changed:
            if self._closed or self._ended:
                return False
            began = clock()
            self.intake.add(frame, arrived, None if self._released is None else arrived - self._released)
            self._on_change()
            self._changed.wait_for(lambda: self._closed or self.intake.has_room)
            self._released = arrived + clock() - began
            return True

    def end(self) -> None:
        with self._changed:
            self._ended = True
        self._on_change()

    def peek(self) -> Frame | None:
        with self._changed:
            return self.intake.newest

    def start(self, now: float) -> None:
        with self._changed:
            self.intake.start(now)

    def take(self, now: float) -> tuple[Turn[Frame] | None, float | None]:
        """What is to be coded now, and else when to ask again."""
        with self._changed:
            turn = self.intake.take(now)
            self._changed.notify_all()
            return turn, self.intake.next_due()

    def close(self) -> bool:
        """False if the thread is still inside a read, when the source must not be closed under it."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._thread:
            self._thread.join(0.5)
        return not (self._thread and self._thread.is_alive())

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def _read(self, frames: Iterator[Frame]) -> None:
        try:
            for frame in frames:
                if not self.put(frame, clock()):
                    return
        except Exception as error:
            self._error = error
        finally:
            self.end()
