"""Follows one SSRC's sequence numbers: duplicates, reordering, gaps and jitter."""

from collections import OrderedDict, deque

from aiortc.rtp import RtcpReceiverInfo, clamp_packets_lost

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.packet import (
    CLOCK_RATE,
    SEQUENCE_SPAN,
    TIMESTAMP_SPAN,
    MediaPacket,
    sequence_step,
    timestamp_step,
)

REORDER_SECONDS = 0.5
MAX_WANTED = 512
_REMEMBERED_PACKETS = 8192
_PLAUSIBLE_GAP_PER_FRAME = 8
_CONFIRMING_STEP = 64


class SequenceTracker:
    """A gap counts as lost once it has stayed open for REORDER_SECONDS. A resend does not undo the loss."""

    def __init__(self, first: MediaPacket, frame: int) -> None:
        self.ssrc = first.ssrc
        self.origin: object = None
        self.jitter = 0.0
        self.wanted: OrderedDict[int, int] = OrderedDict()
        """Missing packets, each with the last frame that it can belong to."""
        self._highest, self._highest_frame = first.sequence, frame
        self._first = first.sequence
        self._suspect: int | None = None
        self._ahead: deque[int] = deque(maxlen=_CONFIRMING_STEP)  # packets that were suspected, and so did arrive
        self._seen: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._open: OrderedDict[int, float] = OrderedDict()
        self._previous: tuple[int, float] | None = None
        self._lost = 0
        self._reported = self._highest, 0

    @property
    def expected(self) -> int:
        """The packets from the first to the highest, whether they came or not."""
        return self._highest - self._first + 1

    def add(self, packet: MediaPacket, frame: int, now: float) -> bool:
        """False for a duplicate."""
        key = packet.sequence, packet.timestamp
        if key in self._seen:
            return False
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED_PACKETS:
            self._seen.popitem(last=False)
        step = sequence_step(self._highest, packet.sequence)
        if frame > self._highest_frame and self._highest + step not in self._open:
            step %= SEQUENCE_SPAN  # an outage can go more than half way round
        number = self._highest + step
        if self._first - _CONFIRMING_STEP <= number < self._first:  # the very first packets were reordered
            self._first = number
        if step > 0:
            self._advance(number, frame, now)
        self.wanted.pop(number, None)
        if not packet.resent:
            self._open.pop(number, None)
            self._track_jitter(packet.timestamp, now)
        return True

    def settle(self, now: float) -> list[int]:
        """The lengths of the bursts that have become final."""
        bursts: list[int] = []
        previous = None
        while self._open and next(iter(self._open.values())) <= now - REORDER_SECONDS:
            number, _ = self._open.popitem(last=False)
            if number - 1 != previous:
                bursts.append(0)
            bursts[-1] += 1
            previous = number
        self._lost += sum(bursts)
        return bursts

    def give_up_before(self, frame: int) -> None:
        while self.wanted and next(iter(self.wanted.values())) < frame:
            self.wanted.popitem(last=False)

    def report(self, sender_report: tuple[int, float] | None, now: float) -> RtcpReceiverInfo:
        """`sender_report` is the NTP time in this SSRC's latest one, and when that arrived."""
        lost = self._lost + len(self._open)
        expected_since, lost_since = self._highest - self._reported[0], lost - self._reported[1]
        self._reported = self._highest, lost
        ntp, arrival = sender_report or (0, now)
        return RtcpReceiverInfo(
            ssrc=self.ssrc,
            fraction_lost=min(max(256 * lost_since // max(expected_since, 1), 0), 255),
            packets_lost=clamp_packets_lost(lost),
            highest_sequence=self._highest % TIMESTAMP_SPAN,
            jitter=round(self.jitter * CLOCK_RATE) % TIMESTAMP_SPAN,
            lsr=rtcp.compact(ntp),
            dlsr=round(max(now - arrival, 0) * rtcp.COMPACT_SECOND) % TIMESTAMP_SPAN,
        )

    def _advance(self, number: int, frame: int, now: float) -> None:
        """A long jump may be one corrupt header, so it is believed only when the next packet follows it."""
        suspect, self._suspect = self._suspect, None
        plausible = number - self._highest <= _PLAUSIBLE_GAP_PER_FRAME * (max(frame - self._highest_frame, 0) + 1)
        if plausible and (suspect is None or suspect > number):
            self._open_gap(number, frame, now)
        elif suspect is None or abs(number - suspect) > _CONFIRMING_STEP:
            self._suspect = number
            self._ahead.append(number)
        else:
            for arrived in sorted({number, suspect}):
                self._open_gap(arrived, frame, now)

    def _open_gap(self, arrived: int, frame: int, now: float) -> None:
        for missing in range(self._highest + 1, arrived):
            if missing not in self._ahead:
                self._open[missing] = now
                self.wanted[missing] = frame
        while len(self.wanted) > MAX_WANTED:
            self.wanted.popitem(last=False)
        self._highest, self._highest_frame = arrived, frame

    def _track_jitter(self, timestamp: int, now: float) -> None:
        if self._previous:
            deviation = now - self._previous[1] - timestamp_step(self._previous[0], timestamp) / CLOCK_RATE
            self.jitter += (abs(deviation) - self.jitter) / 16  # RFC 3550, 6.4.1
        self._previous = timestamp, now
