"""Reads a source a few frames ahead on its own thread, so that a slow or stalled one never holds up the sender."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator

from twinref.core.sender.intake import READ_AHEAD
from twinref.core.video.frame import Frame
from twinref.live.process import clock

_SELF_PACED_DEPTH = 2


class Feed(ABC):
    """Frames on their way from the thread that has them to the sender's."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self._ended = self._closed = False
        self._thread: threading.Thread | None = None

    @abstractmethod
    def put(self, frame: Frame, arrived: float) -> bool:
        """Waits while the source is too far ahead. False once the sender has stopped."""

    def read(self, frames: Iterator[Frame]) -> None:
        """Puts them all, on a thread of its own."""
        self._thread = threading.Thread(target=self._read, args=(frames,), daemon=True)
        self._thread.start()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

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


class Capture(Feed):
    """A file or pipe waits for us. A `self_paced` source, such as a camera, cannot, so its oldest frame is dropped."""

    def __init__(self, frames: Iterator[Frame], self_paced: bool) -> None:
        super().__init__()
        self._self_paced = self_paced
        self._queue: deque[Frame] = deque(maxlen=_SELF_PACED_DEPTH if self_paced else None)
        self._taken = 0
        self.read(frames)

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._ended and not self._queue

    def wait(self, timeout: float) -> bool:
        """Whether a frame is ready or the source has ended."""
        with self._changed:
            return bool(self._changed.wait_for(lambda: self._queue or self._ended, timeout))

    def peek(self) -> Frame | None:
        with self._changed:
            return self._queue[0] if self._queue else None

    def take(self, index: int) -> Frame | None:
        """Frame `index`, or the nearest before it that is ready, so that a source which fell behind catches up."""
        frame = None
        with self._changed:
            while self._queue and (frame is None if self._self_paced else self._taken <= index):
                frame = self._queue.popleft()
                self._taken += 1
            self._changed.notify_all()
        return frame

    def put(self, frame: Frame, arrived: float) -> bool:
        with self._changed:
            self._queue.append(frame)
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._closed or len(self._queue) < READ_AHEAD)
            return not self._closed
