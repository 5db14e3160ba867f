"""The pictures that a live receiver hands to a program, and the bounded queue in which they wait."""

import asyncio
import contextlib
import threading
from collections import deque
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.video.convert import to_rgb
from twinref.core.video.frame import Frame, VideoFormat


@dataclass(frozen=True, eq=False)
class LivePicture:
    index: int
    """The source frame number. Another sender's frames are counted from the first that arrives."""
    frame: Frame
    format: VideoFormat
    outcome: str
    """`decoded`, `repaired`, `partial` or `concealed`."""
    method: str | None
    """The concealment method that ran."""
    exact: bool
    """It is known to equal the encoder's picture, which a frame decoded from damaged references does not."""
    time: float
    """When it was ready, in Unix seconds."""
    delay: float | None
    """Seconds since its capture, as far as the two ends' clocks agree."""
    psnr: float | None
    """Against the receiver's `reference`."""

    @classmethod
    def of(cls, picture: ReceivedPicture) -> Self | None:
        """Grey until parameter sets have arrived, and None if not even the size is known."""
        if (format := picture.format) is None:
            return None
        frame = picture.frame or Frame.grey(format.width, format.height)
        facts = picture.outcome, picture.method, picture.exact, picture.time, picture.delay, picture.psnr
        return cls(picture.index, frame, format, *facts)

    def to_rgb(self) -> NDArray[np.uint8]:
        """A new array of rows, columns and three channels, by the stream's own range and matrix."""
        return to_rgb(self.frame, self.format)


class PictureQueue:
    """From the receiver's thread to any other thread or event loop. When it is full, the oldest picture is dropped."""

    def __init__(self, size: int) -> None:
        self.dropped = 0
        self._pictures: deque[LivePicture] = deque(maxlen=size)
        self._closed = False
        self._changed = threading.Condition()
        self._awaiting: set[Future[None]] = set()

    def put(self, picture: LivePicture) -> None:
        with self._changed:
            self.dropped += len(self._pictures) == self._pictures.maxlen
            self._pictures.append(picture)
            self._notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._notify()

    def get(self, timeout: float | None = None) -> LivePicture | None:
        """None once it is closed and empty."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._pictures or self._closed, timeout):
                raise TimeoutError
            return self._pictures.popleft() if self._pictures else None

    async def get_async(self) -> LivePicture | None:
        """It takes no picture if it is cancelled."""
        while True:
            with self._changed:
                if self._pictures or self._closed:
                    return self._pictures.popleft() if self._pictures else None
                change: Future[None] = Future()
                self._awaiting.add(change)
            try:
                await asyncio.wrap_future(change)
            finally:
                with self._changed:
                    self._awaiting.discard(change)

    def _notify(self) -> None:
        self._changed.notify_all()
        while self._awaiting:
            with contextlib.suppress(InvalidStateError):  # it was cancelled
                self._awaiting.pop().set_result(None)
