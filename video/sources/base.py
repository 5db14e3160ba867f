"""What every source offers."""

import logging
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from twinref.core.video.closing import Closing
from twinref.core.video.frame import Frame, VideoFormat

log = logging.getLogger(__name__)


class Source(Closing):
    """Frames of one format, numbered from 0. A frame stays valid after the next is read."""

    format: VideoFormat
    live = False
    """A camera, URL or pipe: it can be read only once."""
    seekable = False
    """Starting at any frame costs no more than starting at the first."""
    frame_count: int | None = None
    """None until it is known. A compressed file's count is corrected once it was read to the end."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.files: list[Path] = []
        """What it reads, so that no output is written over them."""
        self._warned: set[str] = set()

    @abstractmethod
    def _read(self, start: int) -> Iterator[Frame]:
        """One pass, which sets `frame_count` if it reaches the end."""

    def frames(self, start: int = 0, *, loop: bool = False) -> Iterator[Frame]:
        """A new pass from frame `start`. A live source carries on where it was, and does not loop."""
        if not loop or self.live:
            yield from self._read(start)
            return
        while self.frame_count != 0:
            start = start % self.frame_count if self.frame_count else start
            yield from self._read(start)
            start = max(0, start - (self.frame_count or 0))

    def set_fps(self, fps: Fraction) -> None:
        """Plays the same frames at another rate."""
        self.format = replace(self.format, fps=fps)

    def warn(self, message: str) -> None:
        """Tells the user once, however often the source loops."""
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", self.name, message)

    def close(self) -> None:
        """Releases a live source. Others hold nothing open between passes."""

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()
