"""Datagrams of each kind, and a relay core to put them through."""

import struct

from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import Phase, Timeline
from twinref.core.channel.relay import Relay
from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import MediaPacket

REPORT = struct.pack("!BBHI20x", 0x80, 200, 6, 2)
TICKS = 3000


def media(frame, *, sequence=None, description=0, resent=False, first_timestamp=0):
    tag = FrameTag(frame, TICKS, description, resent)
    timestamp = (first_timestamp + frame * TICKS) % 2**32
    number = frame if sequence is None else sequence
    return bytes(MediaPacket(2 + description, number % 2**16, timestamp, True, b"\x41picture", tag))


def numbered(number, size=8):
    """Not RTP."""
    return number.to_bytes(8).ljust(size, b".")


def relay_with(*phases, seed=0, period=None, record=None, **channel):
    timeline = Timeline.of(ChannelSettings(**channel), [Phase(**phase) for phase in phases], period)
    return Relay(timeline, seed, record)


def carry(relay, packets, interval=1 / 30, start=0.0, **route):
    """Each departure as (time, datagram)."""
    departures = []

    def release(until):
        while (time := relay.next_due) is not None and time <= until:
            departures.extend((time, data) for data, _, _ in relay.due(time))

    for number, packet in enumerate(packets):
        now = start + number * interval
        release(now)
        departures.extend((now, data) for data, _, _ in relay.receive(packet, now, **route))
    release(float("inf"))
    return departures


def lost(relay, packets, **options):
    """The positions of the packets that do not come out."""
    packets = list(packets)
    arrived = {data for _, data in carry(relay, packets, **options)}
    return [number for number, packet in enumerate(packets) if packet not in arrived]
