"""Matches a receiver's arrival reports with what was sent, to measure the link."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from twinref.core.channel.meter import Meter
from twinref.core.channel.rtp.arrival_report import ArrivalReport
from twinref.core.channel.rtp.packet import sequence_step
from twinref.core.channel.rtp.rtcp import COMPACT_SECOND
from twinref.core.sender.loss_estimate import SAMPLE_SECONDS, LossCounts
from twinref.core.sender.queueing import CLOCK_RESOLUTION, OverflowDetector, QueueDelay
from twinref.core.sender.throughput import Rates, Throughput
from twinref.core.sender.transmitter import SentPacket, Transmitter

_LOSS_SECONDS, _LEAST_SETTLED = 2.0, 20
_OUTAGE_SECONDS = 0.4  # No parity covers a longer run of losses, so it says nothing of how much to send.


class LinkState(NamedTuple):
    queue: float
    """The standing queueing delay."""
    wait: float
    """That of the latest packet, which a sudden fall of capacity raises before the standing delay."""
    round_trip: float
    rates: Rates
    lost_share: float
    """Of the last two seconds' packets, leaving out outages and overflow."""
    overflows: int
    """Packets newly found to be lost to a full queue."""
    sample: LossCounts | None
    """New counts of random loss, a few times a second."""


@dataclass
class _Path:
    delay: QueueDelay = field(default_factory=QueueDelay)
    overflow: OverflowDetector = field(default_factory=OverflowDetector)
    newest: SentPacket | None = None
    unsettled: list[SentPacket] = field(default_factory=list)
    run: int = 0  # packets lost since the last that arrived
    run_began: float = 0.0
    run_ended: float = 0.0


class Delivery:
    """For one receiver. `counts_overflow` puts a full queue's losses among the random ones, as at a fixed rate."""

    def __init__(self, transmitter: Transmitter, reporter: int) -> None:
        self.reporter = reporter
        self.counts_overflow = True
        self._transmitter = transmitter
        self._paths: defaultdict[int, _Path] = defaultdict(_Path)
        self._throughput = Throughput()
        self._settled, self._lost = Meter(_LOSS_SECONDS), Meter(_LOSS_SECONDS)
        self._counts = LossCounts()
        self._counted_since: float | None = None

    def add(self, report: ArrivalReport, now: float) -> LinkState | None:
        """None for a report that is stale, or that tells of packets which were never sent."""
        found = [self._transmitter.find(report.ssrc, report.begin + step) for step in range(len(report.ages))]
        if not (found and found[-1] and found[-1].left <= now):
            return None
        entries = [(sent, age) for sent, age in zip(found, report.ages, strict=True) if sent]
        path = self._paths[report.ssrc]
        fresh = [(sent, age) for sent, age in entries if _is_after(sent, path.newest)]
        timed = [
            (sent, age)
            for sent, age in entries
            if age is not None and not sent.arrived and age <= now - sent.left + CLOCK_RESOLUTION
        ]
        if not (fresh and timed):
            return None
        for sent, age in entries:
            sent.arrived |= age is not None
        for sent, age in timed:
            sent.wait = path.delay.add(sent.left, report.stamp / COMPACT_SECOND - age, now - sent.left)
            self._throughput.add(sent.left, sent.wait, len(sent.packet.payload), sent.tag.index)
        # A packet counts as lost only at the report after the one that missed it, since it may have been overtaken.
        overflows = sum(self._settle(path, sent, now) for sent in path.unsettled)
        path.unsettled, path.newest = [sent for sent, _ in fresh], fresh[-1][0]
        sent, age = timed[-1]
        return LinkState(
            queue=path.delay.standing,
            wait=sent.wait or 0.0,
            round_trip=max(now - sent.left - age, 0),
            rates=self._throughput.rates(),
            lost_share=self._lost.total(now) / max(self._settled.total(now), _LEAST_SETTLED),
            overflows=overflows,
            sample=self._sample(now),
        )

    def rebase(self) -> None:
        for path in self._paths.values():
            path.delay.rebase()

    def _settle(self, path: _Path, sent: SentPacket, now: float) -> int:
        """Returns how many packets a full queue dropped just before this one."""
        if not sent.arrived:
            path.run_began = path.run_began if path.run else sent.left
            path.run, path.run_ended = path.run + 1, sent.left
            return 0
        lost = path.run if path.run_ended - path.run_began < _OUTAGE_SECONDS else 0
        path.run = 0
        overflows = lost if lost and path.overflow.is_overflow() else 0
        if sent.wait is not None:
            path.overflow.arrived(sent.wait, sent.left)
        self._settled.add(lost + 1, now)
        self._lost.add(lost - overflows, now)
        random = lost if self.counts_overflow else lost - overflows
        packets, counted, bursts = self._counts
        self._counts = LossCounts(packets + random + 1, counted + random, bursts + bool(random))
        return overflows

    def _sample(self, now: float) -> LossCounts | None:
        if self._counted_since is None:
            self._counted_since = now
        if now - self._counted_since < 0.9 * SAMPLE_SECONDS or not self._counts.packets:
            return None
        counts, self._counts, self._counted_since = self._counts, LossCounts(), now
        return counts


def _is_after(sent: SentPacket, other: SentPacket | None) -> bool:
    if other is None:
        return True
    if sent.tag.index != other.tag.index:
        return sent.tag.index > other.tag.index
    return sequence_step(other.packet.sequence, sent.packet.sequence) > 0
