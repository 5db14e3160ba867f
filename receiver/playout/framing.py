"""Cuts another sender's NAL units into frames.

Slices decide where a frame begins, since senders get both timestamps and marker bits wrong. Those two only say
sooner that a frame is complete, and help to tell what a gap in the packets held.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean

from twinref.core.channel.rtp.identify import H264, H265
from twinref.core.channel.rtp.packet import CLOCK_RATE, TIMESTAMP_SPAN, timestamp_step
from twinref.core.codec.coded_units import UNIT_TYPES
from twinref.core.codec.nal import DELIMITER, SEI, Truncated, is_slice, nal_type
from twinref.core.receiver.playout.base import MAX_CONCEALED_FRAMES
from twinref.core.receiver.playout.buffer import MAX_FRAME_BYTES, MAX_FRAME_PACKETS
from twinref.core.receiver.playout.inferred_numbering import InferredNumbering

# NAL unit types that follow a frame's slices: an end of sequence or stream, filler, and H.265's trailing SEI
_H264_SUFFIXES, _H265_SUFFIXES = (10, 11, 12), (36, 37, 38, 40)
_H265 = UNIT_TYPES["hevc"]
_H265_PREFIXES = (*_H265.parameter_sets, _H265.delimiter, _H265.sei)
_MAX_WAITING_UNITS = 512
_BUNCHED_FRAMES = 16  # that may have been lost in no time at all, as when a queue overflows


@dataclass
class AssembledFrame:
    index: int
    timestamp: int | None
    time: float
    """In the stream."""
    arrived: float
    """When its latest packet was taken in."""
    size: int = 0
    lost: list[bool] = field(default_factory=list)
    """Per packet."""
    whole: bool = False
    complete: bool = False
    """No more of it is expected."""


class Framer:
    """Call `packet` for each packet in order, then `add` with the units that it completes.

    `deliver` gets each unit with the index of its frame. For codecs without NAL units, a unit is a whole frame.
    """

    def __init__(self, codec: str, deliver: Callable[[int, list[bytes]], None], preamble: tuple[bytes, ...]) -> None:
        self.frames: dict[int, AssembledFrame] = {}
        self.count = 0
        self.numbering = InferredNumbering()
        self._codec, self._deliver = codec, deliver
        self._current: AssembledFrame | None = None
        self._waiting = deque(preamble, maxlen=_MAX_WAITING_UNITS)  # units that belong with the next slice
        self._now = 0.0
        self._packets = self._size = 0  # since the last slice
        self._missing = 0  # packets since the last slice
        self._missing_is_counted = True
        self._timestamps: set[int | None] = set()  # of the packets since the last slice
        self._sizes: deque[int] = deque([1], maxlen=16)  # of recent frames, in packets
        self._trusts_markers = True

    def packet(self, size: int, timestamp: int | None, now: float) -> None:
        self._now = now
        self._packets += 1
        self._size += size
        if len(self._timestamps) < MAX_CONCEALED_FRAMES:
            self._timestamps.add(timestamp)

    def gap(self, packets: int, is_counted: bool = True) -> None:
        """Where the number is not `is_counted`, there may be more."""
        self._missing += packets
        self._missing_is_counted &= is_counted

    def add(self, unit: bytes, timestamp: int | None) -> None:
        if not self._is_slice(unit):
            if isinstance(unit, Truncated):
                return
            if self._current and not self._missing and self._is_suffix(unit):
                self._deliver(self._current.index, [unit])
            else:
                self._waiting.append(unit)
            return
        frame, is_first = self._current, self._is_first_slice(unit)
        if frame is None or is_first or (self._follows_gap and (frame.complete or timestamp != frame.timestamp)):
            frame = self._open(timestamp, is_first)
        elif frame.complete:  # this sender marks every slice
            frame.complete = self._trusts_markers = False
        elif self._missing:
            frame.whole = False
            frame.lost += [True] * min(self._missing, MAX_FRAME_PACKETS)
        self._charge(frame)
        self._missing, self._missing_is_counted = 0, True
        if frame.size <= MAX_FRAME_BYTES and len(frame.lost) <= MAX_FRAME_PACKETS:
            self._deliver(frame.index, [*self._waiting, unit])
        self._waiting.clear()

    def mark(self, timestamp: int | None) -> None:
        """The packet just added says that it ends a frame. Some senders say so of parameter sets as well."""
        frame = self._current
        if frame and not frame.complete and self._trusts_markers and not self._waiting and timestamp == frame.timestamp:
            self._charge(frame)
            self._close(frame)
            self._missing = 0

    def expect(self, start: bytes) -> None:
        """A unit with these first bytes has begun, in a byte stream that will not show its end until the next does."""
        opens = self._is_first_slice(start) if self._is_slice(start) else self._is_prefix(start)
        if opens and self._current and not self._current.complete:
            self._close(self._current)

    def finish(self) -> None:
        if self._current and not self._current.complete:
            self._close(self._current)

    def find(self, timestamp: int) -> AssembledFrame | None:
        """The frame of a packet that came too late to be taken in order."""
        reach = self.numbering.period * CLOCK_RATE / 2
        stamped = (frame for frame in self.frames.values() if frame.timestamp is not None)
        near = [frame for frame in stamped if abs(timestamp_step(frame.timestamp or 0, timestamp)) < reach]
        return near[0] if len(near) == 1 else None

    @property
    def _follows_gap(self) -> bool:
        return self._missing > 0 or not self._missing_is_counted

    def _charge(self, frame: AssembledFrame) -> None:
        frame.lost += [False] * min(self._packets, MAX_FRAME_PACKETS + 1 - len(frame.lost))
        frame.size += self._size
        frame.arrived = self._now
        self._packets = self._size = 0
        self._timestamps.clear()

    def _close(self, frame: AssembledFrame) -> None:
        frame.complete = True
        if self._missing:
            frame.whole = False
            frame.lost.append(True)
            self._missing -= 1

    def _open(self, timestamp: int | None, is_first: bool) -> AssembledFrame:
        before, lost = self._current, 0
        if before:
            had_gap = self._follows_gap
            self.finish()
            self._sizes.append(len(before.lost))
            lost = self._frames_lost(before, timestamp, self._missing - (not is_first)) if had_gap else 0
        time = self.numbering.accept(timestamp, self._now, lost)
        for back in range(lost, 0, -1):
            ago = back * self.numbering.period
            is_known = timestamp is not None and self.numbering.counts_frames
            guess = ((timestamp or 0) - round(ago * CLOCK_RATE)) % TIMESTAMP_SPAN if is_known else None
            self._append(AssembledFrame(self.count, guess, time - ago, self._now, lost=[True], complete=True))
        frame = AssembledFrame(self.count, timestamp, time, self._now, lost=[True] * (not is_first), whole=is_first)
        self._current = self._append(frame)
        return frame

    def _append(self, frame: AssembledFrame) -> AssembledFrame:
        self.frames[frame.index] = frame
        self.count += 1
        return frame

    def _frames_lost(self, before: AssembledFrame, timestamp: int | None, spare: int) -> int:
        """Between two frames, given the missing packets that neither of them needs. A pause loses none."""
        glimpsed = len(self._timestamps - {before.timestamp, timestamp})  # fragments came, but no whole slice
        most = max(spare, glimpsed) if self._missing_is_counted else MAX_CONCEALED_FRAMES
        if (steps := self.numbering.frames_until(timestamp)) is not None:
            lost = steps - 1 if steps <= MAX_CONCEALED_FRAMES else 0
        else:
            lost = max(round((spare + self._packets - 1) / fmean(self._sizes)), glimpsed, spare > 0)
        sendable = int((self._now - before.arrived) / self.numbering.period) + _BUNCHED_FRAMES
        return max(min(lost, most, sendable, MAX_CONCEALED_FRAMES), 0)

    def _is_slice(self, unit: bytes) -> bool:
        return _H265.is_slice(unit) if self._codec == H265 else self._codec != H264 or is_slice(unit)

    def _is_first_slice(self, unit: bytes) -> bool:
        """The first bit behind the header: first_mb_in_slice is 0, or first_slice_segment_in_pic_flag is set."""
        header = {H264: 1, H265: 2}.get(self._codec)
        return header is None or unit[header : header + 1] >= b"\x80"

    def _is_prefix(self, unit: bytes) -> bool:
        return _H265.of(unit) in _H265_PREFIXES if self._codec == H265 else SEI <= nal_type(unit) <= DELIMITER

    def _is_suffix(self, unit: bytes) -> bool:
        return _H265.of(unit) in _H265_SUFFIXES if self._codec == H265 else nal_type(unit) in _H264_SUFFIXES
