"""Applies a loss pattern to a stored stream, as the relay applies it to the sender's packets."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.rtp.h264_payload import Depacketizer, packetize
from twinref.core.channel.rtp.packet import HEADER_BYTES


def payloads(nals: Iterable[bytes], mtu: int) -> list[bytes]:
    return packetize(nals, mtu - HEADER_BYTES)


def survivors(sent: Sequence[bytes], arrived: Sequence[bool]) -> list[bytes]:
    """The NAL units that can be had from the payloads of one frame that arrived."""
    reader = Depacketizer()
    return [nal for number, payload in enumerate(sent) if arrived[number] for nal in reader.add(number, payload)]


def deliver(units: Iterable[list[bytes]], pattern: Pattern, mtu: int | None = None) -> Iterator[list[bytes]]:
    """What arrives of each frame. The pattern has an entry for each packet of an `mtu`, or else for each frame."""
    arrivals = (not pattern.lost(index) for index in count())
    for nals in units:
        if mtu is None:
            yield nals if next(arrivals) else []
        else:
            sent = payloads(nals, mtu)
            yield survivors(sent, [next(arrivals) for _ in sent])
