"""A source's frames by number, for measuring what a receiver shows."""

from collections import OrderedDict
from collections.abc import Iterator

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.sources.base import Source

_RECENT_FRAMES = 4


class Reference:
    """Memory stays flat. A compressed file is decoded forward, and from its start again to go back."""

    def __init__(self, source: Source, *, loop: bool = True) -> None:
        if source.live:
            raise InputError(f"{source.name} can be read only once, so it cannot be a reference: name a file")
        self.source = source
        self.format = source.format
        self._loop = loop
        self._recent: OrderedDict[int, Frame] = OrderedDict()
        self._reader: Iterator[Frame] = source.frames()
        self._next = 0

    def frame(self, index: int) -> Frame | None:
        """None past the end of a reference that does not loop."""
        length = self.source.frame_count
        position = index % length if self._loop and length else index
        if index < 0 or (length is not None and position >= length):
            return None
        if position not in self._recent and not self._advance_to(position):
            # The end came early, and has shown the true length.
            return self.frame(index) if self.source.frame_count != length else None
        return self._recent[position]

    def _advance_to(self, position: int) -> bool:
        if position < self._next or (self.source.seekable and position != self._next):
            self._reader, self._next = self.source.frames(position), position
        for frame in self._reader:
            self._recent[self._next] = frame
            self._recent.move_to_end(self._next)
            if len(self._recent) > _RECENT_FRAMES:
                self._recent.popitem(last=False)
            self._next += 1
            if self._next > position:
                return True
        return False
