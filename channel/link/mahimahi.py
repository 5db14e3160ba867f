"""Mahimahi link traces: one millisecond stamp a line, each a chance to send 1,500 bytes."""

from bisect import bisect_left
from pathlib import Path

from twinref.core.channel.text import content_lines, read_text
from twinref.core.video.errors import InputError

OPPORTUNITY_BYTES = 1500


def read_mahimahi(path: Path) -> tuple[int, ...]:
    stamps: list[int] = []
    for number, line in content_lines(read_text(path)):
        line = line.strip('\t,;" ')
        if not (line.isascii() and line.isdigit() and len(line) < 13):
            raise InputError(f"{path}: line {number} is {line[:20]!r}, not a whole number of milliseconds")
        if stamps and int(line) < stamps[-1]:
            raise InputError(f"{path}: line {number} goes back in time, from {stamps[-1]} to {line} ms")
        stamps.append(int(line))
    if not stamps or stamps[-1] == 0:
        raise InputError(f"{path}: a Mahimahi trace must last at least 1 ms")
    return tuple(stamps)


class Opportunities:
    """Spends a trace's chances in order. The trace starts at `start` and repeats after its last stamp."""

    def __init__(self, stamps: tuple[int, ...], start: float) -> None:
        self.stamps = stamps
        self._start = start
        self._index = 0
        self._bytes_left = OPPORTUNITY_BYTES

    def send(self, size: int, ready: float) -> float:
        """When the last byte leaves. Small packets share a chance; a chance that finds no packet is gone."""
        if self._time(self._index) < ready:
            self._index, self._bytes_left = self._first_from(ready), OPPORTUNITY_BYTES
        while size > self._bytes_left:
            size -= self._bytes_left
            self._index, self._bytes_left = self._index + 1, OPPORTUNITY_BYTES
        self._bytes_left -= size
        return max(ready, self._time(self._index))

    def _time(self, index: int) -> float:
        laps, within = divmod(index, len(self.stamps))
        return self._start + (laps * self.stamps[-1] + self.stamps[within]) / 1e3

    def _first_from(self, time: float) -> int:
        laps, within = divmod(round((time - self._start) * 1e3, 3), self.stamps[-1])
        if laps and not within:  # the last stamps of one lap fall on the start of the next
            laps, within = laps - 1, self.stamps[-1]
        return int(laps) * len(self.stamps) + bisect_left(self.stamps, within)
