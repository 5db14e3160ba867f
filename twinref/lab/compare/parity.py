"""Idealised parity for stock encoders: what the best possible code would repair within twinref's own delay."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec.settings import MAX_DELAY

Arrivals = list[list[bool]]
"""For each frame, which of its packets the decoder gets."""


def unprotected(packets: Sequence[int], pattern: Pattern) -> Arrivals:
    position = count()
    return [[not pattern.lost(next(position)) for _ in range(number)] for number in packets]


@dataclass(frozen=True)
class StreamingCode:
    """For one packet a frame. It rides in the same packets, and repairs every burst up to a length."""

    burst: int

    @property
    def overhead(self) -> float:
        return self.burst / MAX_DELAY

    def __str__(self) -> str:
        return f"parity for bursts to {self.burst}"

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        result: Arrivals = []
        for lost, run in groupby(map(pattern.lost, range(len(packets)))):
            length = len(list(run))
            result += [[not lost or length <= self.burst]] * length
        return result


@dataclass(frozen=True)
class BlockCode:
    """Parity packets follow each group of frames, and any of them makes up for any one lost packet of the group."""

    overhead: float

    def __str__(self) -> str:
        return f"{self.overhead:.0%} parity"

    def arrivals(self, packets: Sequence[int], pattern: Pattern) -> Arrivals:
        result: Arrivals = []
        position, earned = count(), 0.0
        for start in range(0, len(packets), MAX_DELAY + 1):
            numbers = packets[start : start + MAX_DELAY + 1]
            group = [[not pattern.lost(next(position)) for _ in range(number)] for number in numbers]
            spare, earned = divmod(earned + self.overhead * sum(numbers), 1)
            parity = sum(not pattern.lost(next(position)) for _ in range(int(spare)))
            repaired = sum(frame.count(False) for frame in group) <= parity
            result += [[True] * number for number in numbers] if repaired else group
        return result
