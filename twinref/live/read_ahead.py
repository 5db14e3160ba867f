"""Reads a source a few frames ahead on its own thread, so that a slow or stalled one never holds up the sender."""

import threading
from collections import deque
from collections.abc import Iterator

from twinref.core.sender.intake import READ_AHEAD
from twinref.core.video.frame import Frame

_SELF_PACED_DEPTH = 2


class Capture:
    """A file or pipe waits for us. A `self_paced` source, such as a camera, cannot, so its oldest frame is dropped."""

    def __init__(self, frames: Iterator[Frame], self_paced: bool) -> None:
        self._self_paced = self_paced
        self._queue: deque[Frame] = deque(maxlen=_SELF_PACED_DEPTH if self_paced else None)
        self._changed = threading.Condition()
        self._taken = 0
        self._error: Exception | None = None
        self._finished = self._closed = False
        self._thread = threading.Thread(target=self._read, args=(frames,), daemon=True)
        self._thread.start()

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._finished and not self._queue

    def wait(self, timeout: float) -> bool:
        """Whether a frame is ready or the source has ended."""
        with self._changed:
            return bool(self._changed.wait_for(lambda: self._queue or self._finished, timeout))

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

    def close(self) -> bool:
        """False if the thread is still inside a read, when the source must not be closed under it."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(0.5)
        return not self._thread.is_alive()

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def _read(self, frames: Iterator[Frame]) -> None:
        try:
            for frame in frames:
                with self._changed:
                    self._queue.append(frame)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._closed or len(self._queue) < READ_AHEAD)
                    if self._closed:
                        return
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._finished = True
                self._changed.notify_all()
