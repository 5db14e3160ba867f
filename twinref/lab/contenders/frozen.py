"""A stock stream whose receiver shows only exact pictures, and freezes while anything is missing.

Such a stream is decoded once, without loss. A run then only says which picture is on screen at each frame's turn.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache
from tempfile import TemporaryFile

import numpy as np

from twinref.api import Picture
from twinref.core.channel.link.pattern import Pattern
from twinref.core.video.frame import Frame
from twinref.lab.clip import Clip
from twinref.lab.contenders.peers import StockEncoding, Unprotected
from twinref.lab.contenders.stock import Stock
from twinref.lab.frames import OnFrame, RunResult, ShownRecord, score_picture
from twinref.lab.journal import fingerprint
from twinref.lab.link import LossyLink


class FreezingCode(Unprotected, ABC):
    @abstractmethod
    def decodable(self, packets: Sequence[int], keyframes: Sequence[bool], pattern: Pattern) -> list[bool]:
        """Which frames can be shown exactly and in time, given each one's number of packets."""

    def encoding(self, stock: Stock, clip: Clip, quantiser: int, link: LossyLink) -> StockEncoding:
        return _Freezing(stock, self, clip, quantiser, link)


class _Freezing(StockEncoding):
    protection: FreezingCode

    def run(self, number: int, full: bool = False, on_frame: OnFrame | None = None) -> RunResult:
        decoded = _decoded(self.stock, self.clip, fingerprint(self.clip), self.control)
        packets, keyframes = [len(frame.packets) for frame in self.stream], [frame.keyframe for frame in self.stream]
        on_screen, shown = -1, []
        for index, decodable in enumerate(self.protection.decodable(packets, keyframes, self.link.patterns[number])):
            on_screen = index if decodable else on_screen
            shown.append(decoded.score(index, on_screen, full))
            if on_frame:
                on_frame(decoded.pictures[on_screen])
        return self.result(self.stream, shown)


class _LossFreePictures:
    """`content` is the clip's fingerprint, so that the caches below miss once its file has changed."""

    def __init__(self, stock: Stock, clip: Clip, content: str, quantiser: int) -> None:
        decoded = stock.decode((frame.data for frame in stock.stream(clip, quantiser, None)), clip.format)
        self.pictures = _spooled(picture.frame for picture in decoded)
        self.pictures.append(Frame.grey(clip.format.width, clip.format.height))  # at -1, before the first picture
        self._originals = _originals(clip, content)
        self._scores: dict[tuple[int, int, bool], ShownRecord] = {}

    def score(self, index: int, on_screen: int, full: bool) -> ShownRecord:
        if (key := (index, on_screen, full)) not in self._scores:
            picture = Picture(self.pictures[on_screen], "decoded" if on_screen == index else "missing", None)
            self._scores[key] = score_picture(self._originals[index], picture, full)
        return self._scores[key]


_decoded = lru_cache(4)(_LossFreePictures)  # the quantisers that one stream needs for all shares of parity


@lru_cache(1)
def _originals(clip: Clip, content: str) -> list[Frame]:
    return _spooled(clip.read())


def _spooled(frames: Iterable[Frame]) -> list[Frame]:
    """The same frames in a mapped file, so that a long clip need not fit in memory."""
    with TemporaryFile() as file:
        for frame in frames:
            file.write(frame.tobytes())
        file.flush()
        area, half = frame.y.size, frame.u.shape
        rows = np.asarray(np.memmap(file, np.uint8, "r")).reshape(-1, area * 3 // 2)
    return [Frame(row[:area].reshape(frame.y.shape), *row[area:].reshape(2, *half)) for row in rows]
