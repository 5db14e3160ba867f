"""Datagrams of each kind, and a relay core to put them through."""

import struct

from aiortc.rtp import pack_header_extensions

from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import Phase, Timeline
from twinref.core.channel.relay import Relay
from twinref.core.channel.rtp.extension import FrameTag
from twinref.core.channel.rtp.packet import MediaPacket

REPORT = struct.pack("!BBHI20x", 0x80, 200, 6, 2)
TICKS = 3000
# What other senders put under id 1 at a given time: RFC 8843's media name, RFC 6051's clock, and a private counter
OTHER_EXTENSIONS = {
    "short name": lambda _: b"video0",
    "name": lambda _: b"camera1",
    "long name": lambda _: b"front-left",
    "name at first": lambda time: b"video12" * (time < 0.05),
    "clock": lambda time: round((1000.3 + time) * 2**32).to_bytes(7),
    "clock now and then": lambda time: round((1000.3 + time) * 2**32).to_bytes(7) * (round(30 * time) % 10 == 5),
    "counter": lambda time: round(30 * time).to_bytes(4) + b"\x01\x02\x03",
}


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


def with_extension(data, value):
    """An RTP packet without extensions gets one with id 1, if there is a value."""
    if not value:
        return data
    profile, body = pack_header_extensions([(1, value)])
    return bytes([data[0] | 0x10]) + data[1:12] + struct.pack("!HH", profile, len(body) // 4) + body + data[12:]
