"""Puts another sender's packets back in order, and tells a restart from loss, delay and duplicates."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from enum import Enum, auto

from twinref.core.channel.rtp.packet import CLOCK_RATE, SEQUENCE_SPAN, sequence_step, timestamp_step
from twinref.core.receiver.playout.base import ArrivedPacket

_MAX_DROPOUT = 3000  # RFC 3550, A.1
_MAX_MISORDER = 100
_PLAUSIBLE_GAP = 32
_MAX_HELD_PACKETS, _MAX_HELD_BYTES = 4096, 16 << 20
_REMEMBERED_PACKETS = 8192
_DUPLICATE_SECONDS = 1.0
_OVERTAKING_SECONDS = 0.1
_CLOCK_TOLERANCE = 1.0


class Place(Enum):
    IN_ORDER = auto()
    """It is held until its turn."""
    LATE = auto()
    """Its turn has passed."""
    DUPLICATE = auto()
    REPLAY = auto()
    """A duplicate after so long that the sender may have started again with the same video."""
    ELSEWHERE = auto()
    """Its sequence number does not belong to this run of the sender."""


class ReorderBuffer:
    def __init__(self, first: ArrivedPacket) -> None:
        self._first = self._next = self._highest = first.packet.sequence  # unwrapped
        self._newest = first
        self.is_opening = True
        """Nothing has been released, since packets from before the first may be on their way."""
        self._held: dict[int, ArrivedPacket] = {}  # in order of arrival
        self._size = 0
        self._suspect: tuple[int, ArrivedPacket] | None = None
        self._seen: OrderedDict[int, tuple[int, float]] = OrderedDict()  # a hash of each packet, and its arrival

    def add(self, arrival: ArrivedPacket) -> Place:
        packet, now, _ = arrival
        number = self._number(arrival)
        if number is None:
            return Place.ELSEWHERE
        content = hash((packet.timestamp, packet.payload))
        if seen := self._seen.get(number):
            is_recent = now - seen[1] < _DUPLICATE_SECONDS
            return Place.ELSEWHERE if seen[0] != content else Place.DUPLICATE if is_recent else Place.REPLAY
        self._seen[number] = content, now
        if len(self._seen) > _REMEMBERED_PACKETS:
            self._seen.popitem(last=False)
        if self.is_opening:
            self._next = min(number, self._next)
        if number < self._next:
            return Place.LATE
        if number > self._highest + _PLAUSIBLE_GAP:  # it may be one corrupt header, until another packet follows it
            suspect, self._suspect = self._suspect, (number, arrival)
            if suspect is None or abs(number - suspect[0]) > _MAX_MISORDER:
                del self._seen[number]
                return Place.IN_ORDER
            self._suspect = None
            if suspect[0] != number:
                self._hold(*suspect)
        self._hold(number, arrival)
        if self._suspect and self._suspect[0] <= self._highest + 1:  # it had only overtaken the others
            is_fresh = now - self._suspect[1].time < _OVERTAKING_SECONDS
            if is_fresh and self._suspect[0] not in self._seen and self._suspect[0] >= self._next:
                self._hold(*self._suspect)
            self._suspect = None
        return Place.IN_ORDER

    def blocked_since(self) -> float:
        """When the oldest packet that waits behind a gap arrived."""
        return next(iter(self._held.values())).time if self._held else math.inf

    def release(self, skip_gap: bool = False) -> Iterator[tuple[ArrivedPacket, int]]:
        """The packets whose turn it is, each with the number missing before it."""
        if self.is_opening:
            if not (skip_gap or self._is_full()):
                return
            self.is_opening = skip_gap = False
        while self._held:
            missing = 0
            if self._next not in self._held:
                if not (skip_gap or self._is_full()):
                    return
                missing, skip_gap = min(self._held) - self._next, False
            arrival = self._held.pop(self._next + missing)
            self._next += missing + 1
            self._size -= len(arrival.packet.payload)
            yield arrival, missing

    def _hold(self, number: int, arrival: ArrivedPacket) -> None:
        if number > self._highest:
            self._highest, self._newest = number, arrival
        self._held[number] = arrival
        self._size += len(arrival.packet.payload)

    def _is_full(self) -> bool:
        return len(self._held) > _MAX_HELD_PACKETS or self._size > _MAX_HELD_BYTES

    def _number(self, arrival: ArrivedPacket) -> int | None:
        step = sequence_step(self._highest, arrival.packet.sequence)
        elapsed = arrival.time - self._newest.time
        ticks = timestamp_step(self._newest.packet.timestamp, arrival.packet.timestamp)
        if ticks > CLOCK_RATE * _CLOCK_TOLERANCE and abs(ticks / CLOCK_RATE - elapsed) < _CLOCK_TOLERANCE:
            is_outage = step % SEQUENCE_SPAN <= _MAX_DROPOUT * elapsed  # the sender's clock ran on through it
            return self._highest + step % SEQUENCE_SPAN if is_outage else None
        lowest = max(self._first - _MAX_MISORDER, self._highest - _MAX_DROPOUT)
        return self._highest + step if lowest <= self._highest + step <= self._highest + _MAX_DROPOUT else None
